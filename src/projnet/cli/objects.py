"""The operator that a config describes."""

from collections.abc import Mapping
from typing import Any

from hydra.errors import InstantiationException
from hydra.utils import instantiate

from projnet.errors import InputError
from projnet.operators import Operator
from projnet.problems.table import problem_of


def build_operator(keys: Mapping[str, Any], trained: Any = None) -> Operator:
    """The user's own `_target_`, or the typed settings over those that a network was trained with."""
    return own_operator(keys) or problem_of(keys).operator(keys, trained)


def own_operator(keys: Mapping[str, Any]) -> Operator | None:
    """The operator that `_target_` names, if it names one."""
    if "_target_" not in keys:
        return None
    try:
        operator = instantiate({key: value for key, value in keys.items() if value is not None})
    except InstantiationException as error:
        raise InputError(f"Cannot build operator._target_={keys['_target_']}: {error.__cause__ or error}") from error
    if not isinstance(operator, Operator):
        raise InputError(f"operator._target_={keys['_target_']} must be a subclass of projnet.Operator.")
    operator.built_from = dict(keys)
    return operator

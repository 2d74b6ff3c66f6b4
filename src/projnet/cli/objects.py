"""The objects that a config describes. Only a `_target_` that the user gave is ever imported."""

import inspect
import logging
import os
import sys
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from hydra.errors import InstantiationException
from hydra.utils import instantiate
from torch import nn

from projnet.cli.overrides import escape
from projnet.errors import InputError
from projnet.models.checkpoint import OwnNetwork
from projnet.operators import Operator
from projnet.problems.table import problem_of

log = logging.getLogger(__name__)


def build(section: str, keys: Any, kind: type = object, **options: Any) -> Any:
    """What the section's `_target_` makes of its other keys. Its module may also lie in the working folder."""
    if not isinstance(keys, Mapping) or not isinstance(keys.get("_target_"), str):
        raise InputError(f"{section} needs the name of a class or a function: add +{section}._target_=module.Name.")
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())  # last, so that a stray file cannot stand in for an installed package
    named = f"{section}._target_={keys['_target_']}"
    try:
        made = instantiate(_literal({"_convert_": "all", **keys}), **options)
    except InstantiationException as error:
        reason = str(error.__cause__ or error).partition("\n")[0]
        raise InputError(f"Cannot build {named}: {reason}") from error
    if not isinstance(made, kind):
        raise InputError(f"{named} must be a subclass of {kind.__module__.partition('.')[0]}.{kind.__name__}.")
    return made


def build_function(section: str, keys: Any, of: str) -> Callable[..., Any]:
    """The target is the function itself, or else, given only its arguments, makes one."""
    unmade = build(section, keys, _partial_=True)
    try:
        inspect.signature(unmade).bind()
    except (TypeError, ValueError):
        if not inspect.isclass(unmade.func):
            return unmade
    if not callable(made := build(section, keys, _partial_=False)):
        raise InputError(f"{section}._target_={keys['_target_']} must give a function of {of}.")
    return made


def build_operator(keys: Mapping[str, Any], trained: Any = None) -> Operator:
    """The user's own `_target_`, or the typed settings over those that a network was trained with."""
    return own_operator(keys) or problem_of(keys).operator(keys, trained)


def own_operator(keys: Mapping[str, Any]) -> Operator | None:
    """The operator that `_target_` names, if it names one."""
    if "_target_" not in keys:
        return None
    given = {key: value for key, value in keys.items() if value is not None}
    operator = build("operator", {"_convert_": "none"} | given, Operator)
    operator.built_from = dict(keys)
    return operator


def own_network(keys: Mapping[str, Any]) -> OwnNetwork | None:
    """What builds the user's network for a checkpoint, if the section names one."""
    if keys and "_target_" not in keys:
        raise InputError("Here the network comes from the checkpoint. Only your own is named, by +network._target_=.")
    return partial(_as_trained, keys) if keys else None


def _as_trained(typed: Mapping[str, Any], trained: Mapping[str, Any]) -> nn.Module:
    """Numbers may come from the checkpoint. Text may not, since it could name something to import."""
    keys = {key: value for key, value in trained.items() if not key.startswith("_") and _numeric(value)} | dict(typed)
    for key, value in trained.items():
        if key != "_target_" and keys.get(key) != value:
            raise InputError(f"The checkpoint's network was trained with network.{key}={value!r}. Give that value.")
    if trained.get("_target_") != keys["_target_"]:
        log.warning("The weights of %s are loaded into %s.", trained.get("_target_"), keys["_target_"])
    return build("network", keys, nn.Module)


def _numeric(value: Any) -> bool:
    return all(map(_numeric, value)) if isinstance(value, list) else isinstance(value, int | float | None)


def _literal(value: Any) -> Any:
    """Resolved values, in which Hydra must not look for `${...}` again."""
    if isinstance(value, Mapping):
        return {key: _literal(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return [_literal(entry) for entry in value]
    return escape(value) if isinstance(value, str) else value

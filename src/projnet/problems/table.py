"""The problems by name. The rest of projnet reaches a modality only through this table."""

import importlib
from pathlib import Path

import numpy as np
from torch import Tensor

from projnet.datasets.sources import ImageSet
from projnet.datasets.splits import DataSettings
from projnet.errors import InputError
from projnet.models.checkpoint import packaged_models
from projnet.operators import Operator
from projnet.problems.base import Keys, Problem
from projnet.problems.noise import Noise
from projnet.problems.own import OwnProblem

# Each folder here enters itself through the PROBLEMS of its problem.py, so one can be added or deleted alone.
PROBLEMS: dict[str | None, Problem] = {None: OwnProblem()}
for _file in sorted(Path(__file__).parent.glob("*/problem.py")):
    PROBLEMS |= importlib.import_module(f"{__package__}.{_file.parent.name}.problem").PROBLEMS


def add_problem(name: str, problem: Problem) -> None:
    """Make a problem of your own known, under the `problem_name` of its operators."""
    PROBLEMS[name] = problem


def problem_of(operator: Operator | Keys) -> Problem:
    """The problem of an operator, or of the `operator` section that describes one."""
    name = operator.problem_name if isinstance(operator, Operator) else _name_in(operator)
    if name not in PROBLEMS:
        known = ", ".join(filter(None, PROBLEMS))
        raise InputError(f"There is no problem {name!r}. There are {known}; projnet.add_problem adds your own.")
    return PROBLEMS[name]


def _name_in(keys: Keys) -> str | None:
    """A dict need not name its problem if one of its keys belongs to that alone."""
    if "_target_" in keys:
        return None
    owners = (name for name, problem in PROBLEMS.items() if keys.keys() & problem.telling_keys)
    return str(keys["problem"]) if "problem" in keys else next(owners, "ct")


def shipped_for(operator: Operator | Keys) -> str:
    """The name of the model that comes with projnet for an operator's problem."""
    problem = problem_of(operator)
    name = next(name for name, each in PROBLEMS.items() if each is problem)
    if not problem.absolute_unit and name not in packaged_models():
        raise InputError(f"projnet ships no model for {name}. Pass checkpoint=, or use method=tv or fbp.")
    return "shipped" if problem.absolute_unit else str(name)


def measure(image: Tensor, H: Operator, noise: Noise, rng: np.random.Generator) -> Tensor:
    """A simulated measurement of one image."""
    return problem_of(H).simulate(image, H, noise, rng)


def open_split(settings: DataSettings, split: str, size: int, H: Operator | None = None) -> ImageSet:
    """The `train`, `val` or `test` images at `size` x `size`, with the phantoms of `H`'s problem."""
    return problem_of(H or {}).images(settings, split, size)

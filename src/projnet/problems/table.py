"""The problems by name. The rest of projnet reaches a modality only through this table."""

import numpy as np
from torch import Tensor

from projnet.datasets.sources import ImageSet
from projnet.datasets.splits import DataSettings
from projnet.errors import InputError
from projnet.operators import Operator
from projnet.problems.base import Keys, Problem
from projnet.problems.blur.problem import Blurring
from projnet.problems.ct.problem import CT
from projnet.problems.mri.problem import MagneticResonance
from projnet.problems.noise import Noise
from projnet.problems.own import OwnProblem

PROBLEMS: dict[str | None, Problem] = {"ct": CT(), "mri": MagneticResonance(), "blur": Blurring(), None: OwnProblem()}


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


def measure(image: Tensor, H: Operator, noise: Noise, rng: np.random.Generator) -> Tensor:
    """A simulated measurement of one image."""
    return problem_of(H).simulate(image, H, noise, rng)


def open_split(settings: DataSettings, split: str, size: int, H: Operator | None = None) -> ImageSet:
    """The `train`, `val` or `test` images at `size` x `size`, with the phantoms of `H`'s problem."""
    return problem_of(H or {}).images(settings, split, size)

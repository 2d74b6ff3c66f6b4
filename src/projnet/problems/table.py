"""The problems by name. The rest of projnet reaches a modality only through this table."""

import numpy as np
from torch import Tensor

from projnet.datasets.sources import ImageSet, open_images
from projnet.datasets.splits import DataSettings
from projnet.operators import Operator
from projnet.problems.base import Keys, Problem
from projnet.problems.ct.problem import CT
from projnet.problems.noise import Noise
from projnet.problems.own import OwnProblem

PROBLEMS: dict[str | None, Problem] = {"ct": CT(), None: OwnProblem()}


def problem_of(operator: Operator | Keys) -> Problem:
    """The problem of an operator, or of the `operator` section that describes one."""
    if isinstance(operator, Operator):
        return PROBLEMS[operator.problem_name]
    return PROBLEMS[None if "_target_" in operator else "ct"]


def measure(image: Tensor, H: Operator, noise: Noise, rng: np.random.Generator) -> Tensor:
    """A simulated measurement of one image."""
    return problem_of(H).simulate(image, H, noise, rng)


def open_split(settings: DataSettings, split: str, size: int, H: Operator | None = None) -> ImageSet:
    """The `train`, `val` or `test` images at `size` x `size`, with the phantoms of `H`'s problem."""
    return open_images(settings, split, size, problem_of(H or {}).phantom)

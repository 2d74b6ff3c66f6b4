"""The families of perturbed inputs that the network learns to map back to the true image."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from torch import Tensor

from projnet.operators.interface import Operator, visible
from projnet.problems.noise import Noise
from projnet.training.trajectories import Frozen, measurement, trajectory


@dataclass(frozen=True)
class Ensemble:
    """`perturb` turns one image (rows, columns) into a stack of inputs (count, rows, columns), drawing from its rng."""

    perturb: Callable[..., Tensor]  # of (image, H, noise, F, rng), as the functions below
    uses_projector: bool = False  # if so, a checkpoint in mid-epoch keeps the frozen weights
    settings: tuple[str, ...] = ()  # the stage's fields that `perturb` also takes, by name


def _identity(image: Tensor, H: Operator, noise: Noise | Tensor, F: Frozen, rng: np.random.Generator) -> Tensor:
    return image[None]


def _fbp(image: Tensor, H: Operator, noise: Noise | Tensor, F: Frozen, rng: np.random.Generator) -> Tensor:
    return H.fbp(measurement(image, H, noise, rng))[None]


def _dynamic(image: Tensor, H: Operator, noise: Noise | Tensor, F: Frozen, rng: np.random.Generator) -> Tensor:
    return visible(F(_fbp(image, H, noise, F, rng)[None])[0], H)


ON_POLICY = "live"  # no perturbation of its own: see on_policy.py

ENSEMBLES = {
    "identity": Ensemble(_identity),
    "fbp": Ensemble(_fbp),
    "dynamic": Ensemble(_dynamic, uses_projector=True),
    "trajectory": Ensemble(trajectory, uses_projector=True, settings=("run_lengths", "extrapolation")),
    ON_POLICY: Ensemble(_fbp),  # where each of its runs starts
}

"""The families of perturbed inputs that the network learns to map back to the true image."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from torch import Tensor

from projnet.operators.interface import Operator, visible
from projnet.training.trajectories import Frozen, kept_iterations, trajectory


class Group(NamedTuple):
    """True images that share an operator, and so are perturbed together."""

    images: Tensor  # (batch, rows, columns)
    H: Operator
    measure: Callable[[], Tensor]  # their measurements, which the first call simulates
    rngs: Sequence[np.random.Generator]  # one for each, from which `measure` draws too


@dataclass(frozen=True)
class Ensemble:
    """`perturb` gives each image of a group a stack of inputs (count, rows, columns)."""

    perturb: Callable[..., Tensor | list[Tensor]]  # of (group, F), as the functions below
    uses_projector: bool = False  # if so, a checkpoint in mid-epoch keeps the frozen weights
    settings: tuple[str, ...] = ()  # the stage's fields that `perturb` also takes, by name


def _identity(group: Group, F: Frozen) -> Tensor:
    return group.images[:, None]


def _fbp(group: Group, F: Frozen) -> Tensor:
    return group.H.fbp(group.measure())[:, None]


def _dynamic(group: Group, F: Frozen) -> Tensor:
    return visible(F(_fbp(group, F)), group.H)


def _trajectory(group: Group, F: Frozen, run_lengths: Sequence[int], extrapolation: float = 0.0) -> list[Tensor]:
    kept = [kept_iterations(run_lengths, rng) for rng in group.rngs]
    return [trajectory(y, group.H, F, own, extrapolation) for y, own in zip(group.measure(), kept, strict=True)]


ON_POLICY = "live"  # no perturbation of its own: see on_policy.py

ENSEMBLES = {
    "identity": Ensemble(_identity),
    "fbp": Ensemble(_fbp),
    "dynamic": Ensemble(_dynamic, uses_projector=True),
    "trajectory": Ensemble(_trajectory, uses_projector=True, settings=("run_lengths", "extrapolation")),
    ON_POLICY: Ensemble(_fbp),  # where each of its runs starts
}

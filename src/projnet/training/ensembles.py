"""The families of perturbed inputs that the network learns to map back to the true image."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from projnet.data.noise import Noise, measure
from projnet.operators import Operator
from projnet.solvers.rpgd import rpgd

Frozen = Callable[[Tensor], Tensor]  # the previous epoch's projector, on (batch, 1, rows, columns)
_KEPT_INPUTS = 12  # of one RPGD run; neighbours are much alike, and each is a whole image in memory


@dataclass(frozen=True)
class Ensemble:
    """`perturb` turns one image (rows, columns) into a stack of inputs (count, rows, columns), drawing from its rng."""

    perturb: Callable[..., Tensor]  # of (image, H, noise, F, rng), as the functions below
    uses_projector: bool = False  # if so, a checkpoint in mid-epoch keeps the frozen weights
    settings: tuple[str, ...] = ()  # the stage's fields that `perturb` also takes, by name


def _identity(image: Tensor, H: Operator, noise: Noise, F: Frozen, rng: np.random.Generator) -> Tensor:
    return image[None]


def _fbp(image: Tensor, H: Operator, noise: Noise, F: Frozen, rng: np.random.Generator) -> Tensor:
    return H.fbp(measure(image, H, noise, rng))[None]


def _dynamic(image: Tensor, H: Operator, noise: Noise, F: Frozen, rng: np.random.Generator) -> Tensor:
    return visible(F(_fbp(image, H, noise, F, rng)[None])[0], H)


def _trajectory(
    image: Tensor, H: Operator, noise: Noise, F: Frozen, rng: np.random.Generator, run_lengths: Sequence[int]
) -> Tensor:
    """What RPGD feeds the network along one run, which the seed and the frozen weights can remake at any time."""
    length = int(rng.choice(run_lengths))
    kept = set(rng.permutation(length)[:_KEPT_INPUTS].tolist())
    calls, last, inputs = itertools.count(), max(kept), []

    def recording(v: Tensor) -> Tensor:
        k = next(calls)
        if k in kept:
            inputs.append(v[0])
        return v if k == last else F(v)  # the last output would go unused

    y = measure(image, H, noise, rng)
    rpgd(y, H, recording, max_iterations=last + 1, tol=0)
    return torch.cat(inputs) if inputs else H.fbp(y)[None]  # the run on a blank image ends at once


def visible(image: Tensor, H: Operator) -> Tensor:
    """The image without the pixels that the operator does not see, as RPGD keeps its iterates."""
    return image if H.mask is None else image * H.mask.to(image.device)


ENSEMBLES = {
    "identity": Ensemble(_identity),
    "fbp": Ensemble(_fbp),
    "dynamic": Ensemble(_dynamic, uses_projector=True),
    "trajectory": Ensemble(_trajectory, uses_projector=True, settings=("run_lengths",)),
}

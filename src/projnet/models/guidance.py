"""What a guided network is told about a measurement, in training and in reconstruction alike."""

import math
from typing import NamedTuple, Self
from weakref import WeakKeyDictionary

import torch
from torch import Tensor
from torch.nn import functional

from projnet.networks.guided import Guides
from projnet.operators.interface import Operator, visible
from projnet.solvers.noise_level import spread_for, trust_in, weighted_step, white_noise

_WINDOW = 16  # pixels over which the noise's spread is taken
_BLOB = 0.1  # the coarse probe's width, relative to the image's; 16 views resolve it
_coverages: WeakKeyDictionary[Operator, tuple[float, float]] = WeakKeyDictionary()


class Guidance(NamedTuple):
    """The part of the guides that stays the same through a run, for a batch of measurements."""

    measured: Tensor  # H^T P y
    noise: Tensor
    coverage: tuple[float, float]
    trust: Tensor  # the root of each measured value's weight in the step

    @classmethod
    def of(cls, y: Tensor, H: Operator, noise_factor: float = 1.0) -> Self:
        """For measurements (batch, 1, *H.measurement_shape), whose noise is taken as `noise_factor` times its size."""
        spread = spread_for(y, H)
        trust = trust_in(y, spread)
        noise = weighted_step(white_noise(H.measurement_shape, y) * spread, H, trust)
        measured = H.descent(y, "filtered")
        return cls(measured, noise_factor * _local_spread(noise), coverage(H, y.device), trust)

    def picked(self, items: Tensor) -> "Guidance":
        if len(items) == len(self.measured):
            return self
        return Guidance(self.measured[items], self.noise[items], self.coverage, self.trust[items])

    def step(self, residual: Tensor, H: Operator) -> Tensor:
        """The filtered gradient step, in which unusually noisy values count by their inverse variance."""
        return weighted_step(residual, H, self.trust)

    def stack(self, x: Tensor, v: Tensor, before: Tensor | None) -> Tensor:
        """The network's input for `v`, which a gradient step made of `x`. `before` is what the step before it made."""
        move = torch.zeros_like(v) if before is None else v - before
        fine, coarse = (v.new_full((), share).expand_as(v) for share in self.coverage)
        return torch.cat(Guides(v, v - x, move, v - self.measured, self.noise, fine, coarse), 1)


class RunningGuides:
    """Keeps the network's input up to date along a run."""

    stack: Tensor

    def __init__(self, guidance: Guidance) -> None:
        self.guidance, self._before = guidance, torch.zeros_like(guidance.measured)

    def follow(self, x: Tensor, v: Tensor, items: Tensor, k: int) -> None:
        """Gradient step k has taken these items of the batch from `x` to `v`. The first one is none."""
        self.stack = v  # frees the last one first, which counts in a volume
        self.stack = self.guidance.picked(items).stack(x, v, self._before[items] if k > 1 else None)
        self.stack = self.stack.to(torch.complex64 if v.is_complex() else torch.float32)
        self._before[items] = v.to(self._before)


def coverage(H: Operator, device: torch.device) -> tuple[float, float]:
    """The share of fine detail, and of coarse shapes, that one filtered step restores: 1 where all is measured."""
    H = H.section or H
    if H not in _coverages:
        axes = torch.meshgrid(*(torch.linspace(-0.5, 0.5, side) for side in H.image_shape), indexing="ij")
        squared = torch.stack(axes).square().sum(0)
        blob = (len(axes) - squared / _BLOB**2) * torch.exp(-squared / (2 * _BLOB**2))  # round, and of zero mean
        speckle = white_noise(H.image_shape, squared) * (squared <= 0.25)
        probes = visible(torch.stack([speckle, blob]).to(device, H.dtype), H)
        restored = (probes.conj() * H.descent(H(probes), "filtered")).real.flatten(1).double().sum(1)
        fine, coarse = (restored / probes.abs().square().flatten(1).double().sum(1).clamp_min(1e-30)).tolist()
        _coverages[H] = round(fine, 4), round(coarse, 4)
    return _coverages[H]


def _local_spread(images: Tensor) -> Tensor:
    rows, columns = (math.ceil(side / _WINDOW) for side in images.shape[-2:])
    planes = images.reshape(-1, 1, *images.shape[-2:])
    spread = functional.adaptive_avg_pool2d(planes.abs().double().square(), (rows, columns)).sqrt()
    spread = spread.to(images.real.dtype)
    return functional.interpolate(spread, images.shape[-2:], mode="bilinear").reshape(images.shape)

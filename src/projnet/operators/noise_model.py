"""The noise in measurements, as every method asks about it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import torch
from torch import Tensor

from projnet.operators.roughness import correlation_factor, noise_level, noise_std
from projnet.tensors import norm, seeded

_HARMLESS = 0.02  # of the measurement's root mean square: below such noise, weights only slow a run down
_LEAST_WEIGHT = 0.3
_RISE = 0.7  # the power of its colour by which noise is stronger still at low frequencies, fitted to Gaussian smoothing


@dataclass(frozen=True)
class NoiseModel:
    """Noise of zero mean. `Operator.noise_model` returns one, and each part is found once, when needed.

    Args:
        y: the measurements.
        ndim: how many of their last axes make one measurement.
        known_std: the noise's standard deviation in `y`'s unit, as a number or a tensor that broadcasts to `y`.
            None estimates it from the differences between neighbouring values.
        valid: broadcasts to `y`, and is false on values that were not measured. None if all were.
        colour: for each measurement, how many times stronger the noise is at middle frequencies than at the finest.
    """

    y: Tensor
    ndim: int
    known_std: Tensor | float | None = None
    valid: Tensor | None = None
    colour: Tensor | None = None

    def with_std(self, std: Tensor | float | None) -> Self:
        """The same with this standard deviation, unless it is None."""
        return self if std is None else replace(self, known_std=std)

    @cached_property
    def std(self) -> Tensor:
        """The standard deviation of each value, in the shape of `y`."""
        if self.known_std is None:
            return noise_std(self.y, self.ndim)
        return torch.as_tensor(self.known_std).to(self.y.real).expand(self.y.shape)

    @cached_property
    def weights(self) -> Tensor:
        """`w = clip(typical / std, 0.3, 1)`, in the shape of `y`. A value counts by `w**2`, its inverse variance.

        `typical` is the geometric mean of `std`, weighted by `|y|`, and at least 2 % of the root mean square of `y`.
        A value that is not valid has no weight.
        """
        size, std = self.y.abs().double().flatten(-self.ndim), self.std.double().flatten(-self.ndim).clamp_min(1e-300)
        typical = ((size * std.log()).sum(-1) / size.sum(-1)).nan_to_num(0).exp()
        typical = torch.maximum(typical, _HARMLESS * size.square().mean(-1).sqrt())
        weights = (typical[..., None] / std).clamp(_LEAST_WEIGHT, 1).reshape(self.y.shape).to(self.y.real.dtype)
        return weights if self.valid is None else weights * self.valid.to(weights.device)

    @cached_property
    def correlation(self) -> Tensor:
        """For each measurement, the factor by which an estimated `std` is too low, since neighbours share the noise."""
        if self.known_std is None:
            return correlation_factor(self.y, self.ndim)
        return self.y.real.new_ones(self.y.shape[: -self.ndim])

    @property
    def coarse_std(self) -> Tensor:
        """That of white noise which is as strong at low frequencies. Smoothed noise rises below where it shows."""
        return self.std if self.colour is None else self.std * self.colour[(..., *[None] * self.ndim)] ** _RISE

    @property
    def level(self) -> Tensor:
        """One standard deviation for each measurement."""
        if self.known_std is None:
            return noise_level(self.y, self.ndim)
        return self.std.square().flatten(-self.ndim).mean(-1).sqrt()

    @property
    def relative(self) -> Tensor:
        """`|std| / |y|` for each measurement: the misfit that the true image would have."""
        noise, signal = (norm(each.reshape(-1, *self.y.shape[-self.ndim :])) for each in (self.std, self.y))
        return (noise / signal).nan_to_num(0).reshape(self.y.shape[: -self.ndim]) * self.correlation


def white_noise(shape: tuple[int, ...], like: Tensor) -> Tensor:
    """Always the same draw, of unit standard deviation."""
    return torch.randn(shape, dtype=like.dtype, generator=seeded()).to(like.device)


@dataclass(frozen=True)
class StatedNoise:
    """What the user says of the noise, in the place of an operator's estimate."""

    std: Callable[[Tensor, Any], Tensor]  # of measurements and their operator
    keys: dict[str, float] | None = None  # the settings that it came from

    def adapted(self, y: Tensor, H: Any) -> "StatedNoise":
        """For the operator adapted to one measurement, whose unit may differ: its own estimate, corrected alike."""
        factor = float((norm(noise_of(y[None], H, self).std) / norm(H.noise_model(y[None]).std)).nan_to_num(1, 1))
        return StatedNoise(lambda y, H: factor * H.noise_model(y).std)


def noise_of(y: Tensor, H: Any, stated: StatedNoise | None) -> NoiseModel:
    """The operator's noise model of these measurements, with the stated noise if there is any."""
    return H.noise_model(y).with_std(stated.std(y, H) if stated else None)

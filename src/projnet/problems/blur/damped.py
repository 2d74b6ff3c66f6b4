"""What the blurs of a picture and of a stack share: a filtered step that is a damped least-squares solution."""

import copy
from abc import abstractmethod
from collections.abc import Sequence
from typing import NamedTuple, Self

import torch
from torch import Tensor

from projnet.operators.interface import Operator
from projnet.solvers.cg import conjugate_gradients
from projnet.tensors import per_item

MOST_DAMPING = 0.35
_BLACK = 0.02  # the quantile of a picture that a network sees as zero


class Damping(NamedTuple):
    """The damping is the noise's variance over the square of `error` times the picture's contrast, within bounds."""

    error: float
    least: float
    most: float


class DampedBlur(Operator):
    """A convolution, whose subclass supplies the filters."""

    problem_name = "blur"
    pixelated = False
    damping = 0.01  # of the filtered step, relative to the largest eigenvalue
    stride = 1
    settings: object = None  # those that made it
    actual_psfs: Sequence[Tensor] = ()  # for a simulation in which `psf` is not quite right: those at two edges
    _levelled = False

    @abstractmethod
    def _smooth(self, y: Tensor) -> Tensor:
        """A smooth image of a measurement, which continues it beyond its edges."""

    @abstractmethod
    def _gram_of(self, u: Tensor) -> Tensor:
        """`H H^T u`."""

    @abstractmethod
    def _filtered_measurement(self, values: Tensor, spectrum: Tensor) -> Tensor: ...

    @property
    @abstractmethod
    def _cg_steps(self) -> int: ...

    _gram: Tensor  # the spectrum of H H^T, but for the edges

    def fbp(self, y: Tensor) -> Tensor:
        """Wiener's filter, whose noise-to-signal ratio is `damping`."""
        return self.descent(y, "filtered")

    def descent(self, residual: Tensor, step: str = "plain", trust: Tensor | None = None) -> Tensor:
        """The filtered step: a smooth image of the residual, and the damped least-squares solution of what is left.

        The smooth part continues the picture beyond its edges, which would otherwise ring.
        """
        if step != "filtered":
            return super().descent(residual, step, trust)
        smooth = self._smooth(residual if trust is None else residual * (trust > 0))
        return smooth + self.adjoint(self._whitened(residual - self(smooth), trust))

    def _whitened(self, residual: Tensor, weights: Tensor | None) -> Tensor:
        """`(H H^T + damping / weights^2)^-1` of it. But for the edges, one filter would do, which so preconditions."""
        batch, damping = residual.reshape(-1, *self.measurement_shape), self.damping / self.stride**2
        weights = batch.new_ones(()) if weights is None else weights.expand_as(residual).reshape(batch.shape)
        counts, inverse = weights > 0, 1 / (self._gram + damping)
        dampings, batch = torch.where(counts, damping / weights.square(), 0), batch * counts
        unit = per_item(batch.abs().flatten(1).amax(1).clamp_min(1e-30), batch)  # keeps the squares inside float32
        solved = conjugate_gradients(
            lambda u: counts * self._gram_of(u) + dampings * u,
            batch / unit,
            None,
            self._cg_steps,
            lambda r: counts * self._filtered_measurement(r, inverse),
        )
        return (solved * unit).reshape(residual.shape)

    def _damped(self, y: Tensor, rule: Damping) -> Self:
        """A copy with the damping for one measurement's noise."""
        H, contrast = copy.copy(self), float(y.double().std()) if y.numel() > 1 else 0.0
        ratio = float(self.noise_model(y).std.mean()) / (rule.error * contrast) if contrast else 1.0
        H.damping = min(max(ratio**2, rule.least), rule.most)
        return H

    def _level(self, y: Tensor, for_network: bool) -> float:
        """Make this the operator of `y` less its black level, which is returned. Only a network needs that."""
        sample, noise = y.flatten()[:: y.numel() // 2**16 + 1], float(self.noise_model(y).std.mean())
        black = float(sample.quantile(_BLACK)) if for_network else 0.0
        self.nonnegative = self.nonnegative and float(sample.quantile(0.001)) > -4 * noise
        self._levelled, self.floor = True, -black
        return black

"""The interface between a measurement model and the solvers, which know no modality."""

import math
from abc import ABC, abstractmethod

import torch
from torch import Tensor

from projnet.limits import check_choice

STEPS = ("plain", "filtered")


class Operator(ABC):
    """A linear map `H` from images (..., rows, columns) to measurements (..., views, detectors).

    A subclass sets the two shapes and writes `__call__` and `adjoint`. The rest has defaults.
    """

    image_shape: tuple[int, int]
    measurement_shape: tuple[int, int]
    mask: Tensor | None = None  # (rows, columns), 1 on the pixels that H sees; None if it sees them all
    _norm: float | None = None

    @abstractmethod
    def __call__(self, x: Tensor) -> Tensor:
        """Measure images."""

    @abstractmethod
    def adjoint(self, y: Tensor) -> Tensor:
        """Apply the transpose."""

    def fbp(self, y: Tensor) -> Tensor:
        """The classical reconstruction that solvers start from. By default, the scaled back projection."""
        return self.adjoint(y) / self.norm(y.device) ** 2

    def norm(self, device: torch.device | str = "cpu") -> float:
        """The largest singular value, found once by power iteration on `device`."""
        if self._norm is None:
            with torch.no_grad(), torch.autocast(torch.device(device).type, enabled=False):
                x = torch.rand(self.image_shape, generator=torch.Generator().manual_seed(0)).to(device)
                previous = estimate = 0.0
                for _ in range(500):
                    y = self(x / _length(x))
                    previous, estimate = estimate, _length(y)
                    if abs(estimate - previous) <= 1e-6 * estimate:
                        break
                    x = self.adjoint(y / estimate)
            self._norm = estimate
        return self._norm

    def precondition(self, residual: Tensor, step: str = "plain") -> Tensor:
        """`P` in the gradient step `x + gamma * H.adjoint(P(y - H(x)))`, scaled so that gamma = 1 suits any unit.

        By default both steps divide by `norm()**2`, so gradient descent is stable for any gamma below 2.
        """
        check_choice("step", step, STEPS)
        return residual / self.norm(residual.device) ** 2


def _length(x: Tensor) -> float:
    # NumPy sums in one order, whatever the number of threads.
    return math.sqrt((x.cpu().double().numpy() ** 2).sum())

"""The interface between a measurement model and the solvers, which know no modality."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from projnet.errors import InputError
from projnet.operators.hooks import Adapted, Hooks
from projnet.operators.noise_model import NoiseModel
from projnet.settings import check
from projnet.tensors import as_tensor, exact_norm, seeded

__all__ = ["Adapted", "Masked", "Operator", "Part", "Step", "as_batch", "visible"]

Step = Literal["plain", "filtered"]


class Part(NamedTuple):
    """Some of an operator's measurements: their own operator, and the function that picks them out of all."""

    operator: "Operator"
    pick: Callable[[Tensor], Tensor]


class Operator(Hooks, ABC):
    """A linear map `H` from images (..., *image_shape) to measurements (..., *measurement_shape), of any rank.

    A subclass sets the two shapes and writes `__call__` and `adjoint`. The other eight members have defaults.

    Attributes:
        image_shape: of one image.
        measurement_shape: of one measurement.
        dtype: of images.
        mask: (*image_shape), 1 on the pixels that H sees and 0 on the others. None if it sees them all.
    """

    image_shape: tuple[int, ...]
    measurement_shape: tuple[int, ...]
    dtype: torch.dtype = torch.float32
    mask: Tensor | None = None
    _norm: float | None = None

    @abstractmethod
    def __call__(self, x: Tensor) -> Tensor:
        """`H x`, from (..., *image_shape) to (..., *measurement_shape)."""

    @abstractmethod
    def adjoint(self, y: Tensor) -> Tensor:
        """`H^T y`, the conjugate transpose, from (..., *measurement_shape) to (..., *image_shape)."""

    def fbp(self, y: Tensor) -> Tensor:
        """The direct inverse of measurements, from which solvers start. By default, `H^T y / |H|^2`."""
        return self.adjoint(y) / self.norm(y.device) ** 2

    def norm(self, device: torch.device | str = "cpu") -> float:
        """`|H|`, the largest singular value, found once by power iteration on `device`."""
        if self._norm is None:
            with torch.no_grad(), torch.autocast(torch.device(device).type, enabled=False):
                start = np.random.default_rng(0).random(self.image_shape, np.float32)  # `vmap` forbids torch's draws
                x, estimates = torch.from_numpy(start).to(device, self.dtype), []
                for k in range(1, 501):
                    y = self(x / exact_norm(x))
                    estimates.append(exact_norm(y))
                    # A GPU is waited for only now and then.
                    if k % 4 == 0 and not (estimates[-1] - estimates[-2]).abs() > 1e-6 * estimates[-1]:
                        break
                    x = self.adjoint(y / estimates[-1])
            self._norm = float(estimates[-1].nan_to_num(0))
        return self._norm

    def precondition(self, residual: Tensor, step: str = "plain") -> Tensor:
        """`P r` in the gradient step `x + gamma H^T P (y - H x)`, scaled so that gamma = 1 suits any unit.

        By default `P = 1 / |H|^2` for both steps, so gradient descent is stable for any gamma below 2.

        Args:
            residual: (..., *measurement_shape).
            step: "plain", where P must be a number, or "filtered", where it may roughly invert `H H^T`.
        """
        check("step", step, Step)
        return residual / self.norm(residual.device) ** 2

    def constrain(self, x: Tensor) -> Tensor:
        """The nearest images that this operator allows. By default: zero outside `mask`, and if real, not negative."""
        return visible(x.clamp_min(self.floor) if self.nonnegative and not x.is_complex() else x, self)

    def noise_model(self, y: Tensor) -> NoiseModel:
        """The noise in measurements (..., *measurement_shape). By default it is estimated from their roughness."""
        return NoiseModel(y, len(self.measurement_shape), valid=None if self.valid is None else self.valid.to(y.device))

    def hold_out(self, fold: int = 0) -> tuple[Part, Part]:
        """Four fifths of the measurements, and the other fifth, which can test an image that was made without it.

        `fold`, from 0 to 4, says which fifth. By default they are drawn at random, once and for all.
        """
        held = (5 * torch.rand(self.measurement_shape, generator=seeded())).floor() == fold
        valid = True if self.valid is None else self.valid.cpu()
        kept, rest = Masked(self, ~held & valid), Masked(self, held & valid)
        return Part(kept, kept.pick), Part(rest, rest.pick)


class Masked(Operator):
    """An operator with some of its measurements set to zero."""

    def __init__(self, whole: Operator, chosen: Tensor) -> None:
        self.whole, self.chosen = whole, chosen
        self.dtype, self.mask = whole.dtype, whole.mask
        self._norm = whole.norm()  # a close bound, which saves a slow power iteration
        self.image_shape, self.measurement_shape = whole.image_shape, whole.measurement_shape

    def pick(self, y: Tensor) -> Tensor:
        return y * self.chosen.to(y.device)

    def __call__(self, x: Tensor) -> Tensor:
        return self.pick(self.whole(x))

    def adjoint(self, y: Tensor) -> Tensor:
        return self.whole.adjoint(self.pick(y))

    def constrain(self, x: Tensor) -> Tensor:
        return self.whole.constrain(x)


def as_batch(array: Tensor | ArrayLike, shape: tuple[int, ...], name: str) -> tuple[Tensor, torch.Size]:
    """Checked images or measurements as (batch, 1, *shape), and the leading axes that they came with."""
    values = as_tensor(array)
    if values.shape[-len(shape) :] != tuple(shape) or values.numel() == 0:
        raise InputError(
            f"{name} has shape {tuple(values.shape)}, but the operator needs {tuple(shape)}, after any leading axes."
        )
    if not values.isfinite().all():
        raise InputError(f"{name} contains NaN or infinity. Repair or remove those values first.")
    return values.reshape(-1, 1, *shape), values.shape[: -len(shape)]


def visible(image: Tensor, H: Operator) -> Tensor:
    """The image without the pixels that the operator does not see."""
    return image if H.mask is None else image * H.mask.to(image.device)

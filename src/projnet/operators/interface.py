"""The interface between a measurement model and the solvers, which know no modality."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import torch
from numpy.typing import ArrayLike
from torch import Tensor

from projnet.errors import InputError
from projnet.settings import check
from projnet.tensors import as_tensor, power

Step = Literal["plain", "filtered"]


class Part(NamedTuple):
    """Some of an operator's measurements: their own operator, and the function that picks them out of all."""

    operator: "Operator"
    pick: Callable[[Tensor], Tensor]


class Adapted(NamedTuple):
    """One measurement as a solver should see it, and the ways between that operator's images and the original's."""

    operator: "Operator"
    y: Tensor
    outward: Callable[[Tensor], Tensor]
    inward: Callable[[Tensor], Tensor]


class Operator(ABC):
    """A linear map `H` from images (..., *image_shape) to measurements (..., *measurement_shape), of any rank.

    A subclass sets the two shapes and writes `__call__` and `adjoint`. The rest has defaults.
    """

    image_shape: tuple[int, ...]
    measurement_shape: tuple[int, ...]
    dtype: torch.dtype = torch.float32  # of images
    mask: Tensor | None = None  # image_shape, 1 on the pixels that H sees; None if it sees them all
    nonnegative: bool = True  # whether TV keeps real images at or above zero
    floor: float = 0.0  # the least value of a real image that a network trained for this problem may give
    margin: tuple[int, int, int, int] = (0, 0, 0, 0)  # pixels above, below, left and right of what `picture` shows
    pixelated: bool = True  # the measured object is finer than the pixels, so sharp edges are never quite explained
    rays: bool = False  # each value is a sum along a line of a 2D image, so one that reads zero crossed empty pixels
    calibrates: bool = False  # no projector can work with it before it is `adapted`
    problem_name: str | None = None  # its entry in the table of problems; None for a user's own operator
    section: "Operator | None" = None  # of a volume with cubic voxels: the operator of a typical slice alone
    built_from: dict[str, Any] | None = None  # the config section, if a `_target_` made it
    _norm: float | None = None

    @abstractmethod
    def __call__(self, x: Tensor) -> Tensor:
        """Measure images."""

    @abstractmethod
    def adjoint(self, y: Tensor) -> Tensor:
        """Apply the conjugate transpose."""

    def fbp(self, y: Tensor) -> Tensor:
        """The direct inverse, from which solvers start. By default, the scaled adjoint."""
        return self.adjoint(y) / self.norm(y.device) ** 2

    def norm(self, device: torch.device | str = "cpu") -> float:
        """The largest singular value, found once by power iteration on `device`."""
        if self._norm is None:
            with torch.no_grad(), torch.autocast(torch.device(device).type, enabled=False):
                x = torch.rand(self.image_shape, dtype=self.dtype, generator=_seeded()).to(device)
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
        check("step", step, Step)
        return residual / self.norm(residual.device) ** 2

    def descent(self, residual: Tensor, step: str = "plain", trust: Tensor | None = None) -> Tensor:
        """The gradient step `H.adjoint(P(residual))`, in which each value counts by its `trust` squared."""
        if trust is None:
            return self.adjoint(self.precondition(residual, step))
        return self.adjoint(trust * self.precondition(trust * residual, step))

    def adapted(self, y: Tensor, for_network: bool) -> Adapted | None:
        """What to solve in place of one measurement `y`, if the operator depends on it, as coil maps do.

        A network that was trained for this problem may be given more, such as images without their offset.
        """
        return None

    def picture(self, x: Tensor) -> Tensor:
        """What is shown and scored of images."""
        top, bottom, left, right = self.margin
        return x[..., top : x.shape[-2] - bottom, left : x.shape[-1] - right] if any(self.margin) else x

    def noise_spread(self, y: Tensor) -> Tensor | None:
        """The standard deviation of the noise in each value, if the solvers' general estimate does not suit."""
        return None

    def dual_filter(self) -> Tensor | None:
        """The real spectrum, along the measurements' last axis, of a filter that roughly inverts `H H^T`, if any."""
        return None

    def noise_gain(self, y: Tensor) -> float:
        """The spread in `H.adjoint(y)` of white noise of unit spread in `y`."""
        noise = torch.randn(self.measurement_shape, dtype=y.dtype, generator=_seeded()).to(y.device)
        return _length(self.adjoint(noise)) / math.sqrt(math.prod(self.image_shape))

    def alternation(self) -> Tensor:
        """Signs for the measurements, with which signal cancels in the adjoint and noise stays. By default, random."""
        return torch.randint(2, self.measurement_shape, generator=_seeded()) * 2.0 - 1

    def thinned(self) -> "Operator":
        """A cheaper operator with the same last axis and nearly the same norm, such as a volume's middle."""
        return self

    def hold_out(self) -> tuple[Part, Part]:
        """Four fifths of the measurements, and the other fifth, on which a weight can be tuned without a true image."""
        held = torch.rand(self.measurement_shape, generator=_seeded()) < 0.2
        kept, rest = _Masked(self, ~held), _Masked(self, held)
        return Part(kept, kept.pick), Part(rest, rest.pick)


class _Masked(Operator):
    """An operator with some of its measurements set to zero."""

    def __init__(self, whole: Operator, chosen: Tensor) -> None:
        self.whole, self.chosen = whole, chosen
        self.dtype, self.mask, self.nonnegative = whole.dtype, whole.mask, whole.nonnegative
        self.image_shape, self.measurement_shape = whole.image_shape, whole.measurement_shape

    def pick(self, y: Tensor) -> Tensor:
        return y * self.chosen.to(y.device)

    def __call__(self, x: Tensor) -> Tensor:
        return self.pick(self.whole(x))

    def adjoint(self, y: Tensor) -> Tensor:
        return self.whole.adjoint(self.pick(y))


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


def floored(image: Tensor, H: Operator) -> Tensor:
    """The image without the values that the operator rules out."""
    return image if image.is_complex() else image.clamp_min(H.floor)


def _seeded() -> torch.Generator:
    return torch.Generator().manual_seed(0)


def _length(x: Tensor) -> float:
    # NumPy sums in one order, whatever the number of threads.
    return math.sqrt(power(x.cpu().to(torch.complex128 if x.is_complex() else torch.float64)).numpy().sum())

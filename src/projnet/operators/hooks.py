"""What the operator of a whole problem may add to `Operator`. An operator works without any of this."""

import copy
import math
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import torch
from torch import Tensor

from projnet.compat.members import ReleasedOperator
from projnet.operators.noise_model import white_noise
from projnet.tensors import exact_norm, seeded


class Adapted(NamedTuple):
    """One measurement as a solver should see it, and the ways between that operator's images and the original's."""

    operator: Any
    y: Tensor
    outward: Callable[[Tensor], Tensor]
    inward: Callable[[Tensor], Tensor]


class Hooks(ReleasedOperator):
    # Where it comes from.
    problem_name: str | None = None  # its entry in the table of problems; None for a user's own operator
    built_from: dict[str, Any] | None = None  # the config section, if a `_target_` made it

    # For an operator that depends on its measurement, as through coil maps.
    calibrates: bool = False  # no projector can work with it before it is `adapted`
    floor: float = 0.0  # the least value that `constrain` allows, which an adapted operator's offset moves

    def adapted(self, y: Tensor, for_network: bool) -> Adapted | None:
        """What to solve in place of one measurement `y`, or None if this operator serves as it is.

        A network that was trained for this problem may be given more, such as images without their offset.
        """
        return None

    # For measurements that were filled in. It broadcasts to them, and is false on those that must have no weight.
    valid: Tensor | None = None

    def with_valid(self, valid: Tensor | None) -> Self:
        """The same operator, for measurements of which only these values count."""
        other = copy.copy(self)
        other.valid = valid
        return other

    def completed(self, y: Tensor, explained: Tensor) -> Tensor:
        """`y`, with what an image explains in the place of the values that are not valid. They leave no residual."""
        return y if self.valid is None else torch.where(self.valid.to(y.device), y, explained)

    # For images that are more than one picture.
    margin: tuple[int, int, int, int] = (0, 0, 0, 0)  # pixels above, below, left and right of what `picture` shows

    @property
    def plane(self) -> Any:
        """If images are volumes of cubic voxels, the operator of a typical plane alone. Otherwise None."""
        return self.section

    def picture(self, x: Tensor) -> Tensor:
        """What is shown and scored of images."""
        top, bottom, left, right = self.margin
        return x[..., top : x.shape[-2] - bottom, left : x.shape[-1] - right] if any(self.margin) else x

    # For faster or surer solvers.
    pixelated: bool = True  # the measured object is finer than the pixels, so sharp edges are never quite explained

    def descent(self: Any, residual: Tensor, step: str = "plain", trust: Tensor | None = None) -> Tensor:
        """The direction of the gradient step, `H^T W P W r`. `trust` is the diagonal of W: see `NoiseModel.weights`."""
        if trust is None:
            return self.adjoint(self.precondition(residual, step))
        trust = trust.to(residual.device)
        return self.adjoint(trust * self.precondition(trust * residual, step))

    def dual_filter(self) -> Tensor | None:
        """For TV: the real spectrum, along the measurements' last axis, of a filter that roughly inverts `H H^T`."""
        return None

    def thinned(self) -> Any:
        """A cheaper operator with the same last axis and nearly the same norm, such as a volume's middle."""
        return self

    def noise_gain(self: Any, y: Tensor) -> float:
        """The standard deviation in `H^T y` of white noise of unit standard deviation in `y`."""
        size = float(exact_norm(self.adjoint(white_noise(self.measurement_shape, y))))
        return size / math.sqrt(math.prod(self.image_shape))

    def alternation(self: Any) -> Tensor:
        """For the guard: signs for the measurements, with which signal cancels in the adjoint and noise stays."""
        return torch.randint(2, self.measurement_shape, generator=seeded()) * 2.0 - 1

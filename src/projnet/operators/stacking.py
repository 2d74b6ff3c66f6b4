"""Neighbouring slices, each measured alike, as one volume."""

from torch import Tensor

from projnet.operators.interface import Operator, Part


class Stacked(Operator):
    """From (slices, *section.image_shape) to (slices, *section.measurement_shape)."""

    section: Operator

    def __init__(self, section: Operator, slices: int) -> None:
        self.section, self.problem_name = section, section.problem_name
        self.dtype, self.nonnegative = section.dtype, section.nonnegative
        self.image_shape, self.measurement_shape = (slices, *section.image_shape), (slices, *section.measurement_shape)
        self.mask = None if section.mask is None else section.mask.expand(self.image_shape)

    def __call__(self, x: Tensor) -> Tensor:
        return self.section(x)

    def adjoint(self, y: Tensor) -> Tensor:
        return self.section.adjoint(y)

    def fbp(self, y: Tensor) -> Tensor:
        return self.section.fbp(y)

    def precondition(self, residual: Tensor, step: str = "plain") -> Tensor:
        return self.section.precondition(residual, step)

    def dual_filter(self) -> Tensor | None:
        return self.section.dual_filter()

    def noise_gain(self, y: Tensor) -> float:
        return self.section.noise_gain(y)

    def alternation(self) -> Tensor:
        return self.section.alternation()

    def thinned(self) -> Operator:
        return self.section

    def hold_out(self) -> tuple[Part, Part]:
        kept, held = (Part(Stacked(part.operator, self.image_shape[0]), part.pick) for part in self.section.hold_out())
        return kept, held

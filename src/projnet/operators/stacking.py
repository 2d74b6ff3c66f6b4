"""Neighbouring planes, each measured alike, as one volume."""

from dataclasses import replace

from torch import Tensor

from projnet.operators.interface import Operator, Part
from projnet.operators.noise_model import NoiseModel


class Stacked(Operator):
    """From (count, *plane.image_shape) to (count, *plane.measurement_shape)."""

    def __init__(self, plane: Operator, count: int) -> None:
        """`plane.valid`, if any, may have an axis for the planes."""
        self.valid, plane = plane.valid, plane if plane.valid is None else plane.with_valid(None)
        self._plane, self.problem_name, self.dtype = plane, plane.problem_name, plane.dtype
        self.image_shape, self.measurement_shape = (count, *plane.image_shape), (count, *plane.measurement_shape)
        self.mask = None if plane.mask is None else plane.mask.expand(self.image_shape)
        # These take any leading axes, so the plane's serve the volume.
        for name in ("fbp", "precondition", "descent", "constrain", "dual_filter", "noise_gain", "alternation"):
            setattr(self, name, getattr(plane, name))

    @property
    def plane(self) -> Operator:
        return self._plane

    def __call__(self, x: Tensor) -> Tensor:
        return self.plane(x)

    def adjoint(self, y: Tensor) -> Tensor:
        return self.plane.adjoint(y)

    def noise_model(self, y: Tensor) -> NoiseModel:
        return replace(self.plane.noise_model(y), ndim=len(self.measurement_shape), valid=self.valid)

    def thinned(self) -> Operator:
        return self.plane

    def hold_out(self, fold: int = 0) -> tuple[Part, Part]:
        parts = self.plane.hold_out(fold) if fold else self.plane.hold_out()
        kept, held = (Part(Stacked(part.operator, self.image_shape[0]), part.pick) for part in parts)
        if self.valid is not None:
            kept.operator.valid, held.operator.valid = (
                p.pick(self.valid.expand(self.measurement_shape)) for p in parts
            )
        return kept, held

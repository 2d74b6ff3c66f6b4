"""The cone-beam operator, on either back end."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from projnet.errors import InputError
from projnet.limits import check_range
from projnet.operators.interface import Part
from projnet.operators.linear import Linear
from projnet.problems.ct import filters
from projnet.problems.ct.cone import iterative, poses
from projnet.problems.ct.cone.fdk import Rows, fdk
from projnet.problems.ct.cone.orbit import ConeGeometry
from projnet.problems.ct.cone.warping import Warp
from projnet.problems.ct.tomography import FanBeam, Tomography, XRay, checked

_MIDDLE_ROWS = 24


class ConeBeam(XRay):
    """A cone beam, from volumes (..., slices, size, size) to projections (..., views, rows, detectors):

        y[v, r, d] = integral of x from view v's source to the detector's pixel (r, d)

    Row r lies `(r - center_row) * row_pitch` from the source's plane, which is a `FanBeam` with the same arguments.
    The source circles the volume's middle. Voxels are cubes. Slice 0 and row 0 lie at the same end of the axis.
    `fbp` is the method of Feldkamp, Davis and Kress (J Opt Soc Am A 1:612, 1984). Where the source leaves
    its circle, it is six filtered steps instead. `from_vectors` takes any orbit.

    Args:
        size, views, detectors, source_to_axis, source_to_detector: as for `FanBeam`.
        slices: of the volume; by default `size`.
        rows: of the detector; by default, enough to see the whole volume.
        center_row: the 0-based detector row in the source's plane; by default the middle, `(rows - 1) / 2`.
        row_pitch: a length on the detector; by default `detector_pitch`.
        tilt: radians by which the detector is turned in its own plane. With a positive tilt, the axis's shadow lies
            at higher columns in higher rows.
        shifts: (views, 2), the columns and rows by which each view's picture is moved, for a detector that wobbles.
        helix: the length by which the source rises towards higher slices in each turn. It is level with the volume's
            middle halfway through the scan.
        lean: radians by which the axis's end with the higher slices leans towards the source, as in laminography.
        fan: the other arguments of `FanBeam`.
    """

    section: Tomography  # the fan in the source's plane, which is this operator's `plane`

    def __init__(
        self,
        size: int,
        views: int | None = None,
        detectors: int | None = None,
        *,
        source_to_axis: float,
        source_to_detector: float,
        slices: int | None = None,
        rows: int | None = None,
        center_row: float | None = None,
        row_pitch: float | None = None,
        tilt: float = 0.0,
        shifts: ArrayLike | None = None,
        helix: float = 0.0,
        lean: float = 0.0,
        **fan: Any,
    ) -> None:
        distances = {"source_to_axis": source_to_axis, "source_to_detector": source_to_detector}
        self.section = FanBeam(size, views, detectors, **distances, **fan)  # type: ignore[arg-type]
        plane, slices = self.section.geometry, size if slices is None else slices
        check_range("operator.slices", slices, 1, integer=True)
        moves = () if shifts is None else tuple(map(tuple, np.atleast_2d(np.asarray(shifts, float)).tolist()))
        pitch = plane.detector_pitch if row_pitch is None else row_pitch
        geometry = ConeGeometry(plane, slices, (slices - 1) / 2, 1, 0.0, pitch, tilt, moves)
        check_range("operator.helix", helix, -math.inf)
        check_range("lean (radians)", lean, -math.pi / 2, math.pi / 2)
        height = slices * math.cos(lean) + 2 * self.radius / plane.pixel_size * abs(math.sin(lean))
        seen = range(math.floor((slices - height) / 2), math.ceil((slices + height) / 2))
        rows = len(geometry.rows_seeing(seen, self.radius)) if rows is None else rows
        check_range("operator.rows", rows, 1, integer=True)
        geometry = replace(geometry, rows=rows, center_row=(rows - 1) / 2 if center_row is None else center_row)
        self._take(poses.moved(geometry, helix, lean))

    @classmethod
    def from_vectors(
        cls,
        vectors: ArrayLike,
        size: int,
        slices: int | None = None,
        *,
        rows: int,
        detectors: int,
        pixel_size: float = 1.0,
        backend: str = "auto",
    ) -> Self:
        """Any orbit, as ASTRA's `cone_vec` has it. The volume is ASTRA's too: (z, y, x), each growing with its index.

        Args:
            vectors: (views, 12): the (x, y, z) of the source, of the detector's middle, of its step to the next
                column, and of that to the next row. The origin is the volume's middle, and the unit `pixel_size`'s.
            size, slices: of the volume; by default a cube.
            rows, detectors: of the detector.
        """
        geometry = poses.from_vectors(vectors, size, size if slices is None else slices, rows, detectors, pixel_size)
        return cls.of(geometry, Tomography(geometry.fan, backend=backend))

    @classmethod
    def of(cls, geometry: ConeGeometry, section: Tomography) -> Self:
        """`section` is the operator of `geometry.fan`."""
        H = cls.__new__(cls)
        H.section = section
        H._take(geometry)
        return H

    def _take(self, geometry: ConeGeometry) -> None:
        self.geometry, self._cache = geometry, {}
        self.image_shape = (geometry.slices, *self.section.image_shape)
        self.measurement_shape = (geometry.fan.views, geometry.rows, geometry.fan.detectors)
        self.mask = None if self.section.mask is None else self.section.mask.expand(self.image_shape)

    @property
    def radius(self) -> float:
        """How far from the axis the voxels in use lie."""
        fan = self.section.geometry
        corner = fan.size * fan.pixel_size / math.sqrt(2)
        return min(corner, fan.field_radius) if self.section.support == "circle" else corner

    def __call__(self, x: Tensor) -> Tensor:
        x = checked(x, self.image_shape, "volume", "slices, rows, columns")
        backend = self._backend(x.device)
        y = Linear.apply(x.reshape(-1, *self.image_shape), backend.project, backend.adjoint)
        return y.reshape(*x.shape[:-3], *self.measurement_shape)

    def adjoint(self, y: Tensor) -> Tensor:
        batch, backend = self._batch(y), self._backend(torch.as_tensor(y).device)
        return Linear.apply(batch, backend.adjoint, backend.project).reshape(*y.shape[:-3], *self.image_shape)

    def fbp(self, y: Tensor, window: str = "ram-lak") -> Tensor:
        """FDK, in the projections' unit per unit length. `window` is as for `FanBeam.fbp`."""
        batch = self._batch(y)
        x = self.fbp_by_rows(lambda rows: batch[:, :, rows.start : rows.stop], window)
        return x.reshape(*y.shape[:-3], *self.image_shape)

    def fbp_by_rows(self, read: Rows, window: str = "ram-lak") -> Tensor:
        """FDK of projections that stay on disk. `read` gives a range of rows as (batch, views, rows, detectors)."""
        if not self.geometry.is_circular:
            y, fan = read(range(self.geometry.rows)), self.geometry.fan
            if window != "ram-lak":
                y = filters.convolve(y, torch.from_numpy(filters.ramp(fan, window) / filters.ramp(fan)).to(y))
            return iterative.inverse(y, self, self._gains(y.device)[0])
        x = fdk(read, self.geometry, self.section, self.radius, window)
        return x if self.section.mask is None else x.mul_(self.section.mask.to(x.device))

    def precondition(self, residual: Tensor, step: str = "plain") -> Tensor:
        """The fan's, on each row of the upright detector. On another orbit it is scaled to be as stable."""
        geometry, y = self.geometry, self._batch(residual)
        if not geometry.is_circular:
            if step != "filtered":
                return super().precondition(residual, step)
            rows = [self.section.precondition(part, step) for part in y.transpose(1, 2).split(16, 1)]
            return torch.cat(rows, 1).transpose(1, 2).reshape(residual.shape) * self._gains(y.device)[1]
        upright, warp = geometry.upright(), None
        if not geometry.is_upright and step == "filtered":  # a ramp along a tilted row would overshoot
            lost = min(geometry.stray()[1], (geometry.rows - 1) // 2)
            upright = upright.of_rows(range(lost, geometry.rows - lost))
            warp = Warp(geometry, upright)
            y = Linear.apply(y, warp, warp.adjoint)
        # Where several rows cross one slice, they share its step.
        fraction = min(geometry.row_spacing / geometry.fan.pixel_size, 1)
        root = math.sqrt(fraction) / torch.from_numpy(upright.obliquity()).to(y.device)
        rows = (y * root).transpose(1, 2).split(16, 1)
        y = torch.cat([self.section.precondition(part, step).transpose(1, 2) for part in rows], 2) * root
        return (Linear.apply(y, warp.adjoint, warp) if warp else y).reshape(residual.shape)

    def dual_filter(self) -> Tensor:
        return self.section.dual_filter()

    def noise_gain(self, y: Tensor) -> float:
        return self.section.noise_gain(y) * math.sqrt(self.geometry.fan.pixel_size / self.geometry.row_spacing)

    def alternation(self) -> Tensor:
        return self.section.alternation()[..., None]

    def thinned(self) -> Self:
        if not self.geometry.is_circular:
            return self
        rows = self._middle_rows()
        seen = self.geometry.slices_seen(rows, self.radius)
        slices = range(max(seen.start, 0), min(seen.stop, self.geometry.slices))
        return self.part(slices or range(self.geometry.slices), rows)

    def hold_out(self, fold: int = 0) -> tuple[Part, Part]:
        """Every fifth view by angle is held out. Both parts have only the middle rows, which is enough to tune on."""
        rows, (held, kept) = self._middle_rows(), self.thinned().split(self.section.held_views(fold))

        def on_rows(part: Part) -> Part:
            return Part(part.operator, lambda y: part.pick(y[..., rows.start : rows.stop, :]))

        return on_rows(kept), on_rows(held)

    def source_plane(self, y: Tensor) -> Tensor:
        """The sinogram that `section` would measure, from projections (views, rows, detectors)."""
        if not -0.5 <= self.geometry.center_row <= self.geometry.rows - 0.5:
            raise InputError("The rows in use do not include the source's plane.")
        return Warp(self.geometry, replace(self.geometry.upright(), rows=1, center_row=0.0))(y[None])[0, :, 0]

    def at_views(self, views: Sequence[int]) -> Self:
        geometry = self.geometry.of_views(views)
        return self._copy(geometry, self.section.with_angles(geometry.fan.angles), list(views))

    def part(self, slices: range, rows: range) -> Self:
        """The same scanner with these slices and these rows."""
        geometry = self.geometry.of_slices(slices).of_rows(rows)
        return self._copy(geometry, self.section, (slice(None), slice(rows.start, rows.stop)))

    def __repr__(self) -> str:
        (slices, size, _), (views, rows, detectors) = self.image_shape, self.measurement_shape
        return f"ConeBeam(size={size}, slices={slices}, views={views}, rows={rows}, detectors={detectors})"

    def _copy(self, geometry: ConeGeometry, section: Tomography, values: Any) -> Self:
        H = self.of(geometry, section)
        H.valid = None if self.valid is None else self.valid.expand(self.measurement_shape)[values]
        return H

    def _gains(self, device: torch.device) -> tuple[float, float]:
        """The fan's largest gain in a filtered step, and the factor on its filter that gives this orbit the same."""
        if ("gains",) not in self._cache:
            self._cache["gains",] = 1.0, 1.0
            fan, own = (iterative.largest_gain(H, device) for H in (self.section, self))
            if not own > 0:
                del self._cache["gains",]
                raise InputError("No ray meets the volume. Check the geometry and its unit.")
            self._cache["gains",] = fan, fan / own
        return self._cache["gains",]

    def _middle_rows(self) -> range:
        if not self.geometry.is_circular:
            return range(self.geometry.rows)
        first = max(0, (self.geometry.rows - _MIDDLE_ROWS) // 2)
        return range(first, min(first + _MIDDLE_ROWS, self.geometry.rows))

    def _batch(self, y: Tensor) -> Tensor:
        y = checked(y, self.measurement_shape, "stack of projections", "views, rows, detectors")
        return y.reshape(-1, *self.measurement_shape)

    def _make_backend(self, device: torch.device) -> Any:
        if not self.section.uses_astra(device):
            from projnet.problems.ct.cone.native_cone import native_cone  # Numba takes a while to import

            return native_cone(self.geometry, self.section.mask)
        from projnet.problems.ct.cone.astra_cone import AstraCone, self_test_cone

        self_test_cone(device)
        return AstraCone(self.geometry, device, self.section.mask)

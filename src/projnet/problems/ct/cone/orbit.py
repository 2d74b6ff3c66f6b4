"""Where a cone beam's voxels and rays are. Each view is one matrix."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from projnet import limits
from projnet.errors import InputError
from projnet.limits import check_range
from projnet.problems.ct.geometry import Geometry, magnification

MAX_TILT = math.radians(15)


@dataclass(frozen=True)
class ConeGeometry:
    """Cubic voxels (slices, size, size), and a detector (rows, detectors). Slices and rows count the same way."""

    is_circular: ClassVar[bool] = True

    fan: Geometry  # the plane in which the source circles
    slices: int
    source_slice: float  # that plane's place among the slices, which may lie outside them
    rows: int
    center_row: float  # the detector row that it meets at the axis's column
    row_pitch: float
    tilt: float = 0.0  # radians by which the axis's shadow leans towards higher columns as the rows go up
    shifts: tuple[tuple[float, float], ...] = ()  # for each view, the columns and rows by which its picture is moved

    def __post_init__(self) -> None:
        check_range("operator.slices", self.slices, 1, limits.MAX_SLICES, integer=True)
        check_range("operator.rows", self.rows, 1, limits.MAX_SLICES, integer=True)
        check_range("operator.center_row", self.center_row, -math.inf)
        check_range("operator.row_pitch", self.row_pitch, 0, above=True)
        check_range("operator.tilt", self.tilt, -math.inf)
        if abs(self.tilt) > MAX_TILT:
            raise InputError(
                f"The detector is tilted by {math.degrees(self.tilt):.4g} degrees, and the limit is 15. ConeBeam takes "
                "radians. For a horizontal axis, swap the rows and columns, as scan.axes=vds does."
            )
        if self.shifts and (np.shape(self.shifts) != (self.fan.views, 2) or not np.isfinite(self.shifts).all()):
            raise InputError(f"shifts must hold a finite (columns, rows) for each of the {self.fan.views} views.")

    @property
    def row_spacing(self) -> float:
        """The distance between neighbouring rows' rays at the rotation axis."""
        return self.row_pitch / magnification(self.fan.source_to_axis, self.fan.source_to_detector)

    @property
    def is_upright(self) -> bool:
        """Whether the detector stands still, with its columns along the axis."""
        return not self.tilt and not np.any(self.shifts)

    def matrices(self) -> np.ndarray:
        """(views, 3, 4), from a voxel's (column, row, slice, 1) to (detector, row, 1) times its depth.

        Depth is as in `Geometry.cameras`.
        """
        n, depth = np.insert(self.fan.cameras(), 2, 0, axis=2).transpose(1, 0, 2)
        up = np.array([0, 0, 1, -self.source_slice]) * self.fan.pixel_size / self.row_spacing
        return self._leaning() @ np.stack([n, up + self.center_row * depth, depth], axis=1)

    def _leaning(self) -> np.ndarray:
        """(views, 3, 3), from an upright detector's (column, row, 1) to the real one's."""
        cos, sin, aspect = math.cos(self.tilt), math.sin(self.tilt), self.row_pitch / self.fan.detector_pitch
        turn, middle = np.array([[cos, sin * aspect], [-sin / aspect, cos]]), [self.fan.center, self.center_row]
        maps = np.tile(np.eye(3), (self.fan.views, 1, 1))
        maps[:, :2, :2], maps[:, :2, 2] = turn, middle - turn @ middle + np.array(self.shifts or 0.0)
        return maps

    def upright(self) -> "ConeGeometry":
        """The same detector, stood upright and held still."""
        return replace(self, tilt=0.0, shifts=())

    def stray(self) -> tuple[int, int]:
        """The most columns and rows by which a point of the detector lies from its place on the upright one."""
        right, top = self.fan.detectors - 1, self.rows - 1
        corners = np.array([[0, 0, right, right], [0, top, 0, top], [1, 1, 1, 1]])
        maps = self._leaning()
        moves = np.abs(np.concatenate([maps, np.linalg.inv(maps)]) @ corners - corners).max((0, 2))
        return math.ceil(moves[0] - 1e-9), math.ceil(moves[1] - 1e-9)

    def of_rows(self, rows: range) -> "ConeGeometry":
        """With only these rows of the detector, which may lie beyond it."""
        return replace(self, rows=len(rows), center_row=self.center_row - rows.start)

    def of_slices(self, slices: range) -> "ConeGeometry":
        """With only these slices, which may lie beyond the volume."""
        return replace(self, slices=len(slices), source_slice=self.source_slice - slices.start)

    def of_views(self, views: Sequence[int]) -> "ConeGeometry":
        fan = replace(self.fan, angles=tuple(self.fan.angles[view] for view in views))
        return replace(self, fan=fan, shifts=tuple(self.shifts[view] for view in views) if self.shifts else ())

    def binned(self, factor: int) -> "ConeGeometry":
        """With squares of so many pixels merged into one, and voxels as many times wider."""
        if factor == 1:
            return self
        row, source = ((place + 0.5) / factor - 0.5 for place in (self.center_row, self.source_slice))
        shifts = tuple((across / factor, down / factor) for across, down in self.shifts)
        slices, rows, pitch = max(1, self.slices // factor), self.rows // factor, self.row_pitch * factor
        return ConeGeometry(self.fan.binned(factor), slices, source, rows, row, pitch, self.tilt, shifts)

    def rows_seeing(self, slices: range, radius: float) -> range:
        """The upright detector's rows, real or not, whose rays touch these slices within `radius` of the axis."""
        heights = np.array([slices.start - 1, slices.stop]) - self.source_slice
        rows = self.center_row + heights[:, None] / self._stretches(radius)
        return range(math.floor(rows.min()), math.ceil(rows.max()) + 1)

    def slices_seen(self, rows: range, radius: float) -> range:
        """The slices, inside the volume or not, that these rows' rays touch within `radius` of the axis."""
        stray = self.stray()[1]
        heights = np.array([rows.start - stray, rows.stop - 1 + stray]) - self.center_row
        slices = self.source_slice + heights[:, None] * self._stretches(radius)
        return range(math.floor(slices.min()), math.ceil(slices.max()) + 1)

    def rays_within(self, slices: set[int], radius: float) -> np.ndarray:
        """(views or 1, rows): true on the rows whose rays touch no other slices within `radius` of the axis."""
        return np.array(
            [[slices.issuperset(self.slices_seen(range(row, row + 1), radius)) for row in range(self.rows)]]
        )

    def _stretches(self, radius: float) -> np.ndarray:
        """Slices for each row, nearest to the source and farthest from it."""
        depths = 1 + np.array([-radius, radius]) / (self.fan.source_to_axis or math.inf)
        return depths * self.row_spacing / self.fan.pixel_size

    def obliquity(self) -> np.ndarray:
        """(rows, detectors): each upright ray's length, over that of its shadow on the source's plane."""
        heights = (np.arange(self.rows)[:, None] - self.center_row) * self.row_spacing
        slopes = heights * np.cos(self.fan.fan_angles()) / (self.fan.source_to_axis or math.inf)
        return np.hypot(1, slopes).astype(np.float32)

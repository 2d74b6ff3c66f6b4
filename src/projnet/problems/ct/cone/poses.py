"""A cone beam with a pose of its own in each view: a helix, a leaning axis, or any table of vectors."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from projnet import limits
from projnet.errors import InputError
from projnet.limits import check_range
from projnet.problems.ct.cone.orbit import ConeGeometry
from projnet.problems.ct.geometry import Geometry


@dataclass(frozen=True, eq=False)
class PosedGeometry(ConeGeometry):
    """`poses` alone say where the rays are. The inherited fields describe a circle that resembles them."""

    is_circular: ClassVar[bool] = False
    poses: np.ndarray = field(default_factory=lambda: np.empty((0, 3, 4)))  # as `matrices` returns them
    __eq__, __hash__ = object.__eq__, object.__hash__

    @classmethod
    def like(cls, circle: ConeGeometry, poses: np.ndarray) -> "PosedGeometry":
        return cls(**{each.name: getattr(circle, each.name) for each in fields(ConeGeometry)}, poses=poses)

    def matrices(self) -> np.ndarray:
        return self.poses

    def of_rows(self, rows: range) -> "PosedGeometry":
        return self.like(super().of_rows(rows), affine([1, 1], [0, -rows.start]) @ self.poses)

    def of_slices(self, slices: range) -> "PosedGeometry":
        return self.like(super().of_slices(slices), self.poses @ affine([1, 1, 1], [0, 0, slices.start]))

    def of_views(self, views: Sequence[int]) -> "PosedGeometry":
        return self.like(super().of_views(views), self.poses[list(views)])

    def binned(self, factor: int) -> "PosedGeometry":
        small = super().binned(factor)
        across = (self.fan.size - 1) / 2 - factor * (small.fan.size - 1) / 2  # the axis stays in the middle
        pixels = affine([1 / factor] * 2, [0.5 / factor - 0.5] * 2)
        return self.like(small, pixels @ self.poses @ affine([factor] * 3, [across, across, (factor - 1) / 2]))

    def rows_seeing(self, slices: range, radius: float) -> range:
        return range(self.rows)

    def slices_seen(self, rows: range, radius: float) -> range:
        heights = self._heights(np.array([rows.start, rows.stop - 1]), radius)
        return range(math.floor(heights.min()), math.ceil(heights.max()) + 1)

    def rays_within(self, slices: set[int], radius: float) -> np.ndarray:
        heights = self._heights(np.arange(self.rows), radius)
        return (heights.min(-1) >= min(slices, default=math.inf)) & (heights.max(-1) <= max(slices, default=0))

    def _heights(self, rows: np.ndarray, radius: float) -> np.ndarray:
        """(views, rows, 6): the slices at which each row's first, middle and last ray are nearest and farthest."""
        columns = np.linspace(0, self.fan.detectors - 1, 3)
        sources, rays = source_positions(self.poses), directions(self.poses, columns, rows[:, None])
        length = np.maximum(np.hypot(rays[..., 0], rays[..., 1]), 1e-9)
        to_axis = (self.fan.size - 1) / 2 - sources[:, None, None, :2]
        closest = (to_axis * rays[..., :2]).sum(-1) / length
        ends = closest[..., None] + np.array([-radius, radius]) / self.fan.pixel_size
        heights = sources[:, 2, None, None, None] + ends * (rays[..., 2] / length)[..., None]
        # A ray along the axis would never leave. The object is taken to end one width beyond those that are aimed at.
        aimed = np.median(heights, (1, 2, 3)).clip(-limits.MAX_SLICES, limits.MAX_SLICES)
        low, high = min(np.percentile(aimed, 5), 0), max(np.percentile(aimed, 95), self.slices)
        steep = np.abs(rays[..., 2] / length).max() > 2
        low, high = (1, self.slices - 2) if steep else (low - self.fan.size, high + self.fan.size)
        return heights.clip(low, high).reshape(len(heights), len(rows), -1)


def affine(scales: Sequence[float], offsets: Sequence[float]) -> np.ndarray:
    """The matrix of `scales * p + offsets`, for points p with a 1 at their end."""
    matrix = np.diag([*scales, 1.0])
    matrix[:-1, -1] = offsets
    return matrix


def source_positions(matrices: np.ndarray) -> np.ndarray:
    """(views, 3): each view's source, as (column, row, slice)."""
    return -np.linalg.solve(matrices[..., :3], matrices[..., 3:])[..., 0]


def directions(matrices: np.ndarray, columns: ArrayLike, rows: ArrayLike) -> np.ndarray:
    """(views, ..., 3): the rays to these points of the detector, each as long as a depth of one."""
    points = np.stack(np.broadcast_arrays(columns, rows, 1.0), -1)
    return np.einsum("vij,...j->v...i", np.linalg.inv(matrices[..., :3]), points)


def moved(circle: ConeGeometry, helix: float, lean: float) -> ConeGeometry:
    """The circle's scanner, rising by the length `helix` in each turn, and with the axis leaning by `lean` radians.

    The source passes the circle's own plane in the middle of the scan, and rises from view to view. With a positive
    lean, the end of the axis with the higher slices is nearer to the source.
    """
    if not helix and not lean:
        return circle
    fan, angles = circle.fan, np.array(circle.fan.angles)
    turned = np.abs(np.unwrap(angles) - angles[0]) / (2 * math.pi)
    # In (column, row, slice), where rows run against Y.
    ahead, up = np.column_stack([-np.sin(angles), -np.cos(angles), 0 * angles]), np.array([0.0, 0.0, 1.0])
    in_plane = ahead[:, :, None] * ahead[:, None] + np.outer(up, up)
    across = up[:, None] * ahead[:, None] - ahead[:, :, None] * up
    turns = np.eye(3) + (math.cos(lean) - 1) * in_plane + math.sin(lean) * across
    middle = np.array([(fan.size - 1) / 2, (fan.size - 1) / 2, circle.source_slice])
    risen = middle + np.outer((turned - turned.max() / 2) * helix / fan.pixel_size, up)
    motions = np.tile(np.eye(4), (fan.views, 1, 1))
    motions[:, :3, :3], motions[:, :3, 3] = turns, middle - np.einsum("vij,vj->vi", turns, risen)
    return PosedGeometry.like(circle, circle.matrices() @ motions)


def from_vectors(vectors: ArrayLike, size: int, slices: int, rows: int, detectors: int, pixel: float) -> PosedGeometry:
    """`ConeBeam.from_vectors` explains the arguments."""
    check_range("operator.pixel_size", pixel, 0, above=True)
    for key, count in (("size", size), ("slices", slices), ("rows", rows), ("detectors", detectors)):
        check_range(f"operator.{key}", count, 1, integer=True)
    source, middle, across, down = checked_vectors(vectors).reshape(-1, 4, 3).transpose(1, 0, 2)
    first = middle - (detectors - 1) / 2 * across - (rows - 1) / 2 * down
    inverse = np.linalg.inv(np.stack([across, down, first - source], -1))
    half = (np.array([size, size, slices]) - 1) / 2
    poses = inverse @ np.concatenate(
        [np.tile(pixel * np.eye(3), (len(source), 1, 1)), -(pixel * half + source)[..., None]], 2
    )
    shadow = poses @ [*half, 1]  # of the volume's middle
    if (shadow[:, 2] <= 0).any():
        raise InputError(
            f"In view {shadow[:, 2].argmin()}, the volume lies behind the source. Each row of the vectors must hold "
            "the source, the detector's middle, and its steps to the next column and row."
        )

    # The circle that resembles them turns about the direction in which the rays differ least.
    normals = np.cross(across, down)
    ahead = (middle - source) / np.linalg.norm(middle - source, axis=1, keepdims=True)
    axis = np.linalg.eigh(np.cov(ahead.T, bias=True) + 1e-9 * np.diag([1, 1, 0]))[1][:, 0]
    axis *= np.sign(np.cross(across, ahead).mean(0) @ axis) or 1
    x = np.cross(np.eye(3)[np.abs(axis).argmin()], axis)
    facing = normals * np.sign((normals * ahead).sum(1, keepdims=True))
    angles = np.unwrap(np.arctan2(-facing @ x, facing @ np.cross(axis, x)))
    zoom = max(float(1 / np.median(shadow[:, 2])), 1.0)
    distance = max(float(np.median(np.linalg.norm(source, axis=1))), (size + 2) * pixel / math.sqrt(2))
    center, center_row = np.median(shadow[:, :2] / shadow[:, 2:], 0).clip(0, [detectors - 1, rows - 1]).tolist()
    pitch, row_pitch = (float(np.median(np.linalg.norm(step, axis=1))) for step in (across, down))
    fan = Geometry(size, tuple(angles.tolist()), detectors, center, pixel, pitch, distance, distance * zoom)
    circle = ConeGeometry(fan, slices, half[2], rows, center_row, row_pitch)
    return PosedGeometry.like(circle, poses / shadow[:, 2, None, None])


def checked_vectors(vectors: ArrayLike) -> np.ndarray:
    array = np.asarray(vectors, float)
    if array.ndim != 2 or array.shape[1] != 12 or not len(array) or not np.isfinite(array).all():
        raise InputError(f"The vectors must be twelve finite numbers for each view, but their shape is {array.shape}.")
    axes = np.stack([array[:, 6:9], array[:, 9:], array[:, 3:6] - array[:, :3]], 1)
    if (flat := np.abs(np.linalg.det(axes)) <= 1e-6 * np.linalg.norm(axes, axis=2).prod(1)).any():
        raise InputError(f"In view {flat.argmax()} of the vectors, the detector has no area, or the source lies on it.")
    return array


def upright_detector(geometry: PosedGeometry, halo: int) -> PosedGeometry | None:
    """For each source, a detector with columns along the slices' axis that holds the real one. None if that is such."""
    poses, (width, height) = geometry.poses, (geometry.fan.detectors - 1, geometry.rows - 1)
    scaled = poses / np.abs(poses[:, :, :3]).max(2, keepdims=True)
    skew = scaled[:, 1, 0] * scaled[:, 2, 1] - scaled[:, 1, 1] * scaled[:, 2, 0]
    if np.abs([scaled[:, 0, 2], scaled[:, 2, 2], skew]).max() < 1e-7 and (poses[:, 1, 2] > 0).all():
        return None
    columns, rows = np.array([[0, 0, width, width], [0, height, 0, height]])
    rays = directions(
        poses, [*columns, *(width / 2 + np.array([0, 1, 0]))], [*rows, *(height / 2 + np.array([0, 0, 1]))]
    )
    ahead = rays[:, 4] * [1, 1, 0] / np.hypot(rays[:, 4, :1], rays[:, 4, 1:2])
    frames = np.stack([np.cross(ahead, [0, 0, 1]), np.broadcast_to([0, 0, 1], ahead.shape), ahead], 1)
    places = np.einsum("vij,vkj->vki", frames, rays)
    if (places[..., 2] < 0.2 * np.linalg.norm(rays, axis=-1)).any():
        raise InputError("The cone is too wide for the CPU's projector. Use fewer rows or columns of the detector.")
    places = places[..., :2] / places[..., 2:]
    pitches = np.linalg.norm(places[:, 5:] - places[:, 4:5], axis=1)  # as fine as the real one is in its middle
    low, high = places[:, :4].min(1) / pitches - halo, places[:, :4].max(1) / pitches + halo
    to_pixels = np.stack([affine(1 / pitch, -first) for pitch, first in zip(pitches, low, strict=True)]) @ frames
    upright = np.concatenate([to_pixels, -to_pixels @ source_positions(poses)[..., None]], 2)
    detectors, count = (np.ceil((high - low).max(0)).astype(int) + 1).tolist()
    fan = replace(geometry.fan, detectors=detectors, center=0.0)
    return replace(geometry, fan=fan, rows=count, poses=upright / np.hypot(*rays[:, 4, :2].T)[:, None, None])

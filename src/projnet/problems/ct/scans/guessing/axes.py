"""Test an axis order that was only presumed against the measurements."""

from collections.abc import Iterable
from typing import NamedTuple, NoReturn

import numpy as np

from projnet.errors import InputError
from projnet.io.containers.stored import Stored
from projnet.problems.ct.scans.guessing.order import bands
from projnet.problems.ct.scans.layout import Layout

_ORBIT = 0.08  # the fraction of a centroid's movement that a turning object may leave unexplained
_FAN_SWELL = 0.3  # how much the sum of a view may vary in a fan, where a shadow grows as the object nears the source


class Outlines(NamedTuple):
    """The shadows of some slices, in few numbers."""

    bands: np.ndarray  # (slices, views, a few bands of detectors)
    centroids: np.ndarray  # (slices, views): the column of each shadow's centre of mass
    positions: np.ndarray  # of those slices in the scan

    @classmethod
    def of(cls, sinograms: np.ndarray, positions: Iterable[int]) -> "Outlines":
        mass = np.abs(sinograms)
        centroids = mass @ np.arange(mass.shape[-1]) / np.maximum(mass.sum(-1, dtype=np.float64), 1e-30)
        return cls(bands(sinograms, 12), centroids, np.array(list(positions)))


def check_transposed(name: str, layout: Layout, sinogram: np.ndarray) -> None:
    """Stop if views and detectors seem swapped. Every view sees the same object, so sums along the detector agree."""
    values = np.nan_to_num(sinogram, posinf=0, neginf=0).astype(np.float64)
    sums = values.sum(1)
    as_read = _variation(sums.clip(*np.percentile(sums, [5, 95])), 0)  # a few may be bad views
    if as_read > 0.15 and _variation(values.sum(0), 0) < as_read / 4:
        _refuse(name, layout, "vd")


def check_slices(name: str, layout: Layout, outlines: Outlines, arcs: Iterable[float] = ()) -> None:
    """Stop if views and slices seem swapped. `arcs` are degrees that the views may cover, besides 180 and 360."""
    if _slices_look_like_views(outlines, layout["s"], {180, 360, *arcs}):
        _refuse(name, layout, "vs")


def check_frames(array: Stored, layout: Layout, intensity: bool) -> None:
    """Stop if files that were taken for projections about an upright axis are sinograms, or lie on their side."""
    if min(layout.shape) < 8:
        return
    every, rows = -(-layout["v"] // 16), slice(0, None, -(-layout["s"] // 64))
    frames = np.nan_to_num(layout.read(array, v=slice(0, None, every), s=rows), posinf=0, neginf=0)
    if intensity:
        frames = np.log(np.percentile(frames, 99) / np.maximum(frames, 1e-3 * frames.max() + 1e-30)).clip(0)
    # As an object turns, each plane across the axis keeps its mass.
    by_row, by_column = _variation(frames.sum(2), 1), _variation(frames.sum(0), 0)
    if by_row > 0.1 and by_column < by_row / 4:
        _refuse(array.name, layout, "sd")
    outlines = Outlines.of(frames, range(layout["s"])[rows])
    # In a sinogram, the rows all have one sum, and their centroid swings about the axis.
    swings = _off_orbit(outlines.centroids, outlines.positions, layout["s"], {180, 360}) < _ORBIT
    if swings and _slices_look_like_views(outlines, layout["s"], {180, 360}):
        _refuse(array.name, layout, "vs")


def are_neighbours(one: np.ndarray, other: np.ndarray) -> bool:
    """Whether two sinograms differ no more than each does from itself, two columns further on."""
    if one.shape[1] < 8:
        return False
    return bool(
        np.square(one - other).mean() <= 1.2 * max(np.square(y[:, 2:] - y[:, :-2]).mean() for y in (one, other))
    )


def _refuse(name: str, layout: Layout, swapped: str) -> NoReturn:
    axes, other = layout.axes, layout.axes.translate(str.maketrans(swapped, swapped[::-1]))
    raise InputError(
        f"{name} is {layout.shape}, and its values suggest the axis order {other}, not {axes} "
        f"(s slice, v view, d detector). Set scan.axes={other} or scan.axes={axes}."
    )


def _slices_look_like_views(surveyed: Outlines, slices: int, arcs: set[float]) -> bool:
    """From view to view a shadow swings about the axis and changes its shape, but nearly keeps its sum."""
    outlines, views = surveyed.bands, surveyed.centroids.shape[1]
    if len(outlines) < 6:
        return False
    shape_by_slice, shape_by_view = (_variation(outlines, axis) for axis in (0, 1))
    sum_by_slice, sum_by_view = (_variation(outlines.sum(2), axis) for axis in (0, 1))
    by_view = _off_orbit(surveyed.centroids.T, np.arange(views), views, arcs)
    by_slice = _off_orbit(surveyed.centroids, surveyed.positions, slices, arcs)
    if by_slice < min(_ORBIT, by_view / 3) and by_view > _ORBIT and sum_by_slice < _FAN_SWELL:
        return True
    if by_view < _ORBIT and sum_by_view < _FAN_SWELL:
        return False
    if shape_by_slice < max(0.01, 3 * sum_by_slice):
        return False
    return shape_by_view < shape_by_slice / 4 or sum_by_view > max(0.01, 4 * sum_by_slice)


def _off_orbit(centroids: np.ndarray, positions: np.ndarray, count: int, arcs: set[float]) -> float:
    """The fraction of the centroids' movement along the first axis that no turn explains; 1 if they hardly move."""
    movement = float(np.sqrt(centroids.var(0).mean()))
    if len(positions) < 6 or movement < 0.1:
        return 1.0
    residuals = []
    for arc in arcs:
        harmonics = (1, 2) if abs(arc) > 180 and len(positions) >= 10 else (1,)  # a fan adds the second
        for steps in (count, count - 1):
            phases = np.outer(np.radians(arc) * positions / steps, harmonics)
            basis = np.column_stack([np.ones(len(positions)), np.cos(phases), np.sin(phases)])
            residuals.append(np.std(basis @ np.linalg.lstsq(basis, centroids)[0] - centroids))
    return float(min(residuals)) / movement


def _variation(values: np.ndarray, axis: int) -> float:
    return float(values.std(axis).mean() / (np.abs(values).mean() or 1.0))

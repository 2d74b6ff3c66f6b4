"""Test an axis order that was only presumed against the measurements."""

from collections.abc import Iterable

import numpy as np

from projnet.errors import InputError
from projnet.problems.ct.scans.layout import CONVENTION
from projnet.problems.ct.scans.reader import Scan
from projnet.problems.ct.scans.survey import Survey

_ORBIT = 0.08  # the share of a centroid's movement that a turning object may leave unexplained
_FAN_SWELL = 0.3  # how much the sum of a view may vary in a fan, where a shadow grows as the object nears the source


def check_axes(scan: Scan, surveyed: Survey, arcs: Iterable[float] = ()) -> None:
    """Stop if the views seem to lie along another axis. `arcs` are degrees that they may cover, besides 180 and 360."""
    if scan.layout_reason != CONVENTION:
        return
    example, axes = surveyed.example, scan.layout.axes
    # Every view sees the same object, so sums along the detector agree.
    as_read = _variation(example.sum(1, dtype=np.float64), 0)
    if as_read > 0.15 and _variation(example.sum(0, dtype=np.float64), 0) < as_read / 4:
        other = axes.translate(str.maketrans("vd", "dv"))
    elif _slices_look_like_views(surveyed, scan.layout["s"], {180, 360, *arcs}):
        other = axes.translate(str.maketrans("vs", "sv"))
    else:
        return
    raise InputError(
        f"{scan.name} is {scan.layout.shape}, and its values suggest the axis order {other}, not {axes} "
        f"(s slice, v view, d detector). Set scan.axes={other} or scan.axes={axes}."
    )


def _slices_look_like_views(surveyed: Survey, slices: int, arcs: set[float]) -> bool:
    """From view to view a shadow swings about the axis and changes its shape, but nearly keeps its sum."""
    outlines, views = surveyed.outlines, len(surveyed.example)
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
    """The share of the centroids' movement along the first axis that no turn explains; 1 if they hardly move."""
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

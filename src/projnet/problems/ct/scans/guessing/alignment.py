"""How a cone's detector lies: the lean of the axis's shadow, and the row of the source's plane."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import torch

from projnet.problems.ct.cone.cone_beam import ConeBeam
from projnet.problems.ct.cone.orbit import MAX_TILT, ConeGeometry
from projnet.problems.ct.cone.warping import Warp
from projnet.problems.ct.geometry import is_full_turn
from projnet.problems.ct.scans.guessing.center import binned, to_binned, unexplained
from projnet.problems.ct.tomography import Tomography

_SIDE, _VIEWS = 64, 90  # of the miniature: the most pixels across, and views
_MIRRORED_SIDE = 256  # pixels across the images whose symmetry is tested
_ITERATIONS = 4
_STEPS, _STILL = 8, 0.03  # the most in a search, and the coarse columns of one that ends it
# Of the cost: what a fit must reach to count. tests/problems/ct/cone tries it on upright and on tilted scans.
_BETTER = 0.8


class Overview:
    """What one pass over the rows keeps of a cone-beam scan."""

    def __init__(self, views: int, rows: int, detectors: int) -> None:
        self.moments = np.zeros((2, rows, detectors), np.float32)  # the mean and the deviation over the views
        self.factor = min(math.ceil(max(rows, detectors) / _SIDE), rows, detectors)
        self.views = list(range(0, views, math.ceil(views / _VIEWS)))
        self.miniature = np.zeros((len(self.views), rows // self.factor, detectors // self.factor), np.float32)

    def add(self, row: int, sinogram: np.ndarray) -> None:
        self.moments[:, row] = sinogram.mean(0), sinogram.std(0)
        if row // self.factor < self.miniature.shape[1]:
            self.miniature[:, row // self.factor] += binned(sinogram[self.views], self.factor) / self.factor

    def contrast(self) -> np.ndarray:
        """(rows,): each one's deviation."""
        return np.sqrt(self.moments[0].var(1) + np.square(self.moments[1]).mean(1))


def find_axis(overview: Overview, geometry: ConeGeometry) -> tuple[float, float, bool]:
    """The axis's column at the central row, its tilt, and whether they fit clearly better than an upright axis."""
    errors, unit = (_asymmetry if is_full_turn(geometry.fan.angles) else _inconsistency)(overview, geometry)
    # Gauss-Newton, in units that move the axis's shadow by one coarse column.
    units = unit * np.array([1, 1 / max(geometry.center_row, geometry.rows - geometry.center_row)])
    at = np.array([geometry.fan.center, 0.0])
    here = errors(*at)
    for _ in range(_STEPS):
        slopes = np.stack([errors(*at + 0.1 * way) - here for way in np.diag(units)], 1) / 0.1
        move = np.linalg.lstsq(slopes, -here)[0].clip(-2, 2)
        trial = np.clip(at + move * units, [0, -MAX_TILT], [geometry.fan.detectors - 1, MAX_TILT])
        if np.square(there := errors(*trial)).sum() >= np.square(here).sum():
            break
        at, here = trial, there
        if np.abs(move).max() < _STILL:
            break
    return float(at[0]), float(at[1]), bool(np.square(here).sum() < _BETTER * np.square(errors(at[0], 0.0)).sum())


def find_center_row(overview: Overview, geometry: ConeGeometry, candidates: Sequence[float] = ()) -> float | None:
    """The candidate, or without any the row, with which the views agree best. None if they cannot tell."""
    rows = list(candidates) or np.linspace(0, geometry.rows - 1, 9).tolist()

    def costs_at(rows: Sequence[float]) -> np.ndarray:
        # The column stays on the axis's shadow.
        centres = (geometry.fan.center + math.tan(geometry.tilt) * (row - geometry.center_row) for row in rows)
        trials = (_inconsistency(overview, replace(geometry, center_row=row))[0] for row in rows)
        return np.array([np.square(one(at, geometry.tilt)).mean() for one, at in zip(trials, centres, strict=True)])

    costs = costs_at(rows)
    if costs.min() > (0.98 if candidates else _BETTER) * costs.max():
        return None
    if candidates:
        return rows[costs.argmin()]
    rows = (rows[costs.argmin()] + (rows[1] - rows[0]) * np.linspace(-1, 1, 5)).tolist()
    bend, slope, _ = np.polyfit(rows, costs_at(rows), 2)
    return float(np.clip(-slope / (2 * bend), rows[0], rows[-1])) if bend > 0 else None


Errors = Callable[[float, float], np.ndarray]  # of the axis's column and its tilt


def _asymmetry(overview: Overview, geometry: ConeGeometry) -> tuple[Errors, int]:
    """Over a full turn, each pixel's mean and deviation mirror about the axis's shadow, whatever the object."""
    from scipy.ndimage import gaussian_filter, map_coordinates

    factor = math.ceil(max(overview.moments.shape[1:]) / _MIRRORED_SIDE)
    images = gaussian_filter(overview.moments, (0, 1.5 * factor, 1.5 * factor))
    aspect = geometry.row_pitch / geometry.fan.detector_pitch
    inset = geometry.rows // 32 + 4 * factor  # clear of the edges
    rows = np.arange(inset, geometry.rows - inset, factor) - geometry.center_row
    down, across = np.meshgrid(rows, np.arange(1, 0.9 * geometry.fan.arms[0] - 2 * factor, factor), indexing="ij")

    def errors(center: float, tilt: float) -> np.ndarray:
        cos, sin = math.cos(tilt), math.sin(tilt)
        one, other = (
            [geometry.center_row + cos * down - sin * u / aspect, center + cos * u + sin * down * aspect]
            for u in (across, -across)
        )
        mirrored = [[map_coordinates(image, at, order=1, mode="nearest") for at in (one, other)] for image in images]
        return np.append(np.diff(mirrored, axis=1).ravel(), 0).astype(float) / (images.std() or 1.0)

    return errors, factor


def _inconsistency(overview: Overview, geometry: ConeGeometry) -> tuple[Errors, int]:
    """What a small volume without negative values leaves unexplained of the miniature."""
    from scipy.ndimage import gaussian_filter

    factor = overview.factor
    small = geometry.of_views(overview.views).binned(factor)
    # Smoothed, the views lose nothing by being interpolated, which would favour some tilts.
    y = torch.from_numpy(gaussian_filter(overview.miniature, (0, 1, 1), mode="nearest"))[None]
    reach = 2 * small.fan.field_radius + 1.6 * small.fan.margin * small.fan.ray_spacing
    width = min(reach, 1.3 * (small.fan.source_to_axis or 0))
    pixel = max(small.fan.ray_spacing, width / (2 * _SIDE))
    fan = replace(small.fan, size=max(4, int(width / pixel)), pixel_size=pixel)
    section = Tomography(fan, "square" if fan.margin else "circle", "native")
    upright = replace(small.upright(), fan=fan, source_slice=0.0)
    H = ConeBeam.of(upright, section)
    H = H.part(upright.slices_seen(range(small.rows), H.radius), range(small.rows))
    inner = slice(small.rows // 10, small.rows - small.rows // 10)

    def errors(center: float, tilt: float) -> np.ndarray:
        real = replace(small, fan=replace(small.fan, center=to_binned(center, factor)), tilt=tilt)
        residual = unexplained(Warp(real, small.upright())(y), H, _ITERATIONS)
        return (residual[0, :, inner] / (y.std() + 1e-30)).double().ravel().numpy()

    return errors, factor

"""A miniature of a cone-beam scan, and the tilt of its axis by the symmetry of a full turn."""

import copy
import math
from collections.abc import Callable

import numpy as np

from projnet.problems.ct.cone.orbit import MAX_TILT, ConeGeometry
from projnet.problems.ct.scans.guessing.center import binned

_SIDE = 64  # the most pixels across the miniature
_MIRRORED_SIDE = 256  # pixels across the images whose symmetry is tested
_STILL = 0.03  # units: a step that ends a search
# Of the cost: what a fit must reach to count. tests/problems/ct/cone tries it on sound and on troubled scans.
BETTER = 0.8


class Overview:
    """What one pass over the rows keeps of a cone-beam scan."""

    def __init__(self, views: int, rows: int, detectors: int) -> None:
        self.moments = np.zeros((2, rows, detectors), np.float32)  # the mean and the deviation over the views
        self.factor = min(math.ceil(max(rows, detectors) / _SIDE), rows, detectors)
        self.miniature = np.zeros((views, rows // self.factor, detectors // self.factor), np.float32)

    def add(self, row: int, sinogram: np.ndarray) -> None:
        self.moments[:, row] = sinogram.mean(0), sinogram.std(0)
        if row // self.factor < self.miniature.shape[1]:
            self.miniature[:, row // self.factor] += binned(sinogram, self.factor) / self.factor

    def transposed(self) -> "Overview":
        other = copy.copy(self)
        other.moments, other.miniature = (each.swapaxes(1, 2).copy() for each in (self.moments, self.miniature))
        return other

    def contrast(self) -> np.ndarray:
        """(rows,): each one's deviation."""
        return np.sqrt(self.moments[0].var(1) + np.square(self.moments[1]).mean(1))


def gauss_newton(
    errors: Callable[[np.ndarray], np.ndarray], at: np.ndarray, units: np.ndarray, steps: int = 8
) -> tuple[np.ndarray, np.ndarray]:
    """The values with the least squares of `errors`, and those errors. A step moves each by at most two units."""
    here = errors(at)
    for _ in range(steps):
        slopes = np.stack([errors(at + 0.1 * way) - here for way in np.diag(units)], 1) / 0.1
        move = np.linalg.lstsq(slopes, -here)[0].clip(-2, 2)
        if np.square(there := errors(at + move * units)).sum() >= np.square(here).sum():
            break
        at, here = at + move * units, there
        if np.abs(move).max() < _STILL:
            break
    return at, here


def find_axis(overview: Overview, geometry: ConeGeometry) -> tuple[float, float, bool]:
    """The axis's column at the central row, its tilt, and whether they fit clearly better than an upright axis."""
    errors, unit = _asymmetry(overview, geometry)
    units = unit * np.array([1, 1 / max(geometry.center_row, geometry.rows - geometry.center_row)])
    at, left = gauss_newton(lambda at: errors(*at), np.array([geometry.fan.center, 0.0]), units)
    center, tilt = np.clip(at, [0, -MAX_TILT], [geometry.fan.detectors - 1, MAX_TILT]).tolist()
    return center, tilt, bool(np.square(left).sum() < BETTER * np.square(errors(center, 0.0)).sum())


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

"""The pixels of a picture that say nothing of the object: hot ones, saturated ones, and an empty rim."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

_HOT = 12  # deviations of the noise above the neighbours
_CLIPPED = 1e-3  # of the pixels read the highest value, in a picture that is saturated
_FULL_SCALES = [2**bits - 1 for bits in (10, 11, 12, 14, 15, 16)]  # 8-bit photographs are clipped as a matter of course


class Repair(NamedTuple):
    values: np.ndarray  # with hot pixels and the rim filled in
    inside: tuple[slice, slice] | None  # all but the rim, if there is one
    hot: int
    ceiling: float | None  # the value of saturated pixels, if there are any


def repaired(plane: np.ndarray, psf: np.ndarray) -> Repair:
    """Of one picture (rows, columns), blurred by this PSF in its own pixels."""
    inside = _inside(plane)
    values = plane[inside or ...]
    hot = _hot(values, psf) if min(values.shape) > 8 and min(psf.shape) > 2 else np.zeros(values.shape, bool)
    if hot.any():
        values = np.where(hot, ndimage.median_filter(values, 3, mode="mirror"), values)
    clipped = int(np.sum(values == values.max())) if values.max() in _FULL_SCALES else 0
    if inside:
        values = np.pad(
            values, [(part.start, side - part.stop) for part, side in zip(inside, plane.shape, strict=True)], "edge"
        )
    return Repair(
        values, inside, int(hot.sum()), float(values.max()) if clipped > max(_CLIPPED * values.size, 3) else None
    )


def _inside(plane: np.ndarray) -> tuple[slice, slice] | None:
    """Whole lines of zeros along the edges, beside lines that have none. A blur would have softened such a step."""
    lit = [np.flatnonzero(plane.any(axis)) for axis in (1, 0)]
    if not len(lit[0]):
        return None
    rows, columns = (slice(int(each[0]), int(each[-1]) + 1) for each in lit)
    inner = plane[rows, columns]
    edges = np.concatenate([inner[[0, -1]].ravel(), inner[:, [0, -1]].ravel()])
    return (rows, columns) if plane.size / 4 < inner.size < plane.size and np.mean(edges == 0) < 0.02 else None


def _hot(plane: np.ndarray, psf: np.ndarray) -> np.ndarray:
    """Pixels that stand further above their neighbours than the PSF lets even a point do."""
    ring = np.array([[1, 1, 1], [1, 0, 1], [1, 1, 1]], bool)
    sharpest = psf.max() / max(ndimage.rank_filter(psf, -2, footprint=ring, mode="constant").flat[psf.argmax()], 1e-9)
    around, floor = ndimage.rank_filter(plane, -2, footprint=ring, mode="mirror"), np.percentile(plane[::4, ::4], 2)
    noise = np.median(np.abs(np.diff(plane[::4], 2))) / 1.65
    step = np.diff(np.unique(plane[:: len(plane) // 64 + 1])).min(initial=np.inf)  # few photons come in whole steps
    hot = plane - floor > 2 * sharpest * (around - floor).clip(0) + _HOT * max(noise, step)
    return hot & (hot.mean() < 0.02)

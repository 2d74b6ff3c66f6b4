"""Find the detector column of the rotation axis from one sinogram (views, detectors)."""

import logging

import numpy as np
import torch

from projnet.errors import InputError
from projnet.operators import Operator
from projnet.problems.ct.geometry import is_full_turn
from projnet.problems.ct.scanner import OperatorSettings
from projnet.problems.ct.scans.guessing.consistency import OppositeRays, moment_fit

log = logging.getLogger(__name__)

ENOUGH_OPPOSITES = 0.5  # fraction of the rays
SLACK = 1.5  # steps; the views at the ends of half a turn are one step from facing each other
_DENSE = 30  # views, from which the next can be extrapolated to a fraction of a column
_COARSEST = 64  # columns at the first level of a search
_FINEST = 400  # columns at the last level of the search that reconstructs
_VIEWS = 90  # views that it uses
_ITERATIONS = 12


def find_center(sinogram: np.ndarray, angles: np.ndarray, fan: float = 0.0, truncated: bool = False) -> float:
    """The 0-based column. `angles` are radians; `fan` is the pitch over the source's distance to the detector."""
    if not np.ptp(sinogram) > 0 or sinogram.shape[1] < 8 or len(angles) < 4:
        raise InputError("This scan is too small or empty to find its rotation axis. Give operator.center a number.")
    rays = OppositeRays(sinogram, angles, fan)
    if rays.paired_fraction() > ENOUGH_OPPOSITES:
        return match_opposites(sinogram, angles, fan, truncated)[0]
    if (
        truncated and len(angles) >= _DENSE and rays.paired_fraction(SLACK) > 0
    ):  # the two ends of half a turn face each other
        return match_opposites(sinogram, angles, fan, slack=SLACK)[0]
    if truncated:
        log.warning("In a truncated scan without opposite views, the estimated axis may be off by a few columns.")
    # Without opposite rays, only an image can tell: at the wrong centre no positive one explains the data.
    start = match_opposites(sinogram, angles, fan, slack=SLACK)[0] if truncated else moment_fit(sinogram, angles)[0]
    keep = np.argsort(angles)[:: -(-len(angles) // _VIEWS)]
    return _best_fit(sinogram[keep], angles[keep], fan, start, truncated)


def rough_center(sinogram: np.ndarray, angles: np.ndarray, fan: float, truncated: bool) -> float:
    """Where a search may start, whichever way the scan turned."""
    if not np.ptp(sinogram) > 0 or sinogram.shape[1] < 16 or len(angles) < 8:
        return (sinogram.shape[1] - 1) / 2
    if truncated:
        found = (match_opposites(sinogram, way, fan, is_full_turn(angles), SLACK) for way in (angles, -angles))
        return min(found, key=lambda each: each[1])[0]
    return float(np.clip(moment_fit(sinogram, angles)[0], 0, sinogram.shape[1] - 1))


def match_opposites(
    sinogram: np.ndarray, angles: np.ndarray, fan: float, near_edges: bool = False, slack: float = 0.0
) -> tuple[float, float]:
    """The centre at which opposite rays agree best, and their mismatch there. A half acquisition's is `near_edges`."""
    center, factors = None, _factors(sinogram.shape[1])
    for factor in (factors[1:] or factors) if near_edges else factors:  # a narrow overlap needs finer columns
        small = _smoothed(binned(sinogram, factor))
        rays, last = OppositeRays(small, angles, fan * factor), 2 * (small.shape[1] - 1)
        if center is None:
            unused = min(4, last // 12) if near_edges else last // 12
            twice = np.arange(unused, last - unused + 1)
        else:
            twice = (round(2 * to_binned(center, factor)) + np.arange(-4, 5)).clip(0, last)
        costs = np.array([rays.mismatch(int(candidate), slack) for candidate in twice])
        center = _from_binned(_lowest(twice / 2, costs), factor)
    assert center is not None
    return center, float(costs.min())


def _best_fit(sinogram: np.ndarray, angles: np.ndarray, fan: float, center: float, truncated: bool) -> float:
    factors = _factors(sinogram.shape[1])
    factors = [factor for factor in factors if sinogram.shape[1] / factor <= _FINEST]
    for factor, step in [(factors[0], 1.0), *((factor, 0.4) for factor in factors)]:
        small = _smoothed(binned(sinogram, factor))
        for _ in range(8):  # walk on while the best candidate is the outermost
            middle = float(np.clip(to_binned(center, factor), 0, small.shape[1] - 1))
            shifts = step * np.arange(-2, 3)
            costs = _residuals(small, angles, fan * factor, middle, shifts, truncated)
            center = _from_binned(_lowest(middle + shifts, costs), factor)
            if 0 < costs.argmin() < len(shifts) - 1:
                break
        else:
            raise InputError("No rotation axis fits this scan. Check its angles, or give operator.center a number.")
    return center


def _residuals(
    sinogram: np.ndarray, angles: np.ndarray, fan: float, center: float, shifts: np.ndarray, truncated: bool
) -> np.ndarray:
    """What a non-negative image leaves unexplained, with the axis at each of `center + shifts`."""
    from scipy.ndimage import shift

    columns = sinogram.shape[1]
    size = round(2 * max(center, columns - 1 - center) * (1.5 if truncated else 1)) + 1
    distance = 1 / fan if fan else None  # with the detector moved to the axis, in columns
    size = min(size, int(1.3 * distance)) if distance else size
    H = OperatorSettings(
        size=size, detectors=columns, center=center, source_to_axis=distance, source_to_detector=distance
    ).build(np.angle(np.exp(1j * angles)) if np.ptp(angles) > 4 * np.pi else angles)
    # Moving the data, not the axis, lets one operator serve every candidate.
    y = torch.from_numpy(np.stack([shift(sinogram, (0, -by), mode="nearest") for by in shifts]))
    return _unexplained(y, H, _ITERATIONS).double().square().sum((1, 2)).numpy()


def _unexplained(y: torch.Tensor, H: Operator, iterations: int) -> torch.Tensor:
    """The residual of an image without negative values, after some projected gradient steps."""
    x = H.fbp(y).clamp_min(0)
    for _ in range(iterations):
        x = (x + H.descent(y - H(x), "filtered")).clamp_min(0)
    return y - H(x)


def _factors(columns: int) -> list[int]:
    """Binning factors from coarse to 1."""
    return [2**power for power in range(max(0, (columns // _COARSEST).bit_length() - 1), -1, -1)]


def binned(sinogram: np.ndarray, factor: int) -> np.ndarray:
    columns = sinogram.shape[1] // factor
    return sinogram[:, : columns * factor].reshape(len(sinogram), columns, factor).mean(2)


def _smoothed(sinogram: np.ndarray) -> np.ndarray:
    padded = np.pad(sinogram, ((0, 0), (1, 1)), mode="edge")
    return (padded[:, :-2] + 2 * sinogram + padded[:, 2:]) / 4


def to_binned(column: float, factor: int) -> float:
    return (column + 0.5) / factor - 0.5


def _from_binned(column: float, factor: int) -> float:
    return (column + 0.5) * factor - 0.5


def _lowest(positions: np.ndarray, costs: np.ndarray) -> float:
    """The vertex of the parabola through the lowest cost and its neighbours."""
    best = int(costs.argmin())
    if not 0 < best < len(costs) - 1:
        return float(positions[best])
    before, at, after = costs[best - 1 : best + 2]
    offset = (before - after) / (2 * (before - 2 * at + after) or 1.0)
    return float(positions[best] + offset * (positions[best + 1] - positions[best]))

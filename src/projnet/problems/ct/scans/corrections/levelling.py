"""Bring the air in each view to zero: this undoes a beam that is weak, fades, flickers or drifts, and a black level."""

from dataclasses import dataclass

import numpy as np

from projnet.problems.ct.scans.guessing.air import Air, mean_of_known
from projnet.problems.ct.scans.guessing.order import Neighbours

_NEGLIGIBLE = 0.004  # of the contrast. Such an offset changes FBP's values by 0.3 %, or -50 dB
_NEGLIGIBLE_IF_PROCESSED = 0.01  # whoever took the logarithm has seen to the air; public scans keep up to 0.7 %
_WINDOWS = (1.0, 0.25, 0.06)  # of the scan: ever shorter stretches over which the beam may be smooth


@dataclass(frozen=True)
class Levels:
    middle: np.ndarray  # (views,)
    tilt: np.ndarray  # (views,): the right edge less the left

    def offsets(self, detectors: int) -> np.ndarray:
        """(views, detectors)."""
        return (self.middle[:, None] + self.tilt[:, None] * np.linspace(-0.5, 0.5, detectors)).astype(np.float32)


def fit_levels(sample: np.ndarray, air: Air, neighbours: Neighbours, intensity: bool) -> Levels | None:
    """The simplest course of the air's level in time that explains it. None if no air shows, or if it reads zero."""
    views, negligible = sample.shape[1], (_NEGLIGIBLE if intensity else _NEGLIGIBLE_IF_PROCESSED) * air.contrast
    seen = np.isfinite(air.levels)
    if seen.any(0).mean() < 0.25:
        return None
    # Where the object crosses an edge, its rim or a flat face can be level too. Such levels stray from the others.
    line, crosses = _steady(np.fmin(*air.levels)), seen.mean(1).max() < 0.97
    on_line = np.abs(air.levels - line)[seen] < 3 * air.error + negligible
    # Deep inside a wide object, there are only such levels. So a large offset needs air in nearly all views.
    doubtful = crosses and (seen.any(0).mean() < 0.99 or on_line.mean() < 0.9)
    if doubtful and np.nanmedian(air.levels) > 0.3 * air.contrast:
        return None
    tilt = np.zeros(views)
    if seen.all(0).mean() > 0.5:
        tilt = _course(air.levels[1] - air.levels[0], max(3 * air.error, negligible))
        tilt *= _rms(tilt) > 2 * negligible + air.error
    measured = mean_of_known(air.levels + np.outer([0.5, -0.5], tilt))
    middle = _course(measured, max(1.3 * air.error, negligible / 2))

    # A view's sum changes little, and slowly, with the angle. True levels bring the sums closer to that.
    sums = sample.mean((0, 2), dtype=np.float64)
    before, after = (_rms(np.diff(values[neighbours.order])) for values in (sums, sums - middle))
    helps = after < 0.9 * before or np.std(sums - middle) < 0.8 * np.std(sums)
    jumps = after > 1.5 * before + 2 * air.error + negligible / 2
    if seen.any(0).mean() < 0.7 or jumps or (crosses and not helps):
        level = np.nanquantile(measured, 0.3)
        if np.mean(np.abs(measured - level) < 3 * air.error + 2 * negligible) < 0.25:
            return None
        middle, tilt = np.full(views, level), np.zeros(views)
    elif crosses and on_line.mean() > 0.6 and after > 0.9 * _rms(np.diff((sums - line)[neighbours.order])):
        middle, tilt = line, np.zeros(views)
    # The noise of the flats is the same in every view, so a constant level is not much surer than a single one.
    matters = abs(middle.mean()) > negligible + air.error or middle.std() > negligible + 1.5 * air.error or tilt.any()
    return Levels(middle, tilt) if matters else None


def _course(measured: np.ndarray, tolerance: float) -> np.ndarray:
    """The smoothest curve within `tolerance` of the values, also where they are NaN."""
    times, known = np.arange(len(measured)), np.isfinite(measured)
    if _rms(measured[known] - (constant := np.median(measured[known]))) <= tolerance:
        return np.full(len(measured), constant)
    from scipy.signal import savgol_filter  # slow to import

    filled = np.interp(times, times[known], measured[known])
    for fraction in _WINDOWS:
        if (window := int(fraction * len(measured) - 1) | 1) >= 5:
            smooth = savgol_filter(filled, window, 2)
            if _rms((smooth - measured)[known]) <= tolerance:
                return smooth
    return filled


def _steady(measured: np.ndarray) -> np.ndarray:
    """The straight line through most of the values that are not NaN (Theil's method)."""
    times = np.flatnonzero(np.isfinite(measured))
    early, late = times[: len(times) // 2], times[len(times) - len(times) // 2 :]
    slope = np.median((measured[late] - measured[early]) / (late - early)) if len(early) else 0.0
    return np.median(measured[times] - slope * times) + slope * np.arange(len(measured))


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.square(values))))

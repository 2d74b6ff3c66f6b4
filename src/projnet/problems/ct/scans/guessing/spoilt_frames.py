"""Which flat and dark frames are spoilt, and whether the beam changed between them.

`profiles` are (frames, bands): each frame's mean over a few bands of columns, in which noise is negligible.
"""

from collections.abc import Sequence

import numpy as np

_DEVIATIONS = 6  # median deviations, which is four standard deviations of normal noise
_LIT = 0.005  # of the beam: in one dark of five, this shifts a line integral of 3 by 0.02
_MISSHAPEN = 0.03  # a flat's departure from the others' shape; less than this vanishes in the mean
_NO_BEAM = 0.3  # of a usual flat; sources flicker and fade by far less
_SHADOW = 0.1  # a line integral; the middle of a beam does not fade by a tenth while its edges stay
_CHANGED = 0.004  # a change of the beam that is worth the noise of using fewer flats at a time


def spoilt_darks(profiles: np.ndarray, brightness: float) -> np.ndarray:
    """Darks that saw some of the beam, even if most did, and lost frames among sound ones."""
    levels = np.sort(profiles, 1)[:, : max(1, profiles.shape[1] - 1)].mean(1)  # one band alone is a stray hit
    usual = np.quantile(levels, 0.5, method="lower")
    if usual - levels.min() > 0.1 * brightness and levels.min() > 0:
        usual = levels.min()
    deviations = np.abs(levels - usual)
    return deviations > max(_DEVIATIONS * np.quantile(deviations, 0.3, method="lower"), _LIT * (brightness - usual), 0)


def spoilt_flats(profiles: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Flats without beam, and those that differ from the others of their time, as when the object is still in view."""
    logs = _logs(profiles)
    levels = logs.mean(1)
    spoilt = levels < np.quantile(levels, 0.75, method="lower" if len(levels) > 2 else "higher") + np.log(_NO_BEAM)
    # A shadow shows against the brightest flat, even if half of the flats have it. One band alone is a stray hit.
    darker = logs[np.argmax(np.sort(logs, 1)[:, : max(1, logs.shape[1] - 1)].mean(1))] - logs
    depth, edges = np.sort(darker, 1)[:, -2:].min(1) - darker.min(1), darker[:, [0, -1]].max(1) - darker.min(1)
    spoilt |= (depth > _SHADOW) & (edges < 0.3 * depth) & (np.abs(darker.min(1)) < 0.1 * depth)
    for time in np.unique(times[~spoilt]):
        group = np.flatnonzero((times == time) & ~spoilt)
        ranked = np.sort(np.abs(logs[group] - np.median(logs[group], 0)), 1)
        deviations = ranked[:, -2:].min(1)  # one band alone is a stray hit
        spoilt[group] = deviations > max(_DEVIATIONS * np.median(deviations), _MISSHAPEN)
    return spoilt


def changed_at(profiles: np.ndarray) -> int:
    """Where undated flats change once and for all, as if the scan lay between them; else 0."""
    logs = _logs(profiles)
    if len(logs) < 4:
        return 0
    steps = np.abs(np.diff(logs, axis=0)).max(1)
    first_after = int(steps.argmax()) + 1
    # A few odd frames at one end are outliers, not a second set.
    balanced = min(first_after, len(logs) - first_after) >= max(2, 0.4 * len(logs))
    return first_after if balanced and steps.max() > 3 * np.sort(steps)[-2] + _CHANGED else 0


def differ(groups: Sequence[np.ndarray]) -> bool:
    """Whether sets of flats differ by more than the frames within them lead one to expect."""
    means = np.array([_logs(group).mean(0) for group in groups])
    errors = [_logs(group).var(0).mean() / max(len(group) - 1, 1) for group in groups]
    return bool(np.sqrt(np.mean(np.ptp(means, axis=0) ** 2)) > max(_CHANGED, 3 * np.sqrt(np.sum(errors))))


def stray_hits(highest: np.ndarray, others: np.ndarray, brightness: float) -> np.ndarray:
    """Pixels whose highest value lies too far above the mean of their others to be noise, and far enough to matter."""
    excess = highest - others
    scaled = excess / np.sqrt(np.maximum(others, 1e-6 * brightness))  # counting noise grows as the root
    # Even with two frames, ten times the median excess is over six standard deviations.
    return (scaled > 10 * np.median(np.nan_to_num(scaled))) & (excess > 0.05 * np.maximum(others, 0.4 * brightness))


def _logs(profiles: np.ndarray) -> np.ndarray:
    values = np.nan_to_num(profiles, posinf=0)
    return np.log(np.maximum(values, 1e-3 * values.max() + 1e-30))

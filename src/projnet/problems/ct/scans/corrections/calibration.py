"""The flat and the dark field, from frames of which some may be spoilt and between which the beam may have changed."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from projnet.problems.ct.scans.guessing.order import bands
from projnet.problems.ct.scans.guessing.spoilt_frames import changed_at, differ, spoilt_darks, spoilt_flats, stray_hits
from projnet.problems.ct.scans.options import counted, listing


class Exposure(NamedTuple):
    read: Callable[[], np.ndarray]  # (slices or 1, 1, detectors)
    time: float | None  # how many views were taken before it, if the file says


@dataclass(frozen=True)
class Field:
    """What the detector reads without the object, at one time or several."""

    means: np.ndarray  # (slices or 1, times, detectors)
    times: tuple[float, ...] = (0.0,)
    note: str = ""  # what was done beyond a plain mean
    std: float | None = None  # of one frame's noise, if there are several

    @classmethod
    def uniform(cls, value: float) -> "Field":
        return cls(np.full((1, 1, 1), value, np.float32))

    def at(self, rows: np.ndarray, views: int) -> np.ndarray:
        """(rows or 1, views or 1, detectors): linear in time between the means."""
        means = self.means[rows] if len(self.means) > 1 else self.means
        if len(self.times) == 1:
            return means
        weights = [np.interp(np.arange(views) + 0.5, self.times, one) for one in np.eye(len(self.times))]
        return np.array(weights, np.float32).T @ means


def calibrate(
    role: str, exposures: Sequence[Exposure], views: int, brightness: float, *, outliers: bool, drift: bool
) -> Field:
    """The field of flat or dark frames. `brightness` is that of the scan's brighter pixels."""
    profiles = np.array([bands(exposure.read().mean((0, 1))) for exposure in exposures])
    times = np.array([min(exposure.time or 0.0, views) for exposure in exposures])
    undated = all(exposure.time is None for exposure in exposures)
    if role == "flat" and undated and (first_after := changed_at(profiles)):
        times[first_after:] = views

    spoilt = np.zeros(len(exposures), bool)
    if outliers:
        spoilt = spoilt_flats(profiles, times) if role == "flat" else spoilt_darks(profiles, brightness)
    groups = {float(time): np.flatnonzero((times == time) & ~spoilt) for time in np.unique(times[~spoilt])}
    if role == "dark" or not drift or not differ([profiles[group] for group in groups.values()]):
        groups = {0.0: np.flatnonzero(~spoilt)}

    means, hits = zip(
        *(_mean([exposures[i] for i in one.tolist()], brightness, outliers) for one in groups.values()), strict=True
    )
    left_out = [listing("frame", np.flatnonzero(spoilt))] if spoilt.any() else []
    left_out += [counted(sum(hits), "stray hit")] * any(hits)
    notes = [f"without {' and '.join(left_out)} (scan.outliers)"] * bool(left_out)
    notes += [f"{len(groups)} sets interpolated in time (scan.drift)"] * (len(groups) > 1)
    note, sound = "".join(f"; {note}" for note in notes), [exposures[i] for i in np.flatnonzero(~spoilt)[:2].tolist()]
    return Field(np.concatenate(np.broadcast_arrays(*means), 1), tuple(groups), note, _noise(sound))


def _noise(exposures: Sequence[Exposure]) -> float | None:
    """From two frames, whose difference has twice the variance. Its median is a change of the beam."""
    if len(exposures) < 2:
        return None
    change = exposures[0].read().astype(np.float32) - exposures[1].read()
    return float(np.nanmedian(np.abs(change - np.nanmedian(change))) / (0.6745 * np.sqrt(2))) or None


def _mean(exposures: Sequence[Exposure], brightness: float, outliers: bool) -> tuple[np.ndarray, int]:
    """The mean, and at how many pixels it leaves out the highest value. Only one frame is in memory at a time."""
    total, highest, count = np.zeros((1, 1, 1)), np.full((1, 1, 1), -np.inf), len(exposures)
    for exposure in exposures:
        frame = exposure.read()
        total, highest = total + frame, np.maximum(highest, frame)
    if count == 1 or not outliers:
        return (total / count).astype(np.float32), 0
    with np.errstate(invalid="ignore"):
        others = (total - highest) / (count - 1)
        hit = stray_hits(highest, others, brightness)
    return np.where(hit, others, total / count).astype(np.float32), int(hit.sum())

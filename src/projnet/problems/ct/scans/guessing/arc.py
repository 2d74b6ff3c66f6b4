"""The arc of a scan without angles, and whether its last view repeats the first.

`kept` numbers the rows of the sinogram among the scan's `views`, of which some may have been dropped.
"""

from itertools import pairwise

import numpy as np

from projnet.errors import InputError
from projnet.problems.ct.scans.guessing.center import match_opposites
from projnet.problems.ct.scans.guessing.consistency import moment_fit, moment_misfit

_BLUR = 1.2  # columns
_EVIDENT = 15  # without a repeat, 70 generated scans gave at most 8, save one of thin plates in few views


def steps(arc: float, endpoint: bool, views: int, kept: np.ndarray) -> np.ndarray:
    """Radians, for an arc in degrees."""
    return np.linspace(0, np.radians(arc), views, endpoint=endpoint)[kept]


def arc_by_moments(sinogram: np.ndarray, views: int, kept: np.ndarray, angles: np.ndarray) -> tuple[float, bool] | None:
    """The arc and end point that fit a whole parallel shadow's movement far better than `angles`, if any do."""
    if len(kept) < 8:
        return None
    fits = {
        (arc, endpoint): moment_fit(sinogram, steps(arc, endpoint, views, kept))[1]
        for arc in (180.0, 360.0)
        for endpoint in (False, True)
    }
    best = min(fits, key=fits.__getitem__)
    return best if moment_fit(sinogram, angles)[1] > 4 * fits[best] + 0.02 else None


def endpoint_evidence(sinogram: np.ndarray, arc: float, views: int, kept: np.ndarray) -> float:
    """How much better a whole parallel shadow fits the arc with its end than without."""
    if sinogram.var(0).mean() < 1e-3 * sinogram.var():  # a centred disc fits any angles
        return 0.0
    without, with_end = (moment_misfit(sinogram, steps(arc, endpoint, views, kept)) for endpoint in (False, True))
    return without - with_end


def is_closed(sinogram: np.ndarray) -> bool:
    """Whether the last view could lie next to the first, as in a full turn."""
    if len(sinogram) < 30 or sinogram.shape[1] < 16:
        return True
    step = float(np.diff(sinogram, axis=0).var(1).max())
    return float((sinogram[-1] - sinogram[0]).var()) <= max(6 * step, 0.3 * float(sinogram.var(0).mean()))


def not_closed(name: str) -> InputError:
    return InputError(
        f"{name} has no angles, and its views do not close a full turn. "
        "Set operator.arc to the degrees that it covers, or give scan.angles."
    )


def has_opposites(sinogram: np.ndarray, views: int, kept: np.ndarray) -> bool:
    """Whether the second half of a parallel scan mirrors the first, and does not merely repeat it."""
    if len(kept) < 30 or sinogram.shape[1] < 16:
        return False
    if (sinogram[-1] - sinogram[0]).var() > 2 * np.diff(sinogram, axis=0).var(1).max():
        return False
    from scipy.ndimage import gaussian_filter, map_coordinates

    smooth, last = gaussian_filter(sinogram, 1.0, mode="nearest"), sinogram.shape[1] - 1

    def at(numbers: np.ndarray, columns: np.ndarray) -> np.ndarray:
        rows = np.interp(numbers, kept, np.arange(len(kept)))
        return map_coordinates(smooth, np.broadcast_arrays(rows[:, None], columns), order=1, mode="nearest")

    for endpoint in (False, True):
        center = match_opposites(sinogram, steps(360, endpoint, views, kept), 0.0, near_edges=True)[0]
        near, half = max(1, int(min(center, last - center)) - 1), (views - endpoint) / 2
        early, offsets = np.linspace(2, half - 3, 60), np.arange(-near, near + 1)
        ours = at(early, center + offsets)
        mirrored, plain = (np.mean((ours - at(early + half, center + way * offsets)) ** 2) for way in (-1, 1))
        # Half a turn of a square repeats itself too, but there the plain views match as well as the mirrored ones.
        if mirrored < 0.2 * min(plain, 2 * ours.var(0).mean()) - 1e-6 * smooth.var():
            return True
    return False


def ends_where_it_began(sinogram: np.ndarray, center: float | None, evidence: float = 0.0) -> bool:
    """Whether the last view is the first again: as it is, or after half a turn, mirrored about `center`.

    A repeat differs by noise alone, and the view before a repeat by one step of the object's movement.
    `evidence` is that of the moments, which hear all views and so see through more noise.
    """
    from scipy.ndimage import gaussian_filter1d, map_coordinates

    if len(sinogram) < 8 or (detectors := sinogram.shape[1]) < 16:
        return False
    # Smoothing takes out the aliasing, which differs between a view and its mirror image.
    start, end = (
        gaussian_filter1d(part.astype(float), _BLUR, mode="nearest") for part in (sinogram[:4], sinogram[-4:])
    )
    columns = np.arange(detectors)
    again = columns if center is None else 2 * center - columns
    inside = (np.minimum(again, columns) >= 2) & (np.maximum(again, columns) <= detectors - 3)
    if inside.sum() < 12:
        return False
    start, end = np.array([map_coordinates(view, [again[inside]], mode="nearest") for view in start]), end[:, inside]

    def change(one: np.ndarray, other: np.ndarray) -> np.ndarray:
        """A change of level is the beam's, and a shift may be an error of the centre, so neither counts."""
        shift, moved = 0.0, other
        for _ in range(0 if center is None else 8):
            slope = np.gradient(one + moved) / 2
            shift -= (moved - one) @ (slope - slope.mean()) / (slope.var() * len(slope) + 1e-30)
            moved = map_coordinates(other, [np.arange(len(other)) + shift], mode="nearest")
        return moved - one - np.mean(moved - one)

    gap, usual = change(end[-1], start[0]), [change(*pair).var() for part in (start, end) for pair in pairwise(part)]
    if evidence > _EVIDENT and gap.var() < 1.5 * np.median(usual):
        return True
    if evidence < -_EVIDENT or min(usual) < 1e-7 * end.var() or gap.var() > np.median(usual):
        return False
    # By chance, a short view's noise can be half of another's, and one wide step a fifth of the next.
    if gap.var() < min(0.5, 0.03 * np.sqrt(inside.sum()), len(sinogram) / 200) * min(usual):
        return True
    # Where noise is stronger than a step, measure the gap in steps. Without a repeat, these views are 3 and 5 apart.
    step = (change(end[-2], start[1]) + change(end[-3], start[2])) / 8
    size = gap @ step / (step @ step)
    error = np.sqrt((gap - size * step).var() * 2 * np.sqrt(np.pi) * _BLUR / (step @ step))
    return bool(len(sinogram) >= 40 and size < 0.5 and size + 3.5 * error < 1)

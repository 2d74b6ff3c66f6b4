"""Take the logarithm, find the values that measured nothing, and fill those in for the direct inverse."""

import numpy as np

_DIMMEST = 1e-6  # transmission; below this a pixel has measured nothing
_DARK = 3.0  # a line integral. Pixels without counts beside such ones are starved, not broken
_SHADED, _LIT = 0.2, 0.9  # of the brightness further in
_FULL_SCALES = [float(np.float32(2**bits - 1)) for bits in (8, 10, 12, 14, 16, 31, 32)]


def line_integrals(counts: np.ndarray, flat: np.ndarray, dark: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """-log of the transmission, and which pixels have none."""
    with np.errstate(all="ignore"):
        transmission = (counts - dark) / (flat - dark)
        responsive = _responsive((flat - dark).mean(1, keepdims=True))
        dead = ~(np.isfinite(transmission) & (transmission > _DIMMEST) & responsive)
        dead |= _broken_columns(counts, dead)[:, None]
        return -np.log(np.where(dead, 1, transmission), dtype=np.float32), dead


def bridge(sinograms: np.ndarray, invalid: np.ndarray) -> None:
    """Draw a straight line across each run of invalid values in a view, in place."""
    columns = np.arange(sinograms.shape[-1])
    for row in zip(*np.nonzero(invalid.any(-1) & ~invalid.all(-1)), strict=True):
        bad = invalid[row]
        sinograms[row][bad] = np.interp(columns[bad], columns[~bad], sinograms[row][~bad])


def starved(sinogram: np.ndarray, dead: np.ndarray) -> np.ndarray:
    """Of one bridged slice's dead values, those that lie in the shadow of something opaque."""
    runs = in_runs(passing := dead & (dead.mean(0) < 0.9))
    return passing & (runs.any() and np.mean(sinogram[runs] > _DARK) > 0.1)


def in_runs(mask: np.ndarray) -> np.ndarray:
    """Without the values that stand alone along the last axis."""
    pairs = np.pad(mask[..., 1:] & mask[..., :-1], [(0, 0)] * (mask.ndim - 1) + [(1, 1)])
    return pairs[..., 1:] | pairs[..., :-1]


def full_scale(counts: np.ndarray) -> float:
    """The largest number that the detector gives, if these whole numbers reach it. Otherwise infinity."""
    return top if (top := float(counts.max())) in _FULL_SCALES else np.inf


def unshaded(frames: np.ndarray) -> tuple[slice, slice]:
    """The rows and columns of intensities (rows, some views, detectors) that a collimator leaves lit.

    A stage can darken the outer rows too, so they count as shaded only if columns are.
    """
    brightest = np.nan_to_num(frames, posinf=0).max(1)

    def lit(profile: np.ndarray) -> slice:
        widths = []
        for inwards in (profile[: len(profile) // 8 + 1], profile[::-1][: len(profile) // 8 + 1]):
            widths.append(int(np.argmax(inwards > _LIT * inwards.max())) * (inwards[0] < _SHADED * inwards.max()))
        return slice(widths[0], len(profile) - widths[1])

    rows, columns = (lit(np.percentile(brightest, 80, axis)) for axis in (1, 0))
    return slice(0, len(frames)) if columns == slice(0, frames.shape[-1]) else rows, columns


def _responsive(gain: np.ndarray) -> np.ndarray:
    """Pixels that answer the beam. A dead one still has dark noise, so its gain is near zero, not zero."""
    padded = np.pad(np.nan_to_num(gain), ((0, 0), (0, 0), (5, 5)), mode="reflect")
    around = np.median(np.lib.stride_tricks.sliding_window_view(padded, 11, -1), -1)
    return gain > np.maximum(0.05 * around, 0)


def _broken_columns(counts: np.ndarray, dead: np.ndarray) -> np.ndarray:
    """(slices, detectors): columns that often drop out, or never change, while both their neighbours work."""

    def alone(faulty: np.ndarray, sound: np.ndarray) -> np.ndarray:
        sound = np.pad(sound, ((0, 0), (1, 1)))
        return faulty & sound[:, :-2] & sound[:, 2:]

    fraction = dead.mean(-2)
    changing = (np.diff(counts, axis=-2) != 0).mean(-2)
    return alone(fraction > 0.05, fraction == 0) | alone(changing == 0, changing > 0.5)

"""Take the logarithm, and fill in the pixels that have none."""

import numpy as np

_DIMMEST = 1e-6  # transmission; below this a pixel has measured nothing


def line_integrals(counts: np.ndarray, flat: np.ndarray, dark: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """-log of the transmission, with dead pixels filled in from their neighbours; and which pixels those were."""
    with np.errstate(all="ignore"):
        transmission = (counts - dark) / (flat - dark)
        responsive = _responsive((flat - dark).mean(1, keepdims=True))
        dead = ~(np.isfinite(transmission) & (transmission > _DIMMEST) & responsive)
        dead |= _broken_columns(counts, dead)[:, None]
        sinograms = -np.log(np.where(dead, 1, transmission), dtype=np.float32)
    columns = np.arange(counts.shape[-1])
    for row in zip(*np.nonzero(dead.any(-1) & ~dead.all(-1)), strict=True):
        bad = dead[row]
        sinograms[row][bad] = np.interp(columns[bad], columns[~bad], sinograms[row][~bad])
    return sinograms, dead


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

"""From what a detector counted to line integrals. Arrays are (slices, views, detectors)."""

import numpy as np

_DIMMEST = 1e-6  # transmission; below this a pixel has measured nothing


def classify(sample: np.ndarray, *, integer: bool, presume_line_integrals: bool) -> str | None:
    """`intensity` if the detector's edges are its brightest part, `line_integrals` if they are near zero, or None."""
    values = np.nan_to_num(sample.reshape(-1, sample.shape[-1]).astype(np.float64), nan=0, posinf=0, neginf=0)
    if not values.any():
        return "line_integrals"
    profile, width = values.mean(0), _edge_width(sample)
    edges = sorted((values[:, :width], values[:, -width:]), key=np.median)
    dim, bright = (float(np.median(edge)) for edge in edges)
    top, mean = float(np.percentile(profile, 95)), float(profile.mean())
    error = 4 * edges[1].std() / np.sqrt(edges[1].size) + 1e-6 * abs(bright)
    counts = integer or top > 30

    if mean < -0.25 * values.std() and mean < dim:  # a logarithm without its minus sign
        return None
    if abs(dim) < 0.1 * np.percentile(values, 99.9) and mean > dim:
        # Counts also fall to zero at the edges, behind a collimator, but they are highest right beside it.
        hollow = profile[len(profile) // 2] < 0.9 * top and top > 0.8 * np.percentile(values, 99)
        suspect = counts and (hollow or bright > 0.8 * top)
        return "line_integrals" if not suspect or (presume_line_integrals and not integer) else None
    if bright > 0.85 * top and mean < bright - error:
        return "intensity" if counts or 0.8 < bright < 1.25 else None
    return "line_integrals" if not integer and (presume_line_integrals or (not counts and bright < 0.5 * top)) else None


def open_beam(sample: np.ndarray) -> tuple[float, bool]:
    """The intensity without an object, and whether an edge of the detector plainly sees it."""
    width = _edge_width(sample)
    dim, bright = sorted(float(np.nanmedian(edge)) for edge in (sample[..., :width], sample[..., -width:]))
    if bright < 0.85 * np.nanpercentile(sample, 95):
        return float(np.nanpercentile(sample, 99)), False
    return (dim + bright) / 2 if dim > 0.98 * bright else bright, True


def line_integrals(counts: np.ndarray, flat: np.ndarray, dark: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """-log of the transmission, with dead pixels filled in from their neighbours; and which pixels those were."""
    with np.errstate(all="ignore"):
        transmission = (counts - dark) / (flat - dark)
        dead = ~(np.isfinite(transmission) & (transmission > _DIMMEST) & _responsive(flat - dark))
        dead |= _broken_columns(counts, dead)[:, None]
        sinograms = -np.log(np.where(dead, 1, transmission), dtype=np.float32)
    columns = np.arange(counts.shape[-1])
    for row in zip(*np.nonzero(dead.any(-1) & ~dead.all(-1)), strict=True):
        bad = dead[row]
        sinograms[row][bad] = np.interp(columns[bad], columns[~bad], sinograms[row][~bad])
    return sinograms, dead


def remove_stripes(sinograms: np.ndarray, width: int) -> np.ndarray:
    """Sort each column along the views, take a median across columns, and unsort (Vo et al., Opt. Express 2018)."""
    from scipy.ndimage import median_filter

    order = np.argsort(sinograms, axis=-2, kind="stable")
    ranked = np.take_along_axis(sinograms, order, -2)

    def excess(values: np.ndarray) -> np.ndarray:
        return values - median_filter(values, size=(1, 1, 2 * width + 1), mode="nearest")

    def lasting(errors: np.ndarray) -> np.ndarray:
        # A column's error changes slowly with the signal. What affects only a few ranks is an edge of the object.
        return median_filter(errors, size=(1, min(sinograms.shape[-2] // 8, 40) | 1, 1), mode="mirror")

    # Sorting makes ridges of its own where two shadows meet. A true stripe stands out before sorting too.
    plain = lasting(np.take_along_axis(excess(sinograms), order, -2))
    errors = lasting(excess(ranked)).clip(np.minimum(plain, 0), np.maximum(plain, 0))
    result = np.empty_like(sinograms)
    np.put_along_axis(result, order, ranked - errors, -2)
    return result


def _edge_width(sample: np.ndarray) -> int:
    return max(1, sample.shape[-1] // 32)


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

    share = dead.mean(-2)
    changing = (np.diff(counts, axis=-2) != 0).mean(-2)
    return alone(share > 0.05, share == 0) | alone(changing == 0, changing > 0.5)

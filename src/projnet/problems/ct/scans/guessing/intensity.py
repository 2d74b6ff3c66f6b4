"""Whether a scan holds intensities or line integrals, and how bright its open beam is."""

import numpy as np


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


def _edge_width(sample: np.ndarray) -> int:
    return max(1, sample.shape[-1] // 32)

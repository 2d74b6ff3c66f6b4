"""The open beam across a cone's detector, from the air beside the object, for frames that come without a flat."""

import numpy as np

_UNEVEN = 0.01  # in the logarithm: a beam that varies less is taken to be even
_SMOOTH = 0.015  # the air may differ so much from the fitted surface
_ALIKE = 0.25  # and the two edges so much from each other


def beam_profile(frames: np.ndarray) -> np.ndarray | None:
    """(rows, detectors) for intensities (rows, some views, detectors); None unless both edges show an uneven beam.

    A beam slopes, and falls off with the distance from its middle. The edges show that fall only along the rows, and
    it is taken to be the same across them.
    """
    rows, _, columns = frames.shape
    if rows < 16 or columns < 32:
        return None
    width, scale = columns // 32, max(rows, columns) / 2
    edges = np.stack([np.median(edge, (1, 2)) for edge in (frames[..., :width], frames[..., -width:])], 1)
    if not (edges > 0).mean() > 0.9:
        return None
    down, across = (np.arange(rows) - (rows - 1) / 2) / scale, (np.arange(columns) - (columns - 1) / 2) / scale

    def terms(u: np.ndarray) -> np.ndarray:
        return np.stack(np.broadcast_arrays(1.0, u, down[:, None], u**2 + down[:, None] ** 2), -1)

    basis, level = terms(np.array([across[:width].mean(), across[-width:].mean()])), np.log(np.fmax(edges, 1e-30))
    is_air = level > np.percentile(level, 90) - 2 * _ALIKE
    for _ in range(10):  # a holder or the object darkens some rows, so those below the surface are left out
        weights = np.linalg.lstsq(basis[is_air], level[is_air])[0]
        if weights[3] > 0:
            weights = np.append(np.linalg.lstsq(basis[is_air][:, :3], level[is_air])[0], 0)
        errors = level - basis @ weights
        is_air = errors > -max(2 * errors[is_air].std(), 0.002)
    surface = terms(across) @ weights
    plain = is_air.mean(0).min() > 0.6 and errors[is_air].std() < _SMOOTH and abs(weights[1]) < _ALIKE / 2
    return np.exp(surface).astype(np.float32) if plain and np.ptp(surface) > _UNEVEN else None

"""Fit an image into a square of another size without changing its proportions."""

import math

import numpy as np


def fit_square(image: np.ndarray, size: int, spacing: tuple[float, float] = (1.0, 1.0)) -> np.ndarray:
    """Scale the physically longer side to `size` pixels and pad the other with air.

    `spacing` is the distance between rows, then between columns.
    """
    extents = [count * step for count, step in zip(image.shape, spacing, strict=True)]
    for extent in extents:
        image = _resample_rows(image, size, size * (extent / max(extents))).T
    return np.ascontiguousarray(image, np.float32)


def _resample_rows(image: np.ndarray, size: int, extent: float) -> np.ndarray:
    """Spread the rows over `extent` of `size` output rows. The extent is not rounded, which would stretch the image."""
    count = len(image)
    if count == size and extent > size - 0.01:
        return image
    step = count / extent  # input rows per output row
    width = min(max(step, 1.0), count)  # the triangle widens when shrinking, against aliasing
    edges = np.arange(size) - (size - extent + 1e-6) // 2  # a whole offset keeps an unscaled image sharp
    centers = ((edges + 0.5) * step - 0.5).clip(-0.5, count - 0.5)[:, None]
    taps = np.floor(centers) + np.arange(1 - math.ceil(width), math.ceil(width) + 1)
    weights = np.maximum(1 - np.abs(taps - centers) / width, 0)
    covered = (np.minimum(edges + 1, extent) - np.maximum(edges, 0)).clip(0, 1)
    weights = (weights * (covered / weights.sum(1))[:, None]).astype(np.float32)
    rows = taps.astype(int).clip(0, count - 1)
    image = np.ascontiguousarray(image)
    result = np.zeros((size, image.shape[1]), np.float32)
    for tap in range(rows.shape[1]):
        result += weights[:, tap, None] * image[rows[:, tap]]
    return result

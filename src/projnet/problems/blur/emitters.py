"""Fluorescence on a dark ground: points, beads and filaments, whose brightness spans orders of magnitude."""

import math

import numpy as np

from projnet.seeding import log_uniform

_DENSITIES = (5e-4, 1e-2)  # emitters for each pixel
_FILAMENTS, _CELL = 0.3, 0.3  # the fractions of pictures with filaments, and with a cell's glow behind the emitters


def emitters(size: int, rng: np.random.Generator) -> np.ndarray:
    """A (size, size) picture from 0 to 1."""
    from scipy.ndimage import gaussian_filter  # slow to import

    count = max(round(size**2 * log_uniform(_DENSITIES, rng)), 3)
    places, light = rng.uniform(0, size - 1, (2, count)), log_uniform((1.5, 100), rng) ** -rng.random(count)
    kind = rng.choice(["centred", "anywhere", "wide"], p=[0.45, 0.25, 0.3])  # a point, on its pixel's centre or not
    image = _splatted(places.round() if kind == "centred" else places, light, size)
    if kind == "wide":
        image = gaussian_filter(image, log_uniform((0.5, 2.5), rng))
    if rng.random() < _FILAMENTS:
        curves = sum(_filament(size, rng) for _ in range(rng.integers(2, 12)))
        curves = gaussian_filter(curves, rng.uniform(0.3, 1.2))
        image += curves * image.max() / max(curves.max(), 1e-6) * log_uniform((0.03, 2), rng)
    if rng.random() < _CELL:
        field = gaussian_filter(rng.standard_normal(image.shape), size * rng.uniform(0.04, 0.15))
        cell = (field / field.std() * log_uniform((0.5, 10), rng)).clip(0, 1)
        image += cell * image.mean() * log_uniform((0.5, 20), rng)
    image += image.mean() * log_uniform((0.01, 3), rng)
    return (image / image.max()).astype(np.float32)


def _filament(size: int, rng: np.random.Generator) -> np.ndarray:
    """A curve whose direction wanders, in steps of half a pixel."""
    steps = round(2 * size * rng.uniform(0.3, 1.5))
    bends = rng.normal(rng.normal(0, 0.01), log_uniform((0.01, 0.08), rng), steps)
    angles = rng.uniform(0, 2 * math.pi) + bends.cumsum()
    path = np.stack([np.sin(angles), np.cos(angles)]).cumsum(1) / 2
    path += rng.uniform(0, size, (2, 1)) - path.mean(1, keepdims=True)
    path = path[:, ((path >= 0) & (path <= size - 1)).all(0)]
    return _splatted(path, np.full(path.shape[1], log_uniform((0.2, 1), rng)), size)


def _splatted(places: np.ndarray, light: np.ndarray, size: int) -> np.ndarray:
    """Each point's light is shared among the four pixels around its place (2, points)."""
    down, across = (1 - np.abs(places[:, None] - np.arange(size)[:, None])).clip(0)
    return down * light @ across.T

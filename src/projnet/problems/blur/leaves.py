"""Dead leaves: shapes of all sizes that hide one another, whose edges and textures are much like a photograph's."""

import math

import numba
import numpy as np
import torch
from torch.nn import functional

from projnet.seeding import log_uniform

_FINER = 2  # leaves are drawn on a grid this many times finer than the picture's
_TEXTURE = 128  # pixels along the side of the tile that the leaves take their grain from
_MOST_LEAVES = 6000
_OVERGROWN, _THICKET = 0.4, 192  # the fraction of layers with fine texture, and the side of its tile
_BENDS = ((64, (0.005, 0.12)), (12, (0.003, 0.08)))  # a displacement's wavelength, and its size relative to that


def dead_leaves(size: int, rng: np.random.Generator) -> np.ndarray:
    """A (size, size) picture from 0 to 1: a sharp layer of leaves, before one that may be out of focus."""
    from scipy.ndimage import gaussian_filter  # slow to import

    side = _FINER * size
    front, cover = _layer(side, rng.uniform(0.4, 2.5), _any_size(side, rng), rng)
    back = _layer(side, 4.0, _any_size(side, rng), rng)[0]
    back = gaussian_filter(back, rng.choice([0, log_uniform((0.7, 5), rng)]), truncate=3)
    front, back = (_overgrown(each, rng) if rng.random() < _OVERGROWN else each for each in (front, back))
    softness = rng.choice([0, rng.uniform(0.3, 1.6), rng.uniform(1.3, 2.2)], p=[0.3, 0.48, 0.22])  # of the lens
    fine = gaussian_filter(np.where(cover, front, back), softness)
    image = functional.interpolate(torch.from_numpy(fine)[None, None], size, mode="bicubic", antialias=True)[0, 0]
    picture = image.numpy().clip(0, None) ** rng.uniform(0.7, 1.9)
    if rng.random() < 0.3:  # as a camera sharpens
        picture += rng.uniform(0, 0.7) * (picture - gaussian_filter(picture, rng.uniform(0.7, 1.5)))
    grain = gaussian_filter(rng.standard_normal(picture.shape, np.float32), rng.uniform(0.2, 0.8))
    return (picture + grain * log_uniform((0.001, 0.012), rng)).clip(0, 1).astype(np.float32)


def _any_size(side: int, rng: np.random.Generator) -> tuple[float, float]:
    return _FINER * log_uniform((1.5, 12), rng), side * rng.uniform(0.25, 0.7)


def _overgrown(image: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """With patches of dense, fine texture, as of foliage or cloth. A network that meets none takes them for noise."""
    side, smallest = len(image), _FINER * log_uniform((0.6, 2), rng)
    tile = _layer(min(side, _THICKET), 3.0, (smallest, smallest * rng.uniform(1.5, 5)), rng)[0]
    texture = np.pad(tile - tile.mean(), (0, side - len(tile)), "symmetric")
    place, strength = _smooth(2, int(rng.integers(3, 8)), side, rng)
    patches = np.clip((place + 2 * rng.normal() * (image - 0.5) + rng.normal(0, 0.6)) * log_uniform((2, 30), rng), 0, 1)
    return image * (1 + patches * texture * np.minimum(log_uniform((0.25, 1.4), rng) * np.exp(0.4 * strength), 2))


def _layer(
    side: int, depth: float, sizes: tuple[float, float], rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Leaves with radii between `sizes` that would cover the square `depth` times over, and where they do cover it."""
    (smallest, largest), law = sizes, rng.uniform(1, 2)
    radii = (smallest**-law + rng.random(_MOST_LEAVES) * (largest**-law - smallest**-law)) ** (-1 / law)
    slimness = np.where(rng.random(_MOST_LEAVES) < rng.uniform(0, 0.4), 0.15, 1) * rng.uniform(0.25, 1, _MOST_LEAVES)
    radii = radii / np.sqrt(slimness)
    count = min(int(np.searchsorted(np.cumsum(3 * radii**2 * slimness), depth * 1.4 * side**2)) + 1, _MOST_LEAVES)
    radii, slimness = radii[:count], slimness[:count]
    places = rng.uniform(-0.1, 1.1, (2, count)) * side

    # Neighbouring leaves are alike in brightness and direction, as the parts of one object are.
    regions = _smooth(2, 4, side, rng)[:, *places.astype(int).clip(0, side - 1)]
    alike = rng.uniform(0, 0.9)
    greys = 0.5 + 0.27 * (alike * regions[0] + math.sqrt(1 - alike**2) * rng.standard_normal(count))
    angles = rng.choice([0, rng.uniform(0, math.pi)]) + rng.choice([0, 0.6]) * regions[1]
    angles += rng.choice([0.1, 3]) * rng.standard_normal(count) + math.pi / 2 * (rng.random(count) < 0.25)
    striped = rng.random(count) < rng.uniform(0, 0.2)
    leaves = np.stack(
        [
            *places,
            radii,
            np.maximum(radii * slimness, 0.4 * _FINER),
            angles,
            rng.choice(3, count, p=rng.dirichlet([2, 1, 0.7])),
            greys.clip(0.03, 0.97),
            *rng.normal(0, rng.uniform(0.02, 0.14), (3, count)),
            np.exp(rng.normal(math.log(log_uniform((0.004, 0.04), rng)), 1, count)).clip(0, 0.15),
            *np.exp(rng.uniform(-1.8, 0, (2, count))),
            striped * rng.uniform(0.02, 0.2, count),
            2 * math.pi / _FINER / np.exp(rng.uniform(math.log(2.8), math.log(16), count)),
        ],
        1,
    )
    bend = sum(_smooth(2, max(side // cell, 2), side, rng) * cell * log_uniform(span, rng) for cell, span in _BENDS)
    image, cover = np.full((side, side), rng.uniform(0.1, 0.9), np.float32), np.zeros((side, side), np.bool_)
    bend = np.asarray(bend, np.float32) * (rng.random() < 0.8)
    _paint(image, cover, leaves, bend, float(np.abs(bend).max()) + 1, _grain(rng))
    return image, cover


def _smooth(count: int, cells: int, side: int, rng: np.random.Generator) -> np.ndarray:
    coarse = torch.from_numpy(rng.standard_normal((1, count, cells, cells), np.float32))
    return functional.interpolate(coarse, side, mode="bicubic")[0].numpy()


def _grain(rng: np.random.Generator) -> np.ndarray:
    """A periodic tile of unit variance, whose spectrum falls by a power law."""
    radius = np.hypot(np.fft.fftfreq(_TEXTURE)[:, None], np.fft.rfftfreq(_TEXTURE)) + 0.02
    tile = np.fft.irfft2(np.fft.rfft2(rng.standard_normal((_TEXTURE, _TEXTURE))) * radius ** -rng.uniform(0.7, 1.8))
    tile = np.tanh((tile - tile.mean()) / tile.std() * log_uniform((0.3, 3), rng))
    return tile / tile.std()


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _paint(
    image: np.ndarray, cover: np.ndarray, leaves: np.ndarray, bend: np.ndarray, slack: float, tile: np.ndarray
) -> None:
    """From the front to the back, so that each pixel is shaded once. No pixel is bent further than `slack`."""
    side = len(image)
    for leaf in leaves:
        row, column, long, short, angle, kind = leaf[0], leaf[1], leaf[2], leaf[3], leaf[4], leaf[5]
        grey, slope, tilt, dome = leaf[6], leaf[7], leaf[8], leaf[9]
        rough, along, across, stripes, waves = leaf[10], leaf[11], leaf[12], leaf[13], leaf[14]
        cos, sin = math.cos(angle), math.sin(angle)
        height, width = long * abs(sin) + short * abs(cos) + slack, long * abs(cos) + short * abs(sin) + slack
        for i in range(max(int(row - height), 0), min(int(row + height) + 1, side)):
            for j in range(max(int(column - width), 0), min(int(column + width) + 1, side)):
                if cover[i, j]:
                    continue
                down, right = i + bend[0, i, j] - row, j + bend[1, i, j] - column
                p, q = cos * right + sin * down, cos * down - sin * right
                u, v = p / long, q / short
                # An ellipse, a rectangle or a triangle.
                out = u * u + v * v if kind == 0 else max(abs(u), abs(v)) if kind == 1 else max(-u, u + 2 * abs(v))
                if out > 1:
                    continue
                s, t = p * along + 7 * row + 1e5, q * across + 7 * column + 1e5
                a, b, s, t = int(s) % _TEXTURE, int(t) % _TEXTURE, s % 1, t % 1
                c, d = (a + 1) % _TEXTURE, (b + 1) % _TEXTURE
                grain = (tile[a, b] * (1 - s) + tile[c, b] * s) * (1 - t) + (tile[a, d] * (1 - s) + tile[c, d] * s) * t
                value = grey + slope * u + tilt * v + dome * (u * u + v * v) + rough * grain
                cover[i, j] = True
                image[i, j] = value + (stripes * math.tanh(2 * math.sin(waves * q)) if stripes else 0.0)

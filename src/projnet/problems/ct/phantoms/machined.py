"""Random made objects: lattices, honeycombs, plates, spokes, windings, threads and pins, of a few uniform materials.

Their regular lines look like streaks, and their stepped edges like noise, to a network that has seen only grown things.
Shapes are signed distances in pixels, positive inside, over places that are complex numbers.
"""

import math

import numpy as np

from projnet.seeding import log_uniform

_STEPPED = 0.3  # the fraction of objects that fill whole pixels, as a drawn or segmented one does
_UPRIGHT = 0.4  # the fraction of patterns that line up with the pixels
_FINEST = 6.0  # pixels in a period


def machined_phantom(size: int, rng: np.random.Generator) -> np.ndarray:
    """A (size, size) slice inside the inscribed circle, with attenuation of the order of one."""
    offsets = np.arange(size, dtype=np.float32) - (size - 1) / 2
    place, reach, stepped = offsets + 1j * offsets[:, None], size * rng.uniform(0.36, 0.49), rng.random() < _STEPPED
    image = np.zeros((size, size), np.float32)

    def paint(distance: np.ndarray, value: float | np.ndarray) -> None:
        image[:] += (distance > 0 if stepped else (distance + 0.5).clip(0, 1)) * (value - image)

    outline, matrix = _shape(_turned(place, rng), reach, rng), rng.choice([0, 0, rng.uniform(0.1, 1)])
    paint(outline, matrix)
    filled = rng.random() < 0.55 or not matrix
    if filled:
        pattern = _pattern(place - reach * rng.choice([0, 0.3]) * _within(rng), reach, rng)
        paint(np.minimum(outline, pattern), matrix + 1)
    for _ in range(rng.choice([0, 0, 1, 2]) if filled else rng.integers(4, 14)):  # inserts: faint, empty or dense
        radius = reach * log_uniform((0.04, 0.5), rng)
        around = _turned(place - (reach - radius) * _within(rng), rng)
        insert = np.minimum(outline, _shape(around, radius, rng))
        insert = np.minimum(insert, _pattern(around, radius, rng)) if rng.random() < 0.25 else insert
        paint(insert, image * rng.uniform(0.6, 1.5) if rng.random() < 0.55 else rng.choice([0, rng.uniform(0.5, 2)]))
    if rng.random() < 0.6:  # a casing
        wall = max(size * log_uniform((0.008, 0.05), rng), 1)
        paint(np.minimum(outline, wall - outline), rng.choice([matrix + 1, log_uniform((0.7, 3), rng)]))
    return image


def _shape(place: np.ndarray, radius: float, rng: np.random.Generator) -> np.ndarray:
    """A disc, an ellipse or a rectangle that fits in this radius."""
    kind, slimness = rng.random(), rng.uniform(0.4, 1)
    if kind < 0.75:
        return radius - np.hypot(place.real, place.imag / (1 if kind < 0.35 else slimness))
    half = radius / math.hypot(1, slimness)
    return np.minimum(half - np.abs(place.real), slimness * half - np.abs(place.imag))


def _pattern(place: np.ndarray, radius: float, rng: np.random.Generator) -> np.ndarray:
    kinds = (_lattice, _lattice, _lattice, _honeycomb, _spokes, _winding, _thread, _gyroid, _beads, _beads)
    period = log_uniform((_FINEST, max(radius / 1.8, _FINEST)), rng)
    distance = kinds[rng.integers(len(kinds))](_turned(place, rng), period, rng)
    return distance if rng.random() < 0.8 else -distance


def _lattice(place: np.ndarray, period: float, rng: np.random.Generator) -> np.ndarray:
    directions, fraction = rng.integers(1, 4), rng.uniform(0.12, 0.55)
    across = [(place * np.exp(1j * math.pi * k / directions)).real + period * rng.random() for k in range(directions)]
    return np.max([_bars(each, period, fraction / directions**0.5) for each in across], 0)


def _honeycomb(place: np.ndarray, period: float, rng: np.random.Generator) -> np.ndarray:
    """Its walls, or a pin in each of its cells."""
    cell = period * complex(1, 3**0.5)
    first, second = (
        (each.real % cell.real + 1j * (each.imag % cell.imag)) - cell / 2 for each in (place, place + cell / 2)
    )
    around = np.where(np.abs(first) < np.abs(second), first, second)
    if rng.random() < 0.3:
        return period * rng.uniform(0.15, 0.45) - np.abs(around)
    outward = np.max([np.abs((around * np.exp(1j * math.pi * k / 3)).real) for k in range(3)], 0)
    return outward - period * rng.uniform(0.33, 0.46)


def _thread(place: np.ndarray, period: float, rng: np.random.Generator) -> np.ndarray:
    """Screws side by side, cut along their axes."""
    pitch = max(period * rng.uniform(0.3, 0.7), _FINEST)
    across = place.real % (2 * period) - period
    tooth = _bars(place.imag + pitch / 2 * (across > 0), pitch, 0.5).clip(-pitch / 5, pitch / 5)
    return (period * rng.uniform(0.35, 0.7) + 3**0.5 * tooth - np.abs(across)) / 2


def _spokes(place: np.ndarray, period: float, rng: np.random.Generator) -> np.ndarray:
    count = round(log_uniform((6, 60), rng))
    return np.abs(place) * _bars(np.angle(place), 2 * math.pi / count, rng.uniform(0.2, 0.6))


def _winding(place: np.ndarray, period: float, rng: np.random.Generator) -> np.ndarray:
    spiral = np.abs(place) + rng.integers(3) * period * np.angle(place) / (2 * math.pi)
    return _bars(spiral, period, rng.uniform(0.2, 0.8))


def _gyroid(place: np.ndarray, period: float, rng: np.random.Generator) -> np.ndarray:
    """A slanted cut through the infill of a printed part."""
    wave = math.pi / period
    x, y = wave * place.real, wave * place.imag
    z = rng.uniform(0, 2 * math.pi) + rng.uniform(0, 0.3) * x
    level = np.sin(x) * np.cos(y) + np.sin(y) * np.cos(z) + np.sin(z) * np.cos(x)
    return (rng.uniform(0.25, 0.7) - np.abs(level)) / wave


def _beads(place: np.ndarray, period: float, rng: np.random.Generator) -> np.ndarray:
    """One in each square of a grid, or strewn, of many sizes, over some of them."""
    column, row = (np.floor(each / period).astype(int) for each in (place.real, place.imag))
    draws = rng.random((3, np.ptp(row) + 1, np.ptp(column) + 1))[:, row - row.min(), column - column.min()]
    strewn = rng.random() < 0.45
    radius = period * rng.uniform(0.12, 0.4) * (1 - strewn * 0.7 * draws[0])
    aside = strewn * (period - 2 * radius - 1).clip(0) * (draws[1] - 0.5 + 1j * (draws[2] - 0.5))
    distance = radius - np.abs(place - period * (column + 0.5 + 1j * (row + 0.5)) - aside)
    return np.where(strewn & (draws[0] > log_uniform((0.2, 1), rng)), -period, distance)


def _bars(across: np.ndarray, period: float, fraction: float) -> np.ndarray:
    return fraction * period / 2 - np.abs(across % period - period / 2)


def _turned(place: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return place if rng.random() < _UPRIGHT else place * np.complex64(np.exp(1j * rng.uniform(0, math.pi)))


def _within(rng: np.random.Generator) -> complex:
    """A place in the unit disc."""
    return complex(math.sqrt(rng.random()) * np.exp(2j * math.pi * rng.random()))

"""Random objects of the kind that labs scan: sharp edges, holes, pores, inclusions and cracks, in empty air."""

import math

import numpy as np

from projnet.datasets.canvas import Canvas, Point


def lab_phantom(size: int, rng: np.random.Generator) -> np.ndarray:
    """A (size, size) slice inside the inscribed circle, with attenuation of the order of one."""
    canvas = Canvas(size)
    if rng.random() < 0.4:  # grown or broken, not machined
        canvas.bend(rng, rng.uniform(0.01, 0.035))
    reach = rng.uniform(0.45, 0.9)
    if rng.random() < 0.2:  # a sample holder
        canvas.ellipse((0, 0), (reach, reach), 0, rng.uniform(0.3, 1.2))
        reach -= rng.uniform(0.01, 0.05)
        canvas.ellipse((0, 0), (reach, reach), 0, rng.choice([0, 0, 0.3]))
    parts = 1 if rng.random() < 0.7 else rng.integers(2, 6)
    for _ in range(parts):
        radius = reach * (rng.uniform(0.75, 1) if parts == 1 else rng.uniform(0.25, 0.55))
        _part(canvas, rng, _inside(rng, (0, 0), reach - radius), radius)
    return np.maximum(canvas.image, 0)


def _part(canvas: Canvas, rng: np.random.Generator, center: Point, radius: float) -> None:
    density = rng.uniform(0.6, 1.6)
    grain = rng.choice([0, 0, 0.02, 0.06]) * canvas.texture(rng, rng.uniform(8, 90))
    solid = canvas.mask(*_shape(canvas, rng, center, radius, density * (1 + grain)))
    if rng.random() < 0.35:  # a core of another material, or a tube's bore
        core = density * rng.choice([0, rng.uniform(0.4, 0.9), rng.uniform(1.1, 1.5)]) * (1 + grain)
        _shape(canvas, rng, _inside(rng, center, 0.12 * radius), radius * rng.uniform(0.4, 0.85), core, solid)
    for _ in range(rng.integers(1, 9)):  # holes and inserts
        value = 0 if rng.random() < 0.65 else density * rng.uniform(0.5, 2)
        _shape(canvas, rng, _inside(rng, center, 0.8 * radius), radius * rng.uniform(0.05, 0.28), value, solid)
    for _ in range(rng.choice([0, 6, 40])):  # pores and dense grains
        pore = radius * math.exp(rng.uniform(-4.8, -3))
        value = 0 if rng.random() < 0.8 else density * rng.uniform(1.3, 2.2)
        shape = (pore, pore * rng.uniform(0.6, 1))
        canvas.ellipse(_inside(rng, center, radius), shape, rng.uniform(0, math.pi), value, solid)
    for _ in range(rng.integers(0, 4)):  # cracks, which wander and taper
        start, direction = _inside(rng, center, 0.8 * radius), rng.uniform(0, 2 * math.pi)
        for width in np.linspace(rng.uniform(0.003, 0.012), 0.001, rng.integers(3, 9)):
            direction += rng.normal(0, 0.4)
            length = radius * rng.uniform(0.06, 0.2)
            end = (start[0] + length * math.cos(direction), start[1] + length * math.sin(direction))
            canvas.bar(start, end, width, 0, solid)
            start = end


def _shape(
    canvas: Canvas,
    rng: np.random.Generator,
    center: Point,
    radius: float,
    value: float | np.ndarray,
    within: np.ndarray | None = None,
) -> tuple[tuple[slice, slice], np.ndarray]:
    """Paint a disc, an ellipse, a rectangle or a polygon that fits in the given circle."""
    kind, angle = rng.random(), rng.uniform(0, 2 * math.pi)
    if kind < 0.55:
        slimness = 1 if kind < 0.35 else rng.uniform(0.5, 1)
        return canvas.ellipse(center, (radius, radius * slimness), angle, value, within)
    if kind < 0.75:
        corner = rng.uniform(0.3, math.pi / 4)
        turns = np.array([-corner, corner, math.pi - corner, math.pi + corner])
    else:
        sides = rng.integers(3, 9)
        turns = (np.arange(sides) + rng.uniform(-0.25, 0.25, sides)) * 2 * math.pi / sides
    return canvas.polygon(center + radius * np.stack([np.cos(turns + angle), np.sin(turns + angle)], 1), value, within)


def _inside(rng: np.random.Generator, center: Point, radius: float) -> Point:
    distance, angle = radius * math.sqrt(rng.random()), rng.uniform(0, 2 * math.pi)
    return center[0] + distance * math.cos(angle), center[1] + distance * math.sin(angle)

"""Draw acrylic discs with holes, as the Helsinki Tomography Challenge 2022 describes them, to train on.

    python examples/make_discs.py DIR [COUNT]

Lengths are in pixels, and follow the challenge's five training discs.
"""

import sys
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw
from scipy.ndimage import binary_dilation, gaussian_filter, map_coordinates

SIZE, RADIUS = 280, 117.7  # the detector's width, and the disc's 35 mm
AXIS = np.arange(SIZE) - (SIZE - 1) / 2
PLANE = AXIS + 1j * AXIS[:, None]


def inside(radius, rng):
    return radius * np.sqrt(rng.random()) * np.exp(2j * np.pi * rng.random())


def cells(reach, rng):
    """Holes that fill the disc, but for walls of even thickness."""
    seeds = [inside(reach, rng)]
    for _ in range(rng.integers(4, 18)):  # the farthest of a few, which evens out their sizes
        seeds.append(max((inside(0.9 * reach, rng) for _ in range(5)), key=lambda p: np.abs(p - np.array(seeds)).min()))
    seeds = np.array(seeds)[:, None, None]
    squares = np.abs(PLANE - seeds) ** 2
    nearest = squares.argmin(0)
    apart = np.abs(seeds - seeds.ravel()[nearest])
    wall = np.where(apart > 0, (squares - squares.min(0)) / (2 * apart + 1e-9), np.inf).min(0)
    cut = rng.random(len(seeds)) < rng.choice([1, 1, 0.7])
    return (wall > rng.uniform(2.5, 8)) & (np.abs(PLANE) < reach) & cut[nearest]


def outline(kind, rng):
    """Of a hole about one unit in radius."""
    turns = np.linspace(0, 2 * np.pi, 48, endpoint=False)
    if kind == "round":
        return np.exp(1j * turns)
    if kind == "blob":
        waves = sum(rng.normal(0, 0.3 / k) * np.cos(k * turns + rng.uniform(0, 7)) for k in range(2, 7))
        return np.exp(waves + 1j * turns)
    corners = rng.choice([3, 4, 4, 4, 5, 6]) if kind == "polygon" else 2 * rng.integers(3, 7)
    turns = (np.arange(corners) + 0.5 + rng.normal(0, 0.12, corners)) * 2 * np.pi / corners
    dents = rng.uniform(0.3, 0.7) ** (np.arange(corners) % 2) if kind == "dented" else 1
    return 1.2 * dents * np.exp(rng.normal(0, 0.12, corners) + 1j * turns)


def scattered(reach, rng):
    """Holes that do not touch. Those of one disc are often alike in shape, size and direction."""
    kinds = rng.choice(["round", "blob", "polygon", "dented"], rng.choice([1, 1, 1, 3]))
    radius, flatness, direction = rng.uniform(12, 32), rng.choice([1, *rng.uniform(0.25, 1, 3)]), rng.uniform(0, 7)
    variety, turning, gap = rng.choice([0.05, 0.15, 0.35]), rng.choice([0.15, 9]), rng.integers(4, 12)
    holes, taken, wanted = Image.new("1", (SIZE, SIZE)), np.abs(PLANE) > reach, rng.integers(3, 22)
    for _ in range(wanted):
        points = outline(rng.choice(kinds), rng) * radius * np.exp(rng.normal(0, variety))
        points = (points.real + 1j * flatness * points.imag) / flatness**0.3
        for _ in range(25):
            placed = points * np.exp(1j * rng.normal(direction, turning)) + inside(reach, rng) + SIZE / 2 * (1 + 1j)
            hole = Image.new("1", holes.size)
            ImageDraw.Draw(hole).polygon([(p.real, p.imag) for p in placed], 1)
            if not (np.array(hole) & taken).any():
                holes.paste(1, mask=hole)
                taken |= binary_dilation(np.array(hole), iterations=gap)
                break
    return np.array(holes)


def disc(rng):
    holes = (cells if rng.random() < 0.3 else scattered)(RADIUS - rng.uniform(10, 26), rng)
    rounding, centre = rng.uniform(1, 3), inside(6, rng)
    depth = 2.5 * rounding * (gaussian_filter(holes.astype(float), rounding) - 0.5)  # into a hole, near its edge
    bend = rng.choice([0, rng.uniform(0, 3)])  # of walls and edges
    down, across = (bend * np.sin(AXIS * rng.uniform(0.02, 0.1) + rng.uniform(0, 7)) for _ in range(2))
    rows, columns = np.indices(depth.shape)
    depth = map_coordinates(
        depth, [rows - centre.imag + down, columns - centre.real + across[:, None]], None, 1, "nearest"
    )
    return np.minimum(0.5 - depth, RADIUS + rng.normal(0, 0.3) + 0.5 - np.abs(PLANE - centre)).clip(0, 1)


if __name__ == "__main__":
    folder, count = Path(sys.argv[1]), int(sys.argv[2]) if len(sys.argv) > 2 else 2000
    for seed, (split, number) in enumerate({"train": count, "val": 8}.items()):
        (folder / split).mkdir(parents=True, exist_ok=True)
        for k in range(number):
            image = (255 * disc(np.random.default_rng([seed, k]))).round().astype(np.uint8)
            Image.fromarray(image).save(folder / split / f"disc_{k:05d}.png")

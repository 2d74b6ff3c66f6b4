"""Random slices of a chest or an abdomen, in attenuation relative to water."""

import math

import numpy as np

from projnet.datasets.canvas import Canvas, Point

FAT, MUSCLE, LUNG, MARROW, BONE = 0.9, 1.05, 0.18, 1.22, 1.8


def body_phantom(size: int, rng: np.random.Generator) -> np.ndarray:
    """A (size, size) slice. The draws do not depend on the size, so every size shows the same body."""
    body = _Body(size, rng)
    if rng.random() < 0.4:
        body.chest()
    else:
        body.abdomen()
    body.skeleton()
    return np.maximum(body.canvas.image, 0)


class _Body:
    """Positions and radii are fractions of the body cavity's half axes. The spine is at the bottom."""

    def __init__(self, size: int, rng: np.random.Generator) -> None:
        self.canvas, self.rng = Canvas(size), rng
        self.middle = rng.uniform(-0.04, 0.04, 2)
        self.tilt = rng.uniform(-0.12, 0.12)
        skin = rng.uniform([0.7, 0.5], [0.86, 0.68])
        muscle = skin - rng.uniform(0.03, 0.11)
        self.half = muscle - rng.uniform(0.05, 0.08)
        self.blood = rng.uniform(1.06, 1.3)  # with or without contrast agent
        self.grain = 0.012 * self.canvas.texture(rng, 25) + 0.008 * self.canvas.texture(rng, 120)

        table, width = self.middle[1] + skin[1] + 0.07, rng.uniform(0.3, 0.45)
        self.canvas.bar((-width, table), (width, table), 0.007, rng.uniform(0.5, 1.3))
        self.canvas.bend(rng, 0.022)
        center = tuple(self.middle)
        self.canvas.ellipse(center, tuple(skin), self.tilt, FAT + self.grain)
        self.canvas.ellipse(center, tuple(muscle), self.tilt, MUSCLE + self.grain)
        self.cavity = self.canvas.mask(*self.canvas.ellipse(center, tuple(self.half), self.tilt, FAT + self.grain))

    def chest(self) -> None:
        rng = self.rng
        for side in (-1, 1):
            lung = self.organ((0.54 * side, 0.0), (0.42, 0.9), LUNG + 2 * self.grain, jitter=0.04)
            for direction in (-1.1, 0.0, 1.1):
                self.vessels(self.at((0.3 * side, 0.1)), math.pi / 2 - side * (math.pi / 2 + direction), 0.012, lung)
            self.spots((0.54 * side, 0.0), (0.35, 0.75), 14, (0.004, 0.013), (0.6, 1.1), lung)
        self.organ((0.1, -0.35), (0.36, 0.45), MUSCLE + self.grain)
        self.organ((0.2, -0.35), (0.17, 0.26), self.blood + self.grain)
        self.organ((-0.08, -0.42), (0.11, 0.2), self.blood * rng.uniform(0.97, 1.1))
        self.organ((-0.04, 0.24), (0.035, 0.05), 0.0)

    def abdomen(self) -> None:
        rng = self.rng
        self.spots((0.1, -0.1), (0.8, 0.8), 16, (0.004, 0.011), (1.0, self.blood), self.cavity)
        for _ in range(rng.integers(5, 10)):  # loops of bowel: wall, contents, gas
            center, radii = self.at(rng.uniform([-0.2, -0.75], [0.75, 0.1])), rng.uniform(0.03, 0.08, 2)
            angle = rng.uniform(0, math.pi)
            self.canvas.ellipse(center, tuple(radii), angle, 1.08, self.cavity)
            self.canvas.ellipse(center, tuple(radii - 0.01), angle, rng.uniform(0.98, 1.25), self.cavity)
            if rng.random() < 0.5:
                self.canvas.ellipse((center[0], center[1] - 0.012), tuple(radii * 0.5), angle, 0.03, self.cavity)
        tissue = rng.uniform(1.06, 1.13)
        liver = self.organ((-0.6, -0.15), rng.uniform([0.25, 0.45], [0.52, 0.8]), tissue + self.grain)
        for direction in (2.4, 3.9):
            self.vessels(self.at((-0.3, -0.1)), direction, 0.012, liver, self.blood + 0.04)
        self.spots((-0.6, -0.15), (0.3, 0.5), 3, (0.01, 0.045), (tissue - 0.08, tissue + 0.04), liver)
        self.organ((0.8, 0.25), (0.15, 0.35), tissue + 0.02 + self.grain)
        for side in (-1, 1):
            kidney = self.organ((0.45 * side, 0.5), (0.15, 0.25), self.blood + self.grain)
            self.spots((0.4 * side, 0.47), (0.06, 0.1), 3, (0.01, 0.03), (FAT, MUSCLE), kidney)

    def skeleton(self) -> None:
        rng, canvas = self.rng, self.canvas
        self.organ((0.12, 0.32), (0.06, 0.085), self.blood + 0.03, jitter=0.02)  # aorta
        radius = rng.uniform(0.065, 0.09)
        x, y = self.at((0.0, 0.68))
        canal = (x, y + radius + 0.02)
        canvas.ellipse((x, canal[1] + 0.03), (0.2, 0.075), self.tilt, MUSCLE + self.grain)
        for dx, dy in ((-0.11, 0.04), (0.11, 0.04), (0.0, 0.09)):
            canvas.bar(canal, (x + dx + rng.normal(0, 0.01), canal[1] + dy), 0.011, BONE - 0.2)
        canvas.ellipse(canal, (0.045, 0.042), 0.0, BONE)
        canvas.ellipse((x, y), (1.15 * radius, radius), self.tilt, BONE)
        canvas.ellipse((x, y), (1.15 * radius - 0.009, radius - 0.009), self.tilt, MARROW + 5 * self.grain)
        canvas.ellipse(canal, (0.031, 0.028), 0.0, 1.02)
        for side in (-1, 1):
            for turn in np.linspace(0.55, 2.5, rng.integers(3, 7)):  # ribs
                around = math.pi / 2 + side * (turn + rng.normal(0, 0.06))
                center = self.at((1.04 * math.cos(around), 1.06 * math.sin(around)))
                along = self.tilt + math.atan2(self.half[1] * math.cos(around), -self.half[0] * math.sin(around))
                radii = rng.uniform([0.025, 0.012], [0.055, 0.018])
                canvas.ellipse(center, tuple(radii), along, BONE + rng.uniform(-0.2, 0.3))
                canvas.ellipse(center, tuple(radii - 0.007), along, MARROW)

    def at(self, position: Point | np.ndarray) -> Point:
        x, y = self.half * position
        cos, sin = math.cos(self.tilt), math.sin(self.tilt)
        return self.middle[0] + cos * x - sin * y, self.middle[1] + sin * x + cos * y

    def organ(
        self, position: Point, radii: Point | np.ndarray, value: float | np.ndarray, jitter: float = 0.06
    ) -> np.ndarray:
        center = self.at(position + self.rng.uniform(-jitter, jitter, 2))
        size = self.half * radii * self.rng.uniform(0.85, 1.1, 2)
        angle = self.tilt + self.rng.uniform(-4, 4) * jitter
        return self.canvas.mask(*self.canvas.ellipse(center, tuple(size), angle, value, self.cavity))

    def spots(
        self, position: Point, jitter: Point, count: int, radii: Point, values: Point, within: np.ndarray
    ) -> None:
        for _ in range(count):
            center = self.at(position + self.rng.uniform(-1, 1, 2) * jitter)
            radius, angle = self.rng.uniform(*radii), self.rng.uniform(0, math.pi)
            shape = (radius, radius * self.rng.uniform(0.6, 1))
            self.canvas.ellipse(center, shape, angle, self.rng.uniform(*values), within)

    def vessels(self, start: Point, direction: float, radius: float, within: np.ndarray, value: float = 1.0) -> None:
        """A tree that forks until its twigs are about a pixel wide at 512 x 512."""
        length = self.rng.uniform(0.06, 0.13)
        end = (start[0] + length * math.cos(direction), start[1] + length * math.sin(direction))
        self.canvas.bar(start, end, radius, value, within)
        if radius > 0.004:
            for side in (-1, 1):
                self.vessels(end, direction + side * self.rng.uniform(0.15, 0.7), radius * 0.5, within, value)

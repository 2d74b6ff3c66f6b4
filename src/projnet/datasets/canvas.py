"""Antialiased shapes on the square from -1 to 1, with x to the right and y downwards."""

import math

import numpy as np

Point = tuple[float, float]
Region = tuple[slice, slice]


class Canvas:
    """An image that shapes are painted over. A shape costs only its bounding box, and looks alike at any size."""

    def __init__(self, size: int) -> None:
        self.image = np.zeros((size, size), np.float32)
        self.pixel = 2 / size
        self.axis = ((np.arange(size) + 0.5) * self.pixel - 1).astype(np.float32)
        self._bend = np.zeros((2, size), np.float32)
        self._reach = self.pixel

    def bend(self, rng: np.random.Generator, amount: float) -> None:
        """Displace later shapes by one smooth field, so that they look grown and still fit together."""
        frequency = rng.uniform([2, 5, 10], [5, 10, 18], (2, 3))[..., None]
        phase = rng.uniform(0, 2 * math.pi, (2, 3, 1))
        self._bend = (amount * 2 / frequency * np.sin(frequency * self.axis + phase)).sum(1).astype(np.float32)
        self._reach = self.pixel + float(np.abs(self._bend).max())

    def texture(self, rng: np.random.Generator, frequency: float) -> np.ndarray:
        """A random field of about unit variance, with waves of up to `frequency` radians per unit length."""
        waves = rng.uniform(0, frequency, (2, 16, 1))
        phase = rng.uniform(0, 2 * math.pi, (2, 16, 1))
        basis = (np.sin(waves * self.axis + phase) * np.sinc(waves * self.pixel / (2 * math.pi))).astype(np.float32)
        return basis[0].T @ (rng.standard_normal((16, 16)).astype(np.float32) / 8) @ basis[1]

    def ellipse(
        self, center: Point, radii: Point, angle: float, value: float | np.ndarray, within: np.ndarray | None = None
    ) -> tuple[Region, np.ndarray]:
        """Paint an ellipse, only where `within` is 1 if given. Returns its bounding box and coverage."""
        a, b = float(radii[0]), float(radii[1])
        cos, sin = math.cos(angle), math.sin(angle)
        region, u, v = self._frame(center, (math.hypot(a * cos, b * sin), math.hypot(a * sin, b * cos)), angle)
        u, v = np.square(u / a) + 1e-12, np.square(v / b) + 1e-12
        level = u + v
        distance = (np.sqrt(level) - 1) * np.sqrt(level / (u / a**2 + v / b**2))  # exact to first order
        faint = min(1.0, 2 * a / self.pixel) * min(1.0, 2 * b / self.pixel)
        return region, self._paint(region, distance, faint, value, within)

    def bar(
        self, start: Point, end: Point, radius: float, value: float | np.ndarray, within: np.ndarray | None = None
    ) -> None:
        """Paint a line with round ends."""
        dx, dy, radius = float(end[0] - start[0]), float(end[1] - start[1]), float(radius)
        center = (start[0] + dx / 2, start[1] + dy / 2)
        region, u, v = self._frame(center, (abs(dx) / 2 + radius, abs(dy) / 2 + radius), math.atan2(dy, dx))
        distance = np.sqrt(np.square(np.maximum(np.abs(u) - math.hypot(dx, dy) / 2, 0)) + v * v)
        drawn = max(radius, self.pixel / 2)  # a thinner line is drawn one pixel wide, and fainter
        self._paint(region, distance - drawn, radius / drawn, value, within)

    def polygon(
        self, corners: np.ndarray, value: float | np.ndarray, within: np.ndarray | None = None
    ) -> tuple[Region, np.ndarray]:
        """Paint a convex polygon whose (corners, 2) go round by rising angle. Returns its bounding box and coverage."""
        middle = (corners.min(0) + corners.max(0)) / 2
        region, x, y = self._frame(tuple(middle), tuple(corners.max(0) - middle), 0.0)
        distance = np.full(x.shape, -np.inf, np.float32)
        points = (corners - middle).tolist()
        for (x0, y0), (x1, y1) in zip(points, points[1:] + points[:1], strict=True):
            length = math.hypot(x1 - x0, y1 - y0)
            np.maximum(distance, (x - x0) * ((y1 - y0) / length) - (y - y0) * ((x1 - x0) / length), out=distance)
        faint = min(1.0, float(np.ptp(corners, axis=0).prod()) / self.pixel**2)
        return region, self._paint(region, distance, faint, value, within)

    def mask(self, region: Region, coverage: np.ndarray) -> np.ndarray:
        """A painted shape's coverage as a whole image, to pass as `within`."""
        whole = np.zeros_like(self.image)
        whole[region] = coverage
        return whole

    def _frame(self, center: Point, half: Point, angle: float) -> tuple[Region, np.ndarray, np.ndarray]:
        """A bounding box, and its pixels' coordinates along and across a shape."""
        columns, rows = (
            slice(
                max(0, int((c + 1 - h - self._reach) / self.pixel)),
                max(0, int((c + 1 + h + self._reach) / self.pixel) + 1),
            )
            for c, h in zip(center, half, strict=True)
        )
        x, y = self.axis[columns] - float(center[0]), self.axis[rows] - float(center[1])
        dx, dy = self._bend[0, rows], self._bend[1, columns]
        cos, sin = math.cos(angle), math.sin(angle)
        along = (cos * x + sin * dy) + (cos * dx + sin * y)[:, None]
        across = (cos * dy - sin * x) + (cos * y - sin * dx)[:, None]
        return (rows, columns), along, across

    def _paint(
        self, region: Region, distance: np.ndarray, faint: float, value: float | np.ndarray, within: np.ndarray | None
    ) -> np.ndarray:
        coverage = (0.5 - distance / self.pixel).clip(0, 1)
        coverage *= faint if within is None else faint * within[region]
        patch = self.image[region]
        patch += coverage * ((value[region] if isinstance(value, np.ndarray) else float(value)) - patch)
        return coverage

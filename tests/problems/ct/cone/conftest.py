"""Balls, whose projections are known exactly, in a scanner that is built from its description and not from projnet."""

from dataclasses import dataclass

import numpy as np
import pytest

# (x, y, z, radius, attenuation), in field widths. x runs with the columns, y against the rows, z with the slices.
BALLS = [
    (0.02, -0.03, 0.0, 0.33, 1.0),
    (0.16, 0.08, 0.1, 0.08, 1.5),
    (-0.15, 0.02, -0.12, 0.07, -0.9),
    (0.0, -0.2, 0.01, 0.06, 2.0),
    (-0.1, 0.16, 0.02, 0.05, 1.0),
    (-0.12, -0.1, 0.33, 0.07, 1.5),
    (0.2, 0.1, -0.3, 0.08, 1.2),
]


@dataclass
class Rig:
    size: int = 48
    voxel: float = 0.5
    source_to_axis: float = 70.0
    source_to_detector: float = 140.0
    detectors: int = 56
    rows: int = 52
    center: float = 27.5
    center_row: float = 25.5
    tilt: float = 0.0  # degrees
    balls: tuple = tuple(BALLS)

    @property
    def pitch(self):
        return self.voxel * self.source_to_detector / self.source_to_axis

    @property
    def keys(self):
        distances = {"source_to_axis": self.source_to_axis, "source_to_detector": self.source_to_detector}
        return distances | {"detector_pitch": self.pitch}

    def scaled(self):
        width = self.size * self.voxel
        return [(np.array(ball[:3]) * width, ball[3] * width, ball[4] / width) for ball in self.balls]

    def project(self, angles):
        down, across = np.mgrid[: self.rows, : self.detectors] - np.array([self.center_row, self.center])[:, None, None]
        cos, sin = np.cos(np.radians(self.tilt)), np.sin(np.radians(self.tilt))
        u, v = self.pitch * (cos * across - sin * down), self.pitch * (sin * across + cos * down)
        y = np.zeros((len(angles), self.rows, self.detectors), np.float32)
        for view, angle in zip(y, angles, strict=True):
            ahead, aside = np.array([-np.sin(angle), np.cos(angle), 0]), np.array([np.cos(angle), np.sin(angle), 0])
            rays = self.source_to_detector * ahead + u[..., None] * aside + v[..., None] * np.array([0, 0, 1])
            rays /= np.linalg.norm(rays, axis=-1, keepdims=True)
            for middle, radius, value in self.scaled():
                to_ball = middle + self.source_to_axis * ahead
                view += 2 * value * np.sqrt(np.maximum(radius**2 - to_ball @ to_ball + (rays @ to_ball) ** 2, 0))
        return y

    def volume(self, slices=None, size=None, source_slice=None, voxel=None):
        size, slices, voxel = size or self.size, slices or self.size, voxel or self.voxel
        z = (np.arange(slices) - ((slices - 1) / 2 if source_slice is None else source_slice))[:, None, None] * voxel
        x = (np.arange(size) - (size - 1) / 2) * voxel
        return sum(
            value
            * np.clip((radius - np.sqrt((x - a) ** 2 + (-x[:, None] - b) ** 2 + (z - c) ** 2)) / voxel + 0.5, 0, 1)
            for (a, b, c), radius, value in self.scaled()
        ).astype(np.float32)

    def snr(self, result):
        """Of a reconstruction, on the grid that its record describes."""
        operator = result.record["operator"]
        truth = self.volume(*result.image.shape[:2], operator["source_slice"], operator["pixel_size"])
        return 20 * np.log10(np.linalg.norm(truth) / np.linalg.norm(result.image.numpy() - truth))


@pytest.fixture(scope="session")
def rig():
    return Rig

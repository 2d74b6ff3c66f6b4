"""Scans of objects made of ellipses. Their line integrals are exact, so they owe nothing to projnet's projectors."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import h5py
import numpy as np
import tifffile

import projnet

KINDS = ("rock", "grains", "off-centre", "pins", "plates", "tube")
DARK = 100.0


def ellipses(kind, rng, radius):
    """Rows of x, y, two half axes, tilt and attenuation, all within `radius` pixels of the axis."""

    def scattered(count, reach, sizes, values):
        distance, direction = reach * np.sqrt(rng.random(count)), rng.uniform(0, 2 * np.pi, count)
        axes, tilts = rng.uniform(*sizes, (2, count)), rng.uniform(0, np.pi, count)
        return np.stack([distance * np.cos(direction), distance * np.sin(direction), *axes, tilts, values], 1)

    body = scattered(1, 0.08, (0.72, 0.9), [1.0])
    if kind in ("rock", "off-centre"):
        rows = [body, scattered(14, 0.5, (0.02, 0.13), rng.choice([-0.5, -0.3, 0.5, 1.5], 14))]
    elif kind == "grains":
        rows = [body, scattered(150, 0.6, (0.015, 0.04), rng.choice([-0.8, 0.8], 150))]
    elif kind == "pins":
        rows = [scattered(6, 0.7, (0.05, 0.2), rng.uniform(1, 6, 6))]
    elif kind == "plates":
        rows = [[[0, 0.17 * k + 0.03, 0.75, 0.05, 0, 1.5] for k in range(-3, 3)]]
    else:
        rows = [[[0, 0, 0.9, 0.9, 0, 2], [0, 0, 0.8, 0.8, 0, -2]], scattered(4, 0.5, (0.1, 0.2), [1, 1, 2, 0.5])]
    rows = np.concatenate(rows)
    if kind == "off-centre":
        rows[:, :4] *= 0.45
        rows[:, :2] += 0.5 * np.array([np.cos(turn := rng.uniform(0, 7)), np.sin(turn)])
    return rows * [radius, radius, radius, radius, 1, 0.8 / radius]


@dataclass(frozen=True)
class Made:
    """One object in one scanner. Pixels and rays at the axis are 1 apart."""

    seed: int = 0
    size: int = 64  # of the true image, which the object nearly fills
    views: int = 90
    fan: bool = False
    kind: str = "rock"
    detectors: int | None = None
    center: float | None = None
    degrees: np.ndarray | None = None
    photons: float = 2e4

    def __post_init__(self):
        detectors = self.detectors or self.size + 8
        shift = np.random.default_rng([self.seed, 0]).uniform(-2, 2)
        degrees = np.arange(self.views) * (360 if self.fan else 180) / self.views
        vars(self).update(
            detectors=detectors,
            center=(detectors - 1) / 2 + shift if self.center is None else self.center,
            degrees=degrees if self.degrees is None else np.asarray(self.degrees, float),
        )
        vars(self).update(views=len(self.degrees), rng=np.random.default_rng([self.seed, 1]))

    def but(self, **changes):
        return replace(self, **changes)

    @property
    def distances(self):
        """The `operator` settings of a fan."""
        return {"source_to_axis": 2.5 * self.size, "source_to_detector": 5.0 * self.size} if self.fan else {}

    @cached_property
    def parts(self):
        return ellipses(self.kind, np.random.default_rng([self.seed, 2]), self.size / 2)

    @cached_property
    def truth(self):
        x = (np.arange(2 * self.size) + 0.5) / 2 - self.size / 2
        image = np.zeros((2 * self.size, 2 * self.size))
        for x0, y0, a, b, tilt, value in self.parts:
            turned = (x - x0 + 1j * (-x[:, None] - y0)) * np.exp(-1j * tilt)
            image += value * ((turned.real / a) ** 2 + (turned.imag / b) ** 2 < 1)
        return image.reshape(self.size, 2, self.size, 2).mean((1, 3))

    @cached_property
    def sinogram(self):
        offsets = (np.arange(2 * self.detectors) - 0.5) / 2 - self.center  # two rays to a column
        slant = np.arctan(offsets / self.distances["source_to_axis"]) if self.fan else 0.0
        normal, offsets = np.radians(self.degrees)[:, None] - slant, offsets * np.cos(slant)
        cos, sin, total = np.cos(normal), np.sin(normal), 0
        for x0, y0, a, b, tilt, value in self.parts:
            width = b**2 + (a**2 - b**2) * (cos * np.cos(tilt) + sin * np.sin(tilt)) ** 2
            total += 2 * value * a * b * np.sqrt(np.maximum(width - (offsets - x0 * cos - y0 * sin) ** 2, 0)) / width
        return total.reshape(self.views, -1, 2).mean(2).astype(np.float32)

    @cached_property
    def beam(self):
        """Open-beam counts: brightest in the middle, with an uneven gain."""
        gain = np.random.default_rng([self.seed, 3]).normal(1, 0.02, self.detectors)
        return self.photons * gain * (1 - 0.3 * np.linspace(-1, 1, self.detectors) ** 2)

    def exposed(self, intensities):
        """Noisy frames (frames, 1, detectors) of these intensities (frames, detectors)."""
        counts = self.rng.poisson(intensities) + self.rng.normal(DARK, 2, np.shape(intensities))
        return np.round(counts)[:, None].astype(np.float32)

    def counts(self, strength=1.0):
        return self.exposed(strength * self.beam * np.exp(-self.sinogram))

    def flats(self, strength=1.0, count=10):
        return self.exposed(np.tile(strength * self.beam, (count, 1)))

    def darks(self, count=5):
        return self.flats(0.0, count)

    def save(self, path, counts=None, flats=None, darks=None, angles=True):
        """Write a Data Exchange file. What is not given is sound."""
        with h5py.File(path, "w") as file:
            file["exchange/data"] = self.counts() if counts is None else counts
            file["exchange/data_white"] = self.flats() if flats is None else flats
            file["exchange/data_dark"] = self.darks() if darks is None else darks
            if angles is not False:
                file["exchange/theta"] = self.degrees if angles is True else angles
        return path

    def reconstruct(self, source, method="fbp", operator=None, **scan):
        return projnet.reconstruct(source, self.distances | (operator or {}), method=method, scan=scan)

    def at_center(self, source, **scan):
        """FBP with the true centre typed, which spares the time of estimating it."""
        return self.reconstruct(source, operator={"center": self.center}, **scan)

    def operator(self):
        kind = projnet.FanBeam if self.fan else projnet.ParallelBeam
        angles = np.radians(self.degrees)
        return kind(self.size, detectors=self.detectors, angles=angles, center=self.center, **self.distances)

    def score(self, image, radius=None):
        """Plain SNR in dB within `radius` of the axis. The image is cut or padded about its middle."""
        image = np.asarray(getattr(image, "image", image)).squeeze()
        assert (len(image) - self.size) % 2 == 0
        image = np.pad(image, self.size)
        start = (len(image) - self.size) // 2
        error = image[start : start + self.size, start : start + self.size] - self.truth
        x = np.arange(self.size) - (self.size - 1) / 2
        inside = np.hypot(x, x[:, None]) < (radius or 0.48 * self.size)
        return 20 * np.log10(np.linalg.norm(self.truth[inside]) / np.linalg.norm(error[inside]))

    def right(self):
        """The score of the same scan without any trouble, by FBP with the true geometry."""
        flat = self.flats().mean(0) - DARK
        return self.score(self.operator().fbp(-np.log((self.counts() - DARK).clip(1) / flat)[:, 0]))


def sound(seed):
    """One of many sound scans, which differ in all that a scanner and an object can."""
    rng = np.random.default_rng([seed, 4])
    size, views = int(rng.choice([48, 64, 96, 160])), int(rng.choice([16, 30, 60, 90, 180, 360]))
    fan, kind = seed % 5 < 2, KINDS[seed % len(KINDS)]
    turn = 360 if fan or rng.random() < 0.3 else 180
    degrees = np.arange(views) * turn / views if rng.random() < 0.8 else np.arange(views) * turn * 0.618034 % turn
    detectors = size + int(rng.choice([6, 16, 40]))
    return Made(seed, size, views, fan, kind, detectors, degrees=degrees, photons=float(rng.choice([1e3, 2e4, 1e6])))


def save_nxtomo(path, made, counts, before, after):
    """Darks, flats, views and flats again, in one array."""
    parts = [made.darks(), before, counts, after]
    with h5py.File(path, "w") as file:
        file["entry/instrument/detector/data"] = np.concatenate(parts)
        file["entry/instrument/detector/image_key"] = np.repeat([2, 1, 0, 1], list(map(len, parts)))
        file["entry/sample/rotation_angle"] = np.pad(made.degrees, (5 + len(before), len(after)), "edge")
    return path


def save_frames(folder, pattern, frames, write=tifffile.imwrite, first=0):
    """One file for each frame, of two equal rows."""
    Path(folder).mkdir(parents=True, exist_ok=True)
    for number, frame in enumerate(frames, first):
        write(Path(folder, pattern.format(number)), np.repeat(frame, 2, 0).astype(np.uint16))

"""Objects unlike the shipped model's training images, at 512 x 512, and their simulated scans at half that size."""

import math

import numpy as np
import torch
from PIL import Image
from wide_data import cores

import projnet
from projnet.problems.noise import Noise
from projnet.problems.table import problem_of
from projnet.seeding import generator

FINE = 512
FAMILIES = ("grid", "plates", "pins")


def core(picture):
    """A disc cut out of a material's picture."""
    disc = torch.from_numpy(cores(picture)[0].astype(np.float32))
    return torch.nn.functional.interpolate(disc[None, None], FINE, mode="bicubic", antialias=True)[0, 0].clamp_min(0)


def materials(root, third):
    """By name, a core of every third object in `root`, which has a folder of PNG slices for each."""
    for folder in sorted(folder for folder in root.iterdir() if any(folder.glob("*.png")))[third::3]:
        yield folder.name, core(np.asarray(Image.open(min(folder.glob("*.png"))).convert("F")))


def part(family, seed, size=FINE):
    """One flat material in a regular pattern, inside a tube. One part in three lines up with the pixels."""
    rng, offsets = generator("part", family, seed), np.arange(size) - (size - 1) / 2
    plane = (offsets + 1j * offsets[:, None]) * np.exp(1j * rng.uniform(0, math.pi) * (seed % 3 > 0))
    period, filled = math.exp(rng.uniform(math.log(16), math.log(128))), rng.uniform(0.15, 0.45)
    across, down = (np.abs((each + rng.uniform(0, period)) % period - period / 2) for each in (plane.real, plane.imag))
    depth = {
        "grid": filled * period / 3 - np.minimum(across, down),
        "plates": filled * period / 2 - across,
        "pins": (0.12 + filled / 2) * period - np.hypot(across, down),
    }[family]
    inside = rng.uniform(0.38, 0.47) * size - np.abs(plane)
    depth = np.minimum(np.maximum(depth, rng.uniform(4, 12) - inside), inside)
    return torch.from_numpy((depth + 0.5).clip(0, 1).astype(np.float32))


def scan(name, fine, views, degrees=180, **noise):
    """The true image, the operator and the measurement."""
    H = projnet.ParallelBeam(len(fine) // 2, views, arc=math.radians(degrees))
    return problem_of(H).scene(fine, H, Noise(jitter_deg=0, **noise), generator(0, name, views))

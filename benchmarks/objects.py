"""Objects unlike the shipped model's training images, at 512 x 512, and their simulated scans at half that size."""

import math

import numpy as np
import torch
from PIL import Image
from wide_data import cores

import projnet
from projnet.evaluation.search import ladder, search
from projnet.methods.tv import guess_lam
from projnet.problems.noise import Noise
from projnet.problems.table import problem_of
from projnet.seeding import generator

FINE = 512
SCANS = {24: {}, 72: {"photons": 1e4}, 360: {"photons": 1e5}}  # the noise, by the number of views
FAMILIES = ("grid", "plates", "pins")
BLIND_FAMILIES = ("corrugated", "channels", "gears")


def core(picture):
    """A disc cut out of a material's picture."""
    disc = torch.from_numpy(cores(picture)[0].astype(np.float32))
    return torch.nn.functional.interpolate(disc[None, None], FINE, mode="bicubic", antialias=True)[0, 0].clamp_min(0)


def material(folder):
    """A core of the first PNG slice in an object's folder."""
    return core(np.asarray(Image.open(min(folder.glob("*.png"))).convert("F")))


def materials(root, third):
    """By name, a core of every third object in `root`, which has a folder of PNG slices for each."""
    for folder in sorted(folder for folder in root.iterdir() if any(folder.glob("*.png")))[third::3]:
        yield folder.name, material(folder)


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
    return _in_tube(depth, plane, rng)


def blind_part(family, seed, size=FINE):
    """Likewise, of a family that no generator of training images has."""
    rng, offsets = generator("blind", family, seed), np.arange(size) - (size - 1) / 2
    plane = (offsets + 1j * offsets[:, None]) * np.exp(1j * rng.uniform(0, math.pi) * (seed % 3 > 0))
    period, filled = math.exp(rng.uniform(math.log(32), math.log(128))), rng.uniform(0.15, 0.35)
    column, row = (np.floor(each / period).astype(int) for each in (plane.real, plane.imag))
    local = plane - period * (column + 0.5 + 1j * (row + 0.5))
    if family == "corrugated":  # waves between flat sheets
        phase = 2 * math.pi * plane.real / (1.5 * period)
        wave = np.abs(local.imag - period / 2 * np.sin(phase)) / np.hypot(1, math.pi / 1.5 * np.cos(phase))
        depth = filled * period / 3 - np.minimum(wave, period / 2 - np.abs(local.imag))
    elif family == "channels":  # quarter circles, laid either way in each square
        corner = period / 2 * (1 + 1j * rng.choice([-1, 1], (64, 64))[row, column])
        depth = filled * period / 2 - np.abs(np.minimum(np.abs(local - corner), np.abs(local + corner)) - period / 2)
    else:  # gears
        rim = period * (0.4 + 0.06 * np.sin(rng.integers(6, 12) * np.angle(local))) - np.abs(local)
        depth = np.minimum(rim, np.abs(local) - filled * period / 2)
    return _in_tube(depth, plane, rng)


def _in_tube(depth, plane, rng):
    inside = rng.uniform(0.38, 0.47) * len(plane) - np.abs(plane)
    depth = np.minimum(np.maximum(depth, rng.uniform(4, 12) - inside), inside)
    return torch.from_numpy((depth + 0.5).clip(0, 1).astype(np.float32))


def scan(name, fine, views, degrees=180, **noise):
    """The true image, the operator and the measurement."""
    H = projnet.ParallelBeam(len(fine) // 2, views, arc=math.radians(degrees))
    return problem_of(H).scene(fine, H, Noise(jitter_deg=0, **noise), generator(0, name, views))


def tuned_tv(y, H, truth):
    """TV's image at the weight that suits the true image best."""
    images = {}

    def score(keys):
        images[keys["lam"]] = projnet.tv(y, H, keys["lam"]).image
        return float(projnet.regressed_snr(images[keys["lam"]], truth))

    return images[search(score, [ladder("lam", 2 * float(guess_lam(y, H)))], 3).best["lam"]]

"""What augmentation does to a true image (rows, columns). `fineness` is its pixels for each of the operator's."""

import math

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from projnet.seeding import log_uniform

_SPOT_RADII = (2.0, 16.0)  # pixels
_SPOT_CONTRASTS = (0.02, 0.15)  # of the value under the spot
_SPOT_EDGES = (1.0, 3.0)  # pixels over which a spot fades out
_CRACKS = (1, 8)
_CRACK_LENGTHS = (0.08, 0.5)  # of the image's width
_CRACK_WIDTHS, _JAGS = (0.6, 1.6), 0.35  # pixels
_METALS = (1, 7)
_METAL_RADII = (0.012, 0.08)  # of the image's width
_METAL_DENSITIES = (2.0, 40.0)  # of the densest part, relative to the matter around it
_METAL_EDGES = (1.0, 4.0)  # pixels
_STEPPED = 0.6  # the fraction of images whose cracks fill whole pixels, as in a segmented or drawn object
_SPECKS, _SPECK_RADII, _SPECK_DENSITIES = (3, 150), (0.4, 2.0), (2.0, 15.0)  # likewise
_FRINGE_WIDTHS, _FRINGE_GAINS = (0.6, 1.6), (0.4, 2.5)


def zoomed(image: Tensor, zoom: float, rng: np.random.Generator) -> Tensor:
    """The image rescaled, then cropped or padded back to its size at a random place."""
    size = len(image)
    scaled = max(1, round(size * zoom))
    image = functional.interpolate(image[None, None], scaled, mode="bicubic", antialias=True)[0, 0].clamp_min(0)
    left, top = (round((size - scaled) * place) for place in rng.uniform(0.2, 0.8, 2))
    return functional.pad(image, (left, size - scaled - left, top, size - scaled - top))


def spotted(image: Tensor, count: float, rng: np.random.Generator) -> Tensor:
    """The image with faint ellipses, lighter or darker. A network that seldom meets any learns to erase them."""
    size, gain = len(image), np.ones(image.shape, np.float32)
    for _ in range(math.ceil(count * (size / 512) ** 2)):
        radius, edge = log_uniform(_SPOT_RADII, rng), log_uniform(_SPOT_EDGES, rng)
        contrast = log_uniform(_SPOT_CONTRASTS, rng) * rng.choice([-1, 1])
        row, column = rng.uniform(0, size, 2)
        reach = radius + edge
        rows, columns = (slice(max(0, int(at - reach)), min(size, int(at + reach) + 1)) for at in (row, column))
        down, across = np.ogrid[rows, columns]
        turned = (across - column + 1j * (down - row)) * np.exp(1j * rng.uniform(0, math.pi))
        distance = np.hypot(turned.real, turned.imag / rng.uniform(0.6, 1))
        gain[rows, columns] *= 1 + contrast * np.clip((radius - distance) / edge + 0.5, 0, 1)
    return image * torch.from_numpy(gain).to(image)


def with_metal(image: Tensor, fineness: int, rng: np.random.Generator) -> Tensor:
    """The image with a few dense rods. Their streaks outshine the rest, and must not be taken for cracks."""
    matter = (image > image.mean()).nonzero().cpu().numpy()
    if not len(matter):
        return image
    size, level = len(image), float(image.square().sum() / image.sum())
    down, across = np.ogrid[:size, :size]
    densest, edge = log_uniform(_METAL_DENSITIES, rng), fineness * log_uniform(_METAL_EDGES, rng)
    for number in range(rng.integers(*_METALS)):
        row, column = rng.choice(matter)
        radius, slimness = size * rng.uniform(*_METAL_RADII), rng.choice([1, rng.uniform(0.3, 1)])
        turned = (across - column + 1j * (down - row)) * np.exp(1j * rng.uniform(0, math.pi))
        inside = np.clip((radius - np.hypot(turned.real, turned.imag / slimness)) / edge + 0.5, 0, 1)
        density = level * densest ** (rng.uniform(0.2, 1) if number else 1)
        image = image.lerp(image.new_tensor(density), torch.from_numpy(inside).to(image))
    return image


def cracked(image: Tensor, fineness: int, rng: np.random.Generator) -> Tensor:
    """The image with thin lines, straight, bowed or jagged. Most are empty, and the others partly filled or denser."""
    size = len(image)
    down, across = np.ogrid[:size, :size]
    gain = np.ones(image.shape, np.float32)
    stepped = fineness == 1 and rng.random() < _STEPPED
    for _ in range(round(log_uniform(_CRACKS, rng))):
        row, column = rng.uniform(0.15, 0.85, 2) * size
        half, width = size * log_uniform(_CRACK_LENGTHS, rng) / 2, fineness * log_uniform(_CRACK_WIDTHS, rng)
        turned = (across - column + 1j * (down - row)) * np.exp(1j * rng.uniform(0, math.pi))
        knots = np.arange(-half, half, fineness * rng.uniform(1, 4))
        jags = np.interp(turned.real, knots, rng.normal(0, fineness * rng.choice([0, _JAGS]), len(knots)))
        aside = np.abs(turned.imag - rng.normal(0, 0.12) * turned.real**2 / half - jags)
        inside = np.clip(width / 2 + 0.5 - aside, 0, min(width, 1)) * np.clip(half - np.abs(turned.real), 0, 1)
        inside = inside.round() if stepped else inside
        gain *= 1 + inside * (-1 if rng.random() < 0.6 else rng.uniform(-1, 0.7))
    return image * torch.from_numpy(gain).to(image)


def with_specks(image: Tensor, fineness: int, rng: np.random.Generator) -> Tensor:
    """The image with dense inclusions of about a pixel, which thin rays hit or miss, so that the views alias."""
    matter = (image > image.mean()).nonzero().cpu().numpy()
    if not len(matter):
        return image
    radius, inside = fineness * log_uniform(_SPECK_RADII, rng), np.zeros(image.shape, np.float32)
    for row, column in rng.choice(matter, round(log_uniform(_SPECKS, rng))) + rng.uniform(-0.5, 0.5, 2):
        near = tuple(slice(max(0, int(at - radius)), min(len(image), int(at + radius) + 2)) for at in (row, column))
        down, across = np.ogrid[near]
        inside[near] = np.maximum(inside[near], np.clip(radius + 0.5 - np.hypot(down - row, across - column), 0, 1))
    density = log_uniform(_SPECK_DENSITIES, rng) * image.square().sum() / image.sum()
    return image.lerp(density, torch.from_numpy(inside).to(image))


def fringed(image: Tensor, fineness: int, rng: np.random.Generator) -> Tensor:
    """The image with a bright and a dark line along each edge, as phase contrast shows it. Air turns negative there."""
    from scipy.ndimage import gaussian_filter  # slow to import

    smooth = gaussian_filter(image.numpy(force=True), fineness * log_uniform(_FRINGE_WIDTHS, rng))
    return image + log_uniform(_FRINGE_GAINS, rng) * (image - torch.from_numpy(smooth).to(image))

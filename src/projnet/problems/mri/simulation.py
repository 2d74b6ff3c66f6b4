"""What a scanner's coils would see of a magnitude image: its phase, the coils' sensitivities, and their noise."""

import math

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from projnet.problems.mri.fourier import centred, root_sum_of_squares, to_images, to_kspace
from projnet.seeding import log_uniform
from projnet.tensors import power

_VESSEL_PROBABILITY = 0.65
_FIELD_GRID = 48  # the smooth fields are drawn at this size, and enlarged


def coil_images(image: Tensor, coils: int, size: int, fold: float, rng: np.random.Generator) -> Tensor:
    """(coils, size, size) of a square magnitude image. It is stretched to `fold` fields of view across, and wraps."""
    device, image, side = image.device, image.cpu(), len(image)
    width = side + 2 * round(side * (fold - 1) / 2)
    if width > side:
        image = functional.interpolate(image[None, None], (side, width), mode="bicubic")[0, 0].clamp_min(0)
    tissue = torch.polar(_without_floor(image, rng), _phase(image, rng))
    seen = _sensitivities(coils, image.shape, rng) * _with_vessels(tissue, rng)
    if over := (width - side) // 2:
        whole, seen = seen, seen[..., over:-over].clone()
        seen[..., :over] += whole[..., -over:]
        seen[..., -over:] += whole[..., :over]
    return (seen if side == size else resampled(seen, size)).to(device)


def resampled(images: Tensor, size: int) -> Tensor:
    """At the resolution that another matrix size gives, with the ringing that goes with it."""
    return to_images(centred(to_kspace(images), (size, size))) * (size / math.sqrt(math.prod(images.shape[-2:])))


def coil_noise(exact: Tensor, snr_db: float, rng: np.random.Generator) -> Tensor:
    """Noise for whole k-space (coils, rows, columns). As in a real array, it is unequal and partly shared."""
    coils = len(exact)
    mixing = torch.diag(torch.from_numpy(np.exp(rng.normal(0, 0.12, coils)))).to(torch.complex64)
    mixing += _complex_normal((coils, coils), rng) * (rng.uniform(0, 0.6) / math.sqrt(coils))
    noise = torch.einsum("cd,drs->crs", mixing, _complex_normal(exact.shape, rng)).to(exact)
    return noise * (power(exact).sum() / power(noise).sum()).sqrt() * 10 ** (-snr_db / 20)


def _without_floor(image: Tensor, rng: np.random.Generator) -> Tensor:
    """A magnitude image's air holds its own scan's noise, which is no part of the object."""
    filled = image[image > 0]
    if not len(filled):
        return image
    floor = min(float(filled[:: len(filled) // 4096 + 1].quantile(0.15)), 0.05 * float(image.max()))
    return (image.square() - (rng.uniform(0.5, 2.5) * floor) ** 2).clamp_min(0).sqrt()


def _phase(image: Tensor, rng: np.random.Generator) -> Tensor:
    """A smooth background, local swirls as near air, and a part that follows the tissue, as of fat and flow."""
    phase = sum(
        _field(1, cells, image.shape, rng)[0] * log_uniform(radians, rng)
        for cells, radians in ((3, (0.2, 2.0)), (8, (0.03, 0.6)), (28, (0.01, 0.15)))
    )
    level = image / (float(image.square().sum() / image.sum().clamp_min(1e-30)) or 1.0)
    tissue = torch.sin(level * rng.uniform(1, 5) + rng.uniform(0, 2 * math.pi))
    patches = _field(1, 5, image.shape, rng)[0]
    return phase + tissue * log_uniform((0.03, 0.6), rng) * (rng.uniform(0, 1) + 0.7 * patches)


def _with_vessels(tissue: Tensor, rng: np.random.Generator) -> Tensor:
    """Flowing blood and fat have a phase of their own: in small spots, and in patches of the brightest tissue."""
    magnitude = tissue.abs()
    inside = (magnitude > 0.15 * magnitude.max()).nonzero()
    if not len(inside) or rng.random() > _VESSEL_PROBABILITY:
        return tissue
    bright = magnitude[tuple(inside.T)].quantile(rng.uniform(0.75, 0.97))
    fat = torch.sigmoid(12 * (magnitude / bright - 1)) * _field(1, 8, tissue.shape, rng)[0]
    tissue = tissue * torch.exp(1j * fat * log_uniform((0.05, 0.7), rng))
    down, across = torch.meshgrid(*map(torch.arange, tissue.shape), indexing="ij")
    for row, column in inside[rng.integers(len(inside), size=round(log_uniform((2, 25), rng)))].tolist():
        radius, turn = log_uniform((0.6, 3.5), rng), rng.uniform(0, math.pi)
        offsets = torch.complex(across - 1.0 * column, down - 1.0 * row) * complex(math.cos(turn), math.sin(turn))
        cover = (radius + 0.5 - torch.hypot(offsets.real / log_uniform((1, 3), rng), offsets.imag)).clamp(0, 1)
        blood = tissue[row, column].sgn() * bright * rng.uniform(0.4, 1.8)
        phase = rng.normal(0, 1.2) + rng.normal(0, 0.4) * offsets.imag / radius
        tissue = tissue + cover * (blood * torch.exp(1j * phase) - tissue)
    return tissue


def _sensitivities(coils: int, shape: tuple[int, ...], rng: np.random.Generator) -> Tensor:
    """Loops around the object, some of them above or below the slice."""
    if coils == 1:
        return torch.ones(1, *shape)
    axis = np.linspace(-1, 1, _FIELD_GRID)
    angles = 2 * math.pi * (np.arange(coils) + rng.normal(0, 0.15, coils) + rng.random()) / coils
    places = rng.uniform(1.0, 1.5) * rng.uniform(0.95, 1.1, coils) * np.exp(1j * angles)
    offsets = axis + 1j * axis[:, None] - places[:, None, None]
    heights = rng.uniform(0.35, 0.8) * rng.uniform(0.8, 1.4, (coils, 1, 1))
    strength = (np.abs(offsets) ** 2 + heights**2) ** -rng.uniform(0.7, 1.5)
    turning = offsets / np.sqrt(np.abs(offsets) ** 2 + heights**2) - 0.7 * (places / np.abs(places))[:, None, None]
    fields = torch.from_numpy(strength * np.exp(1j * rng.uniform(0.7, 2) * np.angle(turning / -places[:, None, None])))
    gains = torch.from_numpy(np.exp(rng.normal(0, 0.15, coils) + 2j * math.pi * rng.random(coils)))
    ripple = torch.complex(*_field(2 * coils, 4, fields.shape[1:], rng).split(coils)) * rng.uniform(0.05, 0.25)
    fields = (fields * gains[:, None, None] * ripple.exp()).to(torch.complex64)
    combined = root_sum_of_squares(fields)
    fields = fields / combined * (combined / combined.median()) ** rng.uniform(0, 0.7)
    return torch.complex(*_enlarged(torch.cat([fields.real, fields.imag]), shape).split(coils))


def _field(count: int, cells: int, shape: tuple[int, ...], rng: np.random.Generator) -> Tensor:
    return _enlarged(torch.from_numpy(rng.standard_normal((count, cells, cells), np.float32)), shape)


def _enlarged(planes: Tensor, shape: tuple[int, ...]) -> Tensor:
    return functional.interpolate(planes[None], tuple(shape), mode="bicubic", align_corners=True)[0]


def _complex_normal(shape: tuple[int, ...], rng: np.random.Generator) -> Tensor:
    return torch.view_as_complex(torch.from_numpy(rng.standard_normal((*shape, 2), np.float32))) / math.sqrt(2)

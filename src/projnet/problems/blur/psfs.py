"""Point spread functions: checked, made from a formula, or drawn for training."""

import logging
import math
from collections.abc import Sequence

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from projnet.errors import InputError
from projnet.seeding import log_uniform
from projnet.tensors import as_tensor

log = logging.getLogger(__name__)


def checked_psf(psf: Tensor | ArrayLike, shape: Sequence[float]) -> Tensor:
    """The PSF for images of `shape`, scaled to sum to one."""
    values = as_tensor(psf).detach().cpu()
    if values.ndim != len(shape) or values.is_complex() or not values.numel():
        raise InputError(
            f"The PSF must be one real {'plane, (' if len(shape) == 2 else 'stack, (planes, '}rows, columns), not "
            f"{values.dtype} {tuple(values.shape)}. A 3D PSF is for a measured Z stack."
        )
    if not values.isfinite().all():
        raise InputError("The PSF contains NaN or infinity. Repair it first.")
    if any(side > most for side, most in zip(values.shape, shape, strict=True)):
        raise InputError(
            f"The PSF, {tuple(values.shape)}, is larger than the image, {tuple(shape)}. Crop it around its middle, or "
            "check that the two are not swapped."
        )
    total = float(values.double().sum())
    if not total > 0.01 * float(values.double().abs().sum()):
        raise InputError(f"The PSF sums to {total:.3g}, so it passes no light. Was too much background subtracted?")
    if abs(total - 1) > 1e-3:
        log.warning("The PSF sums to %.6g. It is scaled to sum to 1, which keeps the picture's brightness.", total)
    return (values.double() / total).float()


def width_of(psf: Tensor) -> float:
    """The standard deviation of its positive part, in pixels, as a mean over the two axes."""
    psf, variances = psf[len(psf) // 2] if psf.ndim == 3 else psf, []
    for profile in (psf.clamp_min(0).sum(axis) / psf.clamp_min(0).sum() for axis in (0, 1)):
        places = torch.arange(len(profile))
        variances.append(float(profile @ (places - (profile * places).sum()).square()))
    return math.sqrt(sum(variances) / 2)


def gaussian(sigma: float, other: float | None = None, angle: float = 0.0, reach: float = 4.0) -> np.ndarray:
    """With a standard deviation in pixels; or with two, along axes turned by `angle`."""
    turned = _offsets(math.ceil(reach * max(sigma, other or 0))) * np.exp(-1j * angle)
    return _unit(np.exp(-((turned.real / sigma) ** 2 + (turned.imag / (other or sigma)) ** 2) / 2))


def bicubic(stride: int) -> np.ndarray:
    """With this stride, it shrinks as MATLAB's antialiased `imresize` does: to the middle of each block of pixels."""
    reach = math.ceil(2.5 * stride)
    t = np.abs(np.arange(reach, -reach - 1, -1) - (stride - 1) / 2) / stride
    weights = np.where(t < 1, (1.5 * t - 2.5) * t**2 + 1, np.where(t < 2, ((2.5 - 0.5 * t) * t - 4) * t + 2, 0))
    return _unit(np.outer(weights, weights))


def drawn(kind: str, width: float, stride: int, rng: np.random.Generator) -> np.ndarray:
    """A PSF whose standard deviation is about `width` pixels."""
    if kind == "bicubic":
        return bicubic(stride)
    if kind == "shake":
        return _shake(width, rng)
    if kind == "disc":  # out of focus
        return _unit((2 * width + 0.5 - np.abs(_offsets(math.ceil(2 * width)))).clip(0, 1))
    if kind == "airy":
        from scipy.special import j1

        radius = np.abs(_offsets(math.ceil(5 * width))) * 1.35 / width + 1e-6
        return _unit((j1(radius) / radius) ** 2)
    other = width * rng.choice([1, rng.uniform(0.4, 1)])
    return gaussian(width, other, rng.uniform(0, math.pi), reach=3.0)


def through_focus(kind: str, width: float, reach: int, rng: np.random.Generator) -> np.ndarray:
    """A microscope's 3D PSF by scalar diffraction, whose spot in focus has a standard deviation of about `width`."""
    cutoff = 0.215 / width  # the pupil's edge, in cycles per pixel
    pupil = (np.abs(_offsets(4 * reach)) / (8 * reach + 1) / cutoff) ** 2  # the radius within it, squared
    defocus = np.arange(-reach, reach + 1)[:, None, None] * log_uniform((0.6, 3), rng) / width
    aberration = rng.normal(0, 1) * (pupil**2 - pupil)  # spherical, as deep in a sample
    field = np.fft.fft2((pupil <= 1) * np.exp(1j * (defocus * pupil + aberration)))
    psf = np.abs(np.roll(field, (reach, reach), (1, 2))[:, : 2 * reach + 1, : 2 * reach + 1]) ** 2
    return _unit(psf ** (rng.uniform(1.5, 2) if kind == "confocal" else 1))


def mismeasured(psf: np.ndarray, rng: np.random.Generator) -> list[np.ndarray]:
    """The true PSFs at two opposite edges of a picture, of which `psf` is one imperfect measurement."""
    from scipy.ndimage import affine_transform, gaussian_filter

    if psf.size == 1:
        return [psf, psf]
    errors = gaussian_filter(rng.standard_normal(psf.shape), rng.uniform(0.3, 1.2))
    common = psf * np.exp(errors / errors.std() * log_uniform((0.03, 0.3), rng))
    # More often than not a measurement widens the PSF, as a bead has a size.
    common = (common + rng.uniform(-1.3, 0.6) * (gaussian_filter(common, 0.45) - common)).clip(np.minimum(common, 0))
    # A camera that also turns moves each part of the picture along a path of its own.
    strain, middle = rng.standard_normal((2, 2)) * log_uniform((0.01, 0.07), rng), np.array(psf.shape) // 2
    warped = (
        affine_transform(common, np.eye(2) + each, -each @ middle, mode="grid-constant") for each in (strain, -strain)
    )
    return [_unit(each * (psf != 0)) for each in warped]


def _shake(width: float, rng: np.random.Generator) -> np.ndarray:
    """The path of a hand-held camera, which has inertia and dwells in places."""
    from scipy.ndimage import gaussian_filter, gaussian_filter1d

    pushes = gaussian_filter1d(rng.standard_normal((2, 300)), log_uniform((10, 60), rng), axis=1)
    path = np.cumsum(pushes + pushes.std() * rng.normal(0, 0.5, (2, 1)), 1)
    path -= path.mean(1, keepdims=True)
    path *= min(width * math.sqrt(2 / np.square(path).sum(0).mean()), 3 * width / np.abs(path).max())
    reach = math.ceil(np.abs(path).max()) + 1
    down, across = (1 - np.abs(path[:, None] - np.arange(-reach, reach + 1)[:, None])).clip(0)
    return _unit(gaussian_filter(down @ across.T, rng.uniform(0.1, 0.7)))


def _offsets(reach: int) -> np.ndarray:
    axis = np.arange(-reach, reach + 1)
    return axis + 1j * axis[:, None]


def _unit(psf: np.ndarray) -> np.ndarray:
    return psf / psf.sum()

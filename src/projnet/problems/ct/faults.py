"""How a real scanner's sinogram differs from the line integrals, noise aside."""

import math

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from projnet.problems.ct.tomography import ParallelBeam, Tomography
from projnet.problems.noise import Noise
from projnet.seeding import log_uniform

_STRIPE_WIDTHS = (0.3, 2.5)  # detectors
_WAVES = 4  # the most times in a turn that the axis sways, beside its shaking from view to view
_STREAK_BLUR = 0.02  # of the image's width: the blur of the streaks in a true image's faint parts
_FAINT = 0.06  # of the highest value: air, haze, and light matter beside metal
_GAPS, _GAP_WIDTHS = (1, 12), (0.003, 0.03)  # how many, and their widths relative to the detector's
_TINY = 1e-30


def with_faults(exact: Tensor, H: Tomography, noise: Noise, rng: np.random.Generator) -> Tensor:
    """A sinogram (views, detectors) as a scanner with these faults would record it."""
    if noise.wobble:
        exact = _shifted(exact, noise.wobble * _sway(np.asarray(H.geometry.angles), rng))
    if noise.hardening or noise.scatter:
        exact = exact - _shortfall(exact, H, noise)
    if noise.stripes:
        exact = exact + noise.stripes * exact.square().mean().sqrt() * _stripes(exact.shape[-1], rng).to(exact)
    return exact


def cupped(image: Tensor, H: Tomography, noise: Noise) -> Tensor:
    """The image that a full scan gives where long rays read too low.

    Its streaks are blurred in the faint parts, or a network would learn to draw them there.
    """
    from scipy.ndimage import gaussian_filter  # slow to import

    full = ParallelBeam(H.geometry.size, H.geometry.size, backend=H.backend)
    seen = (image - full.fbp(_shortfall(full(image), full, noise), "hann")).clamp_min(0)
    faint = (1.5 - image / (_FAINT * image.max()).clamp_min(_TINY)).clamp(0, 1)
    streaks, weights = (
        torch.from_numpy(gaussian_filter(each.numpy(force=True), _STREAK_BLUR * H.geometry.size)).to(image)
        for each in ((seen - image) * faint, faint)
    )
    return seen.lerp((image + streaks / weights.clamp_min(_TINY)).clamp_min(0), faint)


def dead_columns(detectors: int, rng: np.random.Generator) -> Tensor:
    """(detectors,), true in a few runs of columns, as between a detector's modules. The two at the ends are alive."""
    dead = torch.zeros(detectors, dtype=torch.bool)
    for first in rng.integers(detectors, size=round(log_uniform(_GAPS, rng))):
        dead[first : first + math.ceil(detectors * log_uniform(_GAP_WIDTHS, rng))] = True
    dead[[0, -1]] = False
    return dead


def bridged(y: Tensor, valid: Tensor) -> Tensor:
    """Views (..., detectors) with a straight line across each run of columns that are not `valid`."""
    known = np.flatnonzero(valid)
    place = np.interp(np.arange(len(valid)), known, np.arange(len(known)))
    left, right = (known[ends.astype(int)].tolist() for ends in (np.floor(place), np.ceil(place)))
    return y[..., left].lerp(y[..., right], torch.from_numpy(place % 1).to(y))


def _shortfall(exact: Tensor, H: Tomography, noise: Noise) -> Tensor:
    """What each ray reads too low, as the beam's soft part is used up along it, and as scatter lights its detector."""
    lost = noise.hardening * exact * (exact / exact.max().clamp_min(_TINY))
    if not noise.scatter:
        return lost
    scale = noise.attenuation_scale / (H.geometry.size * H.geometry.pixel_size)
    direct = -scale * (exact - lost)  # the logarithm of each ray's transmission
    scattered = direct.min() + math.log(noise.scatter / (1 - noise.scatter))
    return exact + (direct.logaddexp(scattered) - functional.softplus(scattered)) / scale


def _sway(angles: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Each view's shift, with a root mean square of one. What a moved object would explain is left out."""
    waves = np.exp(1j * (np.arange(_WAVES + 1) * angles[:, None] + rng.uniform(0, 2 * math.pi, _WAVES + 1))).real
    shifts = waves @ rng.standard_normal(_WAVES + 1) + rng.uniform(0, 1) * rng.standard_normal(len(angles))
    if len(angles) > 2:
        moves = np.stack([np.cos(angles), np.sin(angles)], 1)
        shifts -= moves @ np.linalg.lstsq(moves, shifts)[0]
    return shifts / np.sqrt(np.square(shifts).mean())


def _shifted(sinogram: Tensor, shifts: np.ndarray) -> Tensor:
    """Each view moved along the detector by so many of its cells."""
    from scipy.ndimage import shift  # slow to import

    views = zip(sinogram.numpy(force=True), shifts, strict=True)
    return torch.from_numpy(np.stack([shift(view, by, mode="nearest") for view, by in views])).to(sinogram)


def _stripes(detectors: int, rng: np.random.Generator) -> Tensor:
    """Each detector's offset, with a root mean square of one. Neighbours err alike, and a few err far more."""
    from scipy.ndimage import gaussian_filter1d  # slow to import

    offsets = gaussian_filter1d(rng.standard_t(2, detectors), log_uniform(_STRIPE_WIDTHS, rng))
    return torch.from_numpy(offsets / np.sqrt(np.square(offsets).mean()))

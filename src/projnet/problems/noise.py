"""The noise of simulated measurements."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
import torch
from annotated_types import Ge, Gt, Le
from torch import Tensor

from projnet.errors import InputError
from projnet.settings import Added, Settings, Share
from projnet.tensors import norm, per_item

_TINY = 1e-30


class Noise(Settings, section="noise", conf="noise/default.yaml"):
    """How simulated measurements differ from the exact ones, p = H x. In CT, with s = attenuation_scale / width:

        y = -log(Poisson(photons * exp(-s p)) / photons) / s + n,    20 log10(|p| / |n|) = snr_db

    conf/noise/default.yaml has the defaults, and docs/data.md the order of the steps.

    Attributes:
        snr_db: of the Gaussian noise n, in dB. None: no such noise.
        photons: counts in a detector cell through air, in each view. None: no Poisson noise.
        attenuation_scale: the line integral of water across the image's width.
        jitter_deg: the standard deviation of each view's angle error, in degrees.
        jitter_probability: that a sinogram has such errors.
        blur, crosstalk: the standard deviation, in detectors, of a blur of the Gaussian and of the Poisson noise.
        thin_rays: the probability that a scan on a finer grid has lines for rays, and not a detector's width.
        hardening: the fraction by which the darkest ray reads too low.
        stripes: each detector's fixed offset, relative to the sinogram's root mean square.
        scatter: the fraction of the darkest ray's photons that are scatter.
        wobble: the root mean square of each view's sideways shift, in detectors.
    """

    snr_db: Annotated[float, Ge(-100), Le(300)] | None
    photons: Annotated[float, Ge(1), Le(1e15)] | None
    attenuation_scale: Annotated[float, Gt(0), Le(1000)]
    jitter_deg: Annotated[float, Ge(0), Le(180)]
    jitter_probability: Share
    blur: Annotated[float, Ge(0), Le(100)]
    thin_rays: Annotated[Share, Added(0.0)]
    hardening: Annotated[float, Ge(0), Le(0.5), Added(0.0)]  # with more, a thicker object would look thinner
    stripes: Annotated[Share, Added(0.0)]
    scatter: Annotated[float, Ge(0), Le(0.99), Added(0.0)]
    wobble: Annotated[float, Ge(0), Le(10), Added(0.0)]
    crosstalk: Annotated[float, Ge(0), Le(100), Added(0.0)]

    def gaussian_std(self, y: Tensor, ndim: int) -> Tensor:
        """By `snr_db`, for each measurement of `ndim` axes, in a shape that broadcasts to `y`."""
        size = y.abs().double().square().mean(tuple(range(-ndim, 0)), keepdim=True).sqrt().float()
        return size * (0.0 if self.snr_db is None else 10 ** (-self.snr_db / 20))

    def added_to(self, exact: Tensor, width: float, rng: np.random.Generator, detector_axes: int = 1) -> Tensor:
        """Measurements with photon noise, as if sent through an image this wide, and then with Gaussian noise."""
        return with_noise(exact[None], [self], width, [rng], detector_axes)[0]

    def counts(self, expected: np.ndarray, rng: np.random.Generator, axes: int) -> np.ndarray:
        """Poisson's draws. Crosstalk, along the last `axes`, blurs the noise alone, so the true image stays sharp."""
        counts = rng.poisson(expected)
        if not self.crosstalk:
            return counts
        relative = (counts - expected) / np.sqrt(expected).clip(_TINY)
        shared = _blurred(relative, self.crosstalk, axes)
        return expected + np.sqrt(expected) * shared * relative.std() / max(shared.std(), _TINY)

    def _counted(self, clean: np.ndarray, width: float, rng: np.random.Generator, axes: int) -> np.ndarray:
        if self.photons is None:
            return clean
        if np.iscomplexobj(clean):
            raise InputError("noise.photons needs real measurements. Use noise.snr_db.")
        scale = self.attenuation_scale / width
        counts = self.counts(self.photons * np.exp(-scale * np.maximum(clean, 0)), rng, axes)
        return np.log(self.photons / np.maximum(counts, 1)) / scale  # a count of zero has no logarithm

    def _gaussian(self, like: Tensor, rng: np.random.Generator, axes: int) -> np.ndarray:
        """For one of a batch of measurements, if its norm were one."""
        if self.snr_db is None:
            return np.zeros(like.shape[1:])
        draws = rng.standard_normal(like.shape[1:])
        draws = draws + 1j * rng.standard_normal(draws.shape) if like.is_complex() else draws
        draws = _blurred(draws, self.blur, axes) if self.blur else draws
        return draws * (10 ** (-self.snr_db / 20) / np.sqrt(np.square(np.abs(draws)).sum()))


def with_noise(
    exact: Tensor, noises: Sequence[Noise], width: float, rngs: Sequence[np.random.Generator], detector_axes: int = 1
) -> Tensor:
    """`Noise.added_to` for a batch, each with its own noise. NumPy draws it, so that it is the same on any device."""
    if all(noise.photons is None and noise.snr_db is None for noise in noises):
        return exact
    noisy = clean = exact.detach().to(torch.complex128 if exact.is_complex() else torch.float64)
    if any(noise.photons for noise in noises):  # only counts need the values on the host
        items = zip(noises, clean.cpu().numpy(), rngs, strict=True)
        counted = np.stack([noise._counted(values, width, rng, detector_axes) for noise, values, rng in items])
        noisy = torch.from_numpy(counted).to(clean)
    if any(noise.snr_db is not None for noise in noises):
        draws = np.stack([noise._gaussian(exact, rng, detector_axes) for noise, rng in zip(noises, rngs, strict=True)])
        noisy = noisy + torch.from_numpy(draws).to(clean, non_blocking=True) * per_item(norm(clean), clean)
    return noisy.to(exact)


def _blurred(values: np.ndarray, width: float, axes: int) -> np.ndarray:
    from scipy.ndimage import gaussian_filter1d  # slow to import

    for axis in range(-axes, 0):
        values = gaussian_filter1d(values, width, axis)
    return values

"""The noise of simulated measurements."""

from typing import Annotated

import numpy as np
import torch
from annotated_types import Ge, Gt, Le
from torch import Tensor

from projnet.errors import InputError
from projnet.settings import Added, Settings, Share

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
        if self.photons is None and self.snr_db is None:
            return exact
        noisy = clean = exact.detach().cpu().numpy().astype(np.complex128 if exact.is_complex() else np.float64)
        if self.photons is not None:
            if exact.is_complex():
                raise InputError("noise.photons needs real measurements. Use noise.snr_db.")
            scale = self.attenuation_scale / width
            expected = self.photons * np.exp(-scale * np.maximum(clean, 0))
            counts = rng.poisson(expected)
            if self.crosstalk:  # of the noise alone, so that the true image stays as sharp as it is
                relative = (counts - expected) / np.sqrt(expected).clip(_TINY)
                shared = _blurred(relative, self.crosstalk, detector_axes)
                counts = expected + np.sqrt(expected) * shared * relative.std() / max(shared.std(), _TINY)
            noisy = np.log(self.photons / np.maximum(counts, 1)) / scale  # a count of zero has no logarithm
        if self.snr_db is not None:
            draws = rng.standard_normal(clean.shape)
            draws = draws + 1j * rng.standard_normal(clean.shape) if exact.is_complex() else draws
            if self.blur:
                draws = _blurred(draws, self.blur, detector_axes)
            ratio = np.sqrt(np.square(np.abs(clean)).sum() / np.square(np.abs(draws)).sum())
            noisy = noisy + draws * ratio * 10 ** (-self.snr_db / 20)
        return torch.from_numpy(noisy).to(exact)


def _blurred(values: np.ndarray, width: float, axes: int) -> np.ndarray:
    from scipy.ndimage import gaussian_filter1d  # slow to import

    for axis in range(-axes, 0):
        values = gaussian_filter1d(values, width, axis)
    return values

"""The noise of simulated measurements."""

from typing import Annotated

import numpy as np
import torch
from annotated_types import Ge, Gt, Le
from torch import Tensor

from projnet.errors import InputError
from projnet.settings import Added, Settings, Share


class Noise(Settings, section="noise", conf="noise/default.yaml"):
    snr_db: Annotated[float, Ge(-100), Le(300)] | None
    photons: Annotated[float, Ge(1), Le(1e15)] | None
    attenuation_scale: Annotated[float, Gt(0), Le(1000)]
    jitter_deg: Annotated[float, Ge(0), Le(180)]
    jitter_probability: Share
    blur: Annotated[float, Ge(0), Le(100)]
    thin_rays: Annotated[Share, Added(0.0)]
    hardening: Annotated[float, Ge(0), Le(0.5), Added(0.0)]  # with more, a thicker object would look thinner
    stripes: Annotated[Share, Added(0.0)]

    def added_to(self, exact: Tensor, width: float, rng: np.random.Generator, detector_axes: int = 1) -> Tensor:
        """Measurements with photon noise, as if sent through an image this wide, and then with Gaussian noise."""
        if self.photons is None and self.snr_db is None:
            return exact
        noisy = clean = exact.detach().cpu().numpy().astype(np.complex128 if exact.is_complex() else np.float64)
        if self.photons is not None:
            if exact.is_complex():
                raise InputError("noise.photons needs real measurements. Use noise.snr_db.")
            scale = self.attenuation_scale / width
            counts = rng.poisson(self.photons * np.exp(-scale * np.maximum(clean, 0)))
            noisy = np.log(self.photons / np.maximum(counts, 1)) / scale  # a count of zero has no logarithm
        if self.snr_db is not None:
            draws = rng.standard_normal(clean.shape)
            draws = draws + 1j * rng.standard_normal(clean.shape) if exact.is_complex() else draws
            if self.blur:
                from scipy.ndimage import gaussian_filter1d

                for axis in range(-detector_axes, 0):
                    draws = gaussian_filter1d(draws, self.blur, axis)
            ratio = np.sqrt(np.square(np.abs(clean)).sum() / np.square(np.abs(draws)).sum())
            noisy = noisy + draws * ratio * 10 ** (-self.snr_db / 20)
        return torch.from_numpy(noisy).to(exact)

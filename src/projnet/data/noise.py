"""Simulated measurements: a sinogram taken at slightly wrong angles, with photon and Gaussian noise."""

from dataclasses import dataclass

import numpy as np
import torch

from projnet.limits import check_range
from projnet.operators import Operator, Tomography


@dataclass(frozen=True)
class Noise:
    """The keys of conf/noise/default.yaml."""

    snr_db: float | None = None
    photons: float | None = None
    attenuation_scale: float = 8.0
    jitter_deg: float = 0.05
    jitter_probability: float = 1.0
    blur: float = 0.0

    def __post_init__(self) -> None:
        if self.snr_db is not None:
            check_range("noise.snr_db", self.snr_db, -100, 300)
        if self.photons is not None:
            check_range("noise.photons", self.photons, 1, 1e15)
        check_range("noise.attenuation_scale", self.attenuation_scale, 0, 1000, above=True)
        check_range("noise.jitter_deg", self.jitter_deg, 0, 180)
        check_range("noise.jitter_probability", self.jitter_probability, 0, 1)
        check_range("noise.blur", self.blur, 0, 100)


def measure(image: torch.Tensor, H: Operator, noise: Noise, rng: np.random.Generator) -> torch.Tensor:
    """What a scanner would record of one (rows, columns) image of attenuation relative to water."""
    width = float(H.image_shape[-1])
    if isinstance(H, Tomography):
        width *= H.geometry.pixel_size
        # Drawn even when unused, so that the jitter's settings do not change the noise that follows.
        jittered = rng.random() < noise.jitter_probability
        errors = np.deg2rad(noise.jitter_deg) * rng.standard_normal(H.geometry.views)
        if jittered and noise.jitter_deg > 0:
            H = H.with_angles(np.asarray(H.geometry.angles) + errors)
    sinogram = H(image)
    if noise.photons is None and noise.snr_db is None:
        return sinogram

    clean = sinogram.detach().cpu().numpy().astype(np.float64)
    noisy = clean
    if noise.photons is not None:
        scale = noise.attenuation_scale / width
        counts = rng.poisson(noise.photons * np.exp(-scale * np.maximum(clean, 0)))
        noisy = np.log(noise.photons / np.maximum(counts, 1)) / scale  # a count of zero has no logarithm
    if noise.snr_db is not None:
        draws = rng.standard_normal(clean.shape)
        if noise.blur:
            from scipy.ndimage import gaussian_filter1d

            draws = gaussian_filter1d(draws, noise.blur)
        noisy = noisy + draws * np.sqrt(np.square(clean).sum() / np.square(draws).sum()) * 10 ** (-noise.snr_db / 20)
    return torch.from_numpy(noisy).to(sinogram)

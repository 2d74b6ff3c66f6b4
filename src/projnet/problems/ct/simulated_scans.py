"""Simulated scans of a batch of images, of attenuation relative to water. Each has its own noise and generator.

The images may be a whole number of times finer than the operator's.
"""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from projnet.problems.base import GroundTruth
from projnet.problems.ct.faults import bridged, cupped, with_faults
from projnet.problems.ct.tomography import Tomography
from projnet.problems.noise import Noise, with_noise


def sinograms(images: Tensor, H: Tomography, noises: Sequence[Noise], rngs: Sequence[np.random.Generator]) -> Tensor:
    """(batch, views, detectors), taken at slightly wrong angles."""
    draws = list(zip(noises, rngs, strict=True))
    errors = np.stack([_jitter(H.geometry.views, noise, rng) for noise, rng in draws])
    fineness = max(images.shape[-1] // H.geometry.size, 1)
    thin = np.array([fineness == 1 or rng.random() < noise.thin_rays for noise, rng in draws])
    exact = images.new_empty(len(images), *H.measurement_shape, dtype=torch.float32)
    for rays, chosen in ((1, np.flatnonzero(thin)), (fineness, np.flatnonzero(~thin))):
        if len(chosen):
            exact[chosen.tolist()] = _projected(images[chosen.tolist()], H, errors[chosen], rays)
    exact = torch.stack([with_faults(each, H, *draw) for each, draw in zip(exact, draws, strict=True)])
    y = with_noise(exact, noises, H.geometry.size * H.geometry.pixel_size, rngs)
    return y if H.valid is None else bridged(y, H.valid)


def scenes(images: Tensor, H: Tomography, noises: Sequence[Noise], rngs: Sequence[np.random.Generator]) -> GroundTruth:
    """With the images to find. Under beam hardening or scatter they are cupped, as the measurements say."""
    truths = zip(functional.avg_pool2d(images, images.shape[-1] // H.geometry.size), noises, strict=True)
    seen = [cupped(truth, H, noise) if noise.hardening or noise.scatter else truth for truth, noise in truths]
    return GroundTruth(torch.stack(seen), H, sinograms(images, H, noises, rngs))


def _jitter(views: int, noise: Noise, rng: np.random.Generator) -> np.ndarray:
    """Drawn even when unused, so that the jitter's settings do not change the noise that follows."""
    return (rng.random() < noise.jitter_probability) * np.deg2rad(noise.jitter_deg) * rng.standard_normal(views)


def _projected(images: Tensor, H: Tomography, errors: np.ndarray, rays: int) -> Tensor:
    """Each detector averages so many rays."""
    geometry, fineness = H.geometry, images.shape[-1] // H.geometry.size
    H = Tomography(geometry.refined(fineness, rays), backend=H.backend) if fineness > 1 else H
    exact = H.project_at(images, geometry.angles + errors) if errors.any() else H(images)
    return exact.unflatten(-1, (-1, rays)).mean(-1)

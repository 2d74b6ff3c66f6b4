"""A different scanner, noise and framing for each training sample, so that one network serves them all."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from projnet.data.noise import Noise
from projnet.errors import InputError
from projnet.limits import MAX_VIEWS, check_range
from projnet.operators import FanBeam, Operator, ParallelBeam, Tomography

_SOURCE_DISTANCES = (1.2, 6.0)  # of a drawn fan, in image widths
_SHORT_SCANS = 0.25  # of drawn fans
_NOISE_BLURS = (0.4, 1.2)  # detectors
_SPOTS = (10, 120)  # strewn over a 512 x 512 image, air included
_SPOT_RADII = (2.0, 16.0)  # pixels
_SPOT_CONTRASTS = (0.02, 0.15)  # of the value under the spot
_SPOT_EDGES = (1.0, 3.0)  # pixels over which a spot fades out


@dataclass(frozen=True)
class Variety:
    """The keys of conf/variety/none.yaml, which explains them. The defaults vary nothing."""

    views: Sequence[int] | None = None
    fan_share: float = 0.0
    gaussian_share: float = 0.0
    snr_db: Sequence[float] = (33.0, 55.0)
    blurred_share: float = 0.0
    poisson_share: float = 0.0
    photons: Sequence[float] = (1e4, 1e6)
    zoom_share: float = 0.0
    zoom: Sequence[float] = (0.4, 1.4)
    turns: bool = False
    spot_share: float = 0.0

    def __post_init__(self) -> None:
        for name in ("fan_share", "gaussian_share", "blurred_share", "poisson_share", "zoom_share", "spot_share"):
            check_range(f"variety.{name}", getattr(self, name), 0, 1)
        check_range("variety.gaussian_share + variety.poisson_share", self.gaussian_share + self.poisson_share, 0, 1)
        limits = {"views": (1, MAX_VIEWS), "snr_db": (1, 300), "photons": (1, 1e15), "zoom": (0.05, 8)}
        for name, (low, high) in limits.items():
            span = getattr(self, name)
            if name == "views" and span is None:
                continue
            if not isinstance(span, list | tuple) or len(span) != 2:
                raise InputError(f"variety.{name} must be a range, [lowest,highest], not {span!r}.")
            check_range(f"The start of variety.{name}", span[0], low, high)
            check_range(f"The end of variety.{name}", span[1], span[0], high)

    def draw(
        self, image: Tensor, H: Operator, noise: Noise, rng: np.random.Generator
    ) -> tuple[Tensor, Operator, Noise]:
        """This sample's image (rows, columns), operator and noise."""
        if self.turns and rng.random() < 0.5:
            image = image.T.contiguous()  # with the flips, this gives all four quarter turns
        if rng.random() < self.zoom_share:
            image = _zoomed(image, _log_uniform(self.zoom, rng), rng)
        H, noise = self._operator(H, rng), self._noise(noise, rng)
        if rng.random() < self.spot_share:
            image = _spotted(image, rng)
        return image, H, noise

    def _operator(self, H: Operator, rng: np.random.Generator) -> Operator:
        if self.views is None and not self.fan_share:
            return H
        if not isinstance(H, Tomography):
            raise InputError("variety.views and variety.fan_share need a parallel or fan operator, not your own.")
        size, arc = H.geometry.size, 2 * math.pi
        views = H.geometry.views if self.views is None else round(_log_uniform(self.views, rng))
        if rng.random() >= self.fan_share:
            return ParallelBeam(size, views, backend=H.backend)
        distance = size * _log_uniform(_SOURCE_DISTANCES, rng)
        if rng.random() < _SHORT_SCANS:
            arc = math.pi + 2 * math.asin(size / math.sqrt(2) / distance)
        return FanBeam(size, views, source_to_axis=distance, source_to_detector=distance, arc=arc, backend=H.backend)

    def _noise(self, noise: Noise, rng: np.random.Generator) -> Noise:
        kind = rng.random()
        if kind < self.gaussian_share:
            blur = rng.uniform(*_NOISE_BLURS) if rng.random() < self.blurred_share else noise.blur
            return replace(noise, snr_db=_log_uniform(self.snr_db, rng), blur=blur)
        if kind < self.gaussian_share + self.poisson_share:
            return replace(noise, photons=_log_uniform(self.photons, rng))
        return noise


def _log_uniform(span: Sequence[float], rng: np.random.Generator) -> float:
    return float(span[0] * (span[1] / span[0]) ** rng.random())


def _zoomed(image: Tensor, zoom: float, rng: np.random.Generator) -> Tensor:
    """The image rescaled, then cropped or padded back to its size at a random place."""
    size = len(image)
    scaled = max(1, round(size * zoom))
    image = functional.interpolate(image[None, None], scaled, mode="bicubic", antialias=True)[0, 0].clamp_min(0)
    left, top = (round((size - scaled) * share) for share in rng.uniform(0.2, 0.8, 2))
    return functional.pad(image, (left, size - scaled - left, top, size - scaled - top))


def _spotted(image: Tensor, rng: np.random.Generator) -> Tensor:
    """The image with faint ellipses, lighter or darker. A network that seldom meets any learns to erase them."""
    size, gain = len(image), np.ones(image.shape, np.float32)
    for _ in range(math.ceil(_log_uniform(_SPOTS, rng) * (size / 512) ** 2)):
        radius, edge = _log_uniform(_SPOT_RADII, rng), _log_uniform(_SPOT_EDGES, rng)
        contrast = _log_uniform(_SPOT_CONTRASTS, rng) * rng.choice([-1, 1])
        row, column = rng.uniform(0, size, 2)
        reach = radius + edge
        rows, columns = (slice(max(0, int(at - reach)), min(size, int(at + reach) + 1)) for at in (row, column))
        down, across = np.ogrid[rows, columns]
        turned = (across - column + 1j * (down - row)) * np.exp(1j * rng.uniform(0, math.pi))
        distance = np.hypot(turned.real, turned.imag / rng.uniform(0.6, 1))
        gain[rows, columns] *= 1 + contrast * np.clip((radius - distance) / edge + 0.5, 0, 1)
    return image * torch.from_numpy(gain).to(image)

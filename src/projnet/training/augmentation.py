"""A different scanner, noise and framing for each training sample, so that one network serves them all."""

import math
from collections.abc import Sequence
from dataclasses import field
from typing import Annotated, Any, Literal

import numpy as np
import torch
from annotated_types import Ge, Gt, Le, Len
from torch import Tensor
from torch.nn import functional

from projnet.errors import InputError
from projnet.limits import MAX_SIZE, MAX_VIEWS
from projnet.operators import Operator
from projnet.problems.base import Variation
from projnet.problems.noise import Noise
from projnet.problems.table import problem_of
from projnet.seeding import log_uniform
from projnet.settings import Positive, Settings, Share, check
from projnet.training import details

Range = Annotated[Sequence[Positive], Len(2, 2)]

_ON_POLICY_KEYS: tuple[str, ...] = (
    "sizes",
    "detail",
    "fine_share",
    "emphasis",
    "metal_weight",
    "folder",
    "phantom",
    "mix",
)
_ON_POLICY_KEYS += ("truncation_share", "gap_share", "fringe_share")
_FEWEST_VIEWS = 12
_NOISE_BLURS = (0.4, 1.2)  # detectors
_STRIPES, _SCATTERS, _WOBBLES = (0.002, 0.015), (0.2, 0.9), (0.1, 0.6)
_METAL_RIM = 2  # pixels
_FIELDS = (0.5, 0.9)  # of the image's width, that a truncated scan sees


class Augmentation(Settings, section="variety", conf="variety/none.yaml"):
    """What is drawn anew for each training sample: its scanner, its noise, its framing and details added to it.

    The defaults vary nothing. A key that ends in `_share` is a probability, which `parse` also takes as `_probability`.
    A range (low, high) gives `exp(uniform(log low, log high))`, but `arcs` and `thickness` are uniform.
    conf/variety/none.yaml explains each key. Those with units are:

    Attributes:
        views, views_per_pixel: views in all, or for each pixel of the image's width.
        arcs: degrees.
        source_distances: from the axis, in image widths.
        snr_db, photons, hardening: as for `Noise`.
        thickness: the darkest ray's line integral.
        spots: how many, on 512 x 512 pixels.
        sizes, detail: the image's width in pixels, and the stored pixels for each of them.
    """

    views: Annotated[Sequence[Annotated[float, Ge(1), Le(MAX_VIEWS)]], Len(2, 2)] | None
    fan_share: Share
    source_distances: Annotated[Sequence[Annotated[float, Ge(0.75)]], Len(2, 2)]  # clear of the corners
    gaussian_share: Share
    snr_db: Annotated[Sequence[Annotated[float, Ge(1), Le(300)]], Len(2, 2)]
    blurred_share: Share
    poisson_share: Share
    photons: Annotated[Sequence[Annotated[float, Ge(1), Le(1e15)]], Len(2, 2)]
    crosstalk_share: Share
    zoom_share: Share
    zoom: Annotated[Sequence[Annotated[float, Ge(0.05), Le(8)]], Len(2, 2)]
    turns: bool
    spot_share: Share
    spots: Range
    crack_share: Share
    metal_share: Share
    hardening_share: Share
    hardening: Annotated[Sequence[Annotated[float, Gt(0), Le(0.5)]], Len(2, 2)]
    scatter_share: Share
    wobble_share: Share
    stripe_share: Share
    views_per_pixel: Range | None
    arc_share: Share
    arcs: Annotated[Sequence[Annotated[float, Ge(1), Le(360)]], Len(2, 2)]
    circle_share: Share
    jitter_share: Share | None
    thickness: Range | None
    sizes: Annotated[Sequence[Annotated[int, Ge(8), Le(MAX_SIZE)]], Len(2, 2)] | None
    detail: Range | None
    fine_share: Share
    emphasis: Annotated[float, Ge(1)]
    metal_weight: Annotated[float, Gt(0), Le(1)]
    folder: str | None
    phantom: Literal["body", "lab", "materials", "composites", "machined", "emitters", "specimens"] | None
    mix: Sequence[dict[str, Any]]
    instrument: dict[str, Any] = field(default_factory=dict)
    speck_share: Share
    fringe_share: Share
    truncation_share: Share
    gap_share: Share

    def check_together(self) -> None:
        if self.gaussian_share + self.poisson_share > 1:
            raise InputError("variety.gaussian_share + variety.poisson_share must be at most 1.")
        for name, span in vars(self).items():
            if isinstance(span, tuple) and name != "mix" and span[0] > span[1]:
                raise InputError(f"variety.{name} must be a range, [lowest,highest], not {list(span)}.")
        if self.views and self.views_per_pixel:
            raise InputError("Give variety.views or variety.views_per_pixel, not both.")
        if self.mix:
            self.parts()

    @property
    def live_keys(self) -> list[str]:
        """The keys in use that only on-policy training follows."""
        return [f"variety.{key}" for key in _ON_POLICY_KEYS if getattr(self, key) != getattr(Augmentation, key)]

    def parts(self) -> tuple[np.ndarray, list["Augmentation"]]:
        """The probabilities of the mix's parts, which sum to one, and each one's settings."""
        mix = self.mix or [{"share": 1}]
        weights = np.array([check("Each share in variety.mix", part.get("share"), Positive) for part in mix], float)
        changes = ({key: value for key, value in part.items() if key != "share"} for part in mix)
        parts = [self.parse(vars(self) | keys | {"mix": []}) for keys in changes]
        return weights / weights.sum(), [part.changed(instrument=self.instrument | part.instrument) for part in parts]

    def draw(
        self, image: Tensor, H: Operator, noise: Noise, rng: np.random.Generator, fineness: int = 1
    ) -> tuple[Tensor, Operator, Noise]:
        """This sample's image (rows, columns), operator and noise. The image is `fineness` times the operator's."""
        return self.draw_weighted(image, H, noise, rng, fineness)[:3]

    def draw_weighted(
        self,
        image: Tensor,
        H: Operator,
        noise: Noise,
        rng: np.random.Generator,
        fineness: int,
        drawn: Operator | None = None,
    ) -> tuple[Tensor, Operator, Noise, Tensor | None]:
        """Likewise, and the weights of the errors in the pixels, if they differ. A `drawn` operator is kept."""
        if self.turns and rng.random() < 0.5:
            image = image.mT.contiguous()  # with the flips, this gives all four quarter turns
        drawn_on = not image.is_complex()  # measured coil images stay as they are
        if rng.random() < self.zoom_share and drawn_on:
            image = details.zoomed(image, log_uniform(self.zoom, rng), rng)
        bare = image
        if _happens(self.metal_share, rng) and drawn_on:
            image = details.with_metal(image, fineness, rng)
        if _happens(self.speck_share, rng) and drawn_on:
            image = details.with_specks(image, fineness, rng)
        H, noise = drawn or self._operator(H, image.shape[-1] // fineness, rng), self._noise(noise, rng)
        plain = image
        if rng.random() < self.spot_share and drawn_on:
            image = details.spotted(image, log_uniform(self.spots, rng), rng)
        if _happens(self.crack_share, rng) and drawn_on:
            image = details.cracked(image, fineness, rng)
        if _happens(self.hardening_share, rng):
            noise = noise.changed(hardening=log_uniform(self.hardening, rng))
        if _happens(self.stripe_share, rng):
            noise = noise.changed(stripes=log_uniform(_STRIPES, rng))
        if _happens(self.scatter_share, rng):
            noise = noise.changed(scatter=rng.uniform(*_SCATTERS))
        if _happens(self.wobble_share, rng):
            noise = noise.changed(wobble=log_uniform(_WOBBLES, rng))
        if self.jitter_share is not None:
            noise = noise.changed(jitter_probability=self.jitter_share)
        if self.thickness:
            darkest = max(float(image.mean(axis).max()) for axis in (0, 1)) or 1.0
            thinnest, thickest = self.thickness
            noise = noise.changed(attenuation_scale=min(rng.uniform(thinnest, thickest) / darkest, 1000))
        weights = self._weights(image != plain, plain != bare, fineness)
        if _happens(self.fringe_share, rng) and drawn_on:
            image = details.fringed(image, fineness, rng)
        return image, H, noise, weights

    def _weights(self, stressed: Tensor, metal: Tensor, fineness: int) -> Tensor | None:
        if not ((self.emphasis > 1 and stressed.any()) or (self.metal_weight < 1 and metal.any())):
            return None
        stressed, metal = functional.avg_pool2d(torch.stack([stressed, metal]).float(), fineness)
        near = functional.max_pool2d(metal[None], 2 * _METAL_RIM + 1, 1, _METAL_RIM)[0] > 0
        return torch.where(near, self.metal_weight, 1 + (self.emphasis - 1) * stressed)

    def _operator(self, H: Operator, size: int, rng: np.random.Generator) -> Operator:
        views = None if self.views is None else round(log_uniform(self.views, rng))
        if self.views_per_pixel:
            views = max(round(size * log_uniform(self.views_per_pixel, rng)), _FEWEST_VIEWS)
        shares = self.fan_share, self.arc_share, self.circle_share, self.truncation_share, self.gap_share
        if not (views or any(shares) or self.sizes or self.instrument):
            return H
        arc = math.radians(rng.uniform(self.arcs[0], self.arcs[1])) if _happens(self.arc_share, rng) else None
        circle = _happens(self.circle_share, rng)
        wanted = Variation(size, views, self.fan_share, arc, circle, self.instrument, self.source_distances)
        if _happens(self.truncation_share, rng):
            wanted = wanted._replace(circle=False, field=rng.uniform(*_FIELDS))
        return problem_of(H).vary(H, wanted._replace(gaps=_happens(self.gap_share, rng)), rng)

    def _noise(self, noise: Noise, rng: np.random.Generator) -> Noise:
        kind = rng.random()
        if kind < self.gaussian_share:
            blur = rng.uniform(*_NOISE_BLURS) if rng.random() < self.blurred_share else noise.blur
            return noise.changed(snr_db=log_uniform(self.snr_db, rng), blur=blur)
        if kind < self.gaussian_share + self.poisson_share:
            if _happens(self.crosstalk_share, rng):
                noise = noise.changed(crosstalk=rng.uniform(*_NOISE_BLURS))
            return noise.changed(photons=log_uniform(self.photons, rng))
        return noise


def _happens(probability: float, rng: np.random.Generator) -> bool:
    """A probability of zero draws nothing, so that the draws of runs without its key stay as they are."""
    return probability > 0 and rng.random() < probability

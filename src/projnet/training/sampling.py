"""The scans that on-policy runs reconstruct: an image, a scanner and a simulated measurement, all drawn at random."""

from collections import Counter
from collections.abc import Sequence
from pathlib import PurePosixPath
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from projnet.errors import InputError
from projnet.operators.interface import Operator, visible
from projnet.problems.base import GroundTruth
from projnet.problems.noise import Noise
from projnet.problems.table import problem_of
from projnet.seeding import log_uniform
from projnet.tensors import per_item
from projnet.training.augmentation import Augmentation
from projnet.training.examples import Example, example

_WHOLE = 0.8  # a window that would show more of an image's width shows all of it
_RADII = (0.8, 1.0)  # of the disc that a window is cut to, relative to the largest
_LEVEL = 0.6  # every ground truth's root mean square, as of a clinical slice, so that the loss treats them alike
_ATTEMPTS = 20  # at a window that is not mostly air


class Drawn(NamedTuple):
    """The host's part of a scan: all but its measurement."""

    example: Example
    H: Operator | None  # None: the sampler's own
    noise: Noise
    weights: Tensor | None  # of the pixels' errors, if they differ
    rng: np.random.Generator


class Sampler:
    """Draws ground truths and their measurements as the augmentation says."""

    def __init__(self, images: Any, H: Operator, noise: Noise, augmentation: Augmentation, flips: bool) -> None:
        self.images, self.H, self.noise, self.flips = images, H, noise, flips
        self.probabilities, self.parts = augmentation.parts()
        self._chances = {part.folder: self._chances_in(part.folder) for part in self.parts if not part.phantom}

    def draw(self, rngs: Sequence[np.random.Generator]) -> list[Drawn]:
        """An image and its noise for each generator. The first one also draws the scanner, which all share."""
        part = self.parts[rngs[0].choice(len(self.parts), p=self.probabilities)]
        size = 8 * round(log_uniform(part.sizes, rngs[0]) / 8) if part.sizes else self.H.image_shape[-1]
        fineness, H, drawn = 2 if rngs[0].random() < part.fine_share else 1, None, []
        for rng in rngs:
            image, y = self._example(part, size, fineness, rng)
            noise, weights = self.noise, None
            if y is None:
                image = image.flip([axis for axis in (-2, -1) if rng.random() < 0.5 and self.flips])
                image, H, noise, weights = part.draw_weighted(image, self.H, noise, rng, fineness, H)
                if H.mask is not None:
                    image = image * H.mask.repeat_interleave(fineness, 0).repeat_interleave(fineness, 1)
            drawn.append(Drawn(Example(image, y), None if H is self.H else H, noise, weights, rng))
        return drawn

    def measure(self, drawn: Sequence[Drawn], device: torch.device) -> GroundTruth:
        """The batch of scans, as a user would have them."""
        H, (images, measured) = drawn[0].H or self.H, zip(*(each.example for each in drawn), strict=True)
        batch = torch.stack(images).to(device, non_blocking=True)
        if measured[0] is not None:
            return GroundTruth(batch, H, torch.stack(measured).to(device, non_blocking=True))
        scans = problem_of(H).scenes(batch, H, [each.noise for each in drawn], [each.rng for each in drawn])
        fringes = any(part.fringe_share for part in self.parts)  # which make air negative
        return scans._replace(truth=H.constrain(scans.truth)) if fringes else scans

    def for_network(self, drawn: Sequence[Drawn], device: torch.device) -> tuple[GroundTruth, Tensor | None]:
        """Likewise as the network sees them, and the weights of their pixels' errors if they differ."""
        truth, H, y = self.measure(drawn, device)
        if len(drawn) == 1:  # as it always is for an operator that depends on its measurement
            truth, H, y = GroundTruth(truth[0], H, y[0]).adapted()
            truth, y = truth[None], y[None]
        truth = visible(truth, H)
        level = truth.abs().double().square().flatten(1).mean(1).sqrt()
        gain = torch.where(level > 0, _LEVEL / level, 1)
        if H.floor:  # only an adapted operator has one, and that is this scan's own
            H.floor *= float(gain)
        scans = GroundTruth(truth * per_item(gain, truth), H, y * per_item(gain, y))
        if all(each.weights is None for each in drawn):
            return scans, None
        even = torch.ones(truth.shape[1:])
        return scans, torch.stack([even if each.weights is None else each.weights for each in drawn]).to(device)

    def _example(self, part: Augmentation, size: int, fineness: int, rng: np.random.Generator) -> Example:
        if part.phantom:
            return Example(self.images.phantom(f"train/live {rng.integers(2**63)}", part.phantom, size * fineness))
        index = int(rng.choice(len(self.images), p=self._chances[part.folder]))
        source, y = Example(self.images.original(index)) if part.detail else example(self.images, index)
        if y is not None:
            return Example(source, y)
        if source.is_complex():
            return Example(self.images.at_size(index, size))
        if part.detail:
            source = _window(source, round(size * log_uniform(part.detail, rng)), not any(self.H.margin), rng)
        return Example(_resized(source, size * fineness))

    def _chances_in(self, folder: str | None) -> np.ndarray | None:
        """A subfolder is drawn by the square root of its number of images, so that a long series does not rule."""
        if folder is None:
            return None
        parents = [PurePosixPath(name).parent for name in self.images.names]
        counts = Counter(parents)
        weights = np.array([(folder in parent.parts) / counts[parent] ** 0.5 for parent in parents])
        if not weights.any():
            raise InputError(
                f"The augmentation (variety) asks for the images in a folder named {folder}, and data.root has none."
            )
        return weights / weights.sum()


def _window(image: Tensor, side: int, disc: bool, rng: np.random.Generator) -> Tensor:
    """A part of the image, or else all of it. A disc is cut as if a core had been drilled from the object."""
    if side > _WHOLE * len(image):
        return image
    for _ in range(_ATTEMPTS):
        top, left = rng.integers(len(image) - side + 1, size=2)
        window = image[top : top + side, left : left + side]
        if window.mean() > 0.7 * image.mean():
            break
    if not disc:
        return window
    offsets = torch.arange(side) - (side - 1) / 2
    return window * (rng.uniform(*_RADII) * side / 2 - torch.hypot(offsets, offsets[:, None])).clamp(0, 1)


def _resized(image: Tensor, size: int) -> Tensor:
    if len(image) == size:
        return image
    return functional.interpolate(image[None, None], size, mode="bicubic", antialias=True)[0, 0].clamp_min(0)

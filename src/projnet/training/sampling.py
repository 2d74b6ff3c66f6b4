"""The scans that on-policy runs reconstruct: an image, a scanner and a simulated measurement, all drawn at random."""

from collections import Counter
from pathlib import PurePosixPath

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from projnet.datasets.sources import ImageSet
from projnet.errors import InputError
from projnet.operators.interface import Operator, visible
from projnet.problems.base import GroundTruth
from projnet.problems.noise import Noise
from projnet.problems.table import problem_of
from projnet.seeding import log_uniform
from projnet.training.augmentation import Augmentation

_WHOLE = 0.8  # a window that would show more of an image's width shows all of it
_RADII = (0.8, 1.0)  # of the disc that a window is cut to, relative to the largest
_LEVEL = 0.6  # every ground truth's root mean square, as of a clinical slice, so that the loss treats them alike
_ATTEMPTS = 20  # at a window that is not mostly air


class Sampler:
    """Draws ground truths and their measurements as the augmentation says."""

    def __init__(self, images: ImageSet, H: Operator, noise: Noise, augmentation: Augmentation, flips: bool) -> None:
        self.images, self.H, self.noise, self.flips = images, H, noise, flips
        self.probabilities, self.parts = augmentation.parts()
        self._chances = {part.folder: self._chances_in(part.folder) for part in self.parts if not part.phantom}

    def draw(self, rng: np.random.Generator, device: torch.device) -> tuple[GroundTruth, Tensor | None]:
        """A scan as the network sees it, and the weights of its pixels' errors if they differ."""
        scan, weights = self.measure(rng, device)
        truth, H, y = scan.adapted()
        truth = visible(truth, H)
        gain = _LEVEL / (float(truth.abs().double().square().mean().sqrt()) or _LEVEL)
        if H.floor:  # only an adapted operator has one, and that is this scan's own
            H.floor *= gain
        return GroundTruth(truth * gain, H, y * gain), weights

    def measure(self, rng: np.random.Generator, device: torch.device) -> tuple[GroundTruth, Tensor | None]:
        """Likewise, as a user would have it."""
        part = self.parts[rng.choice(len(self.parts), p=self.probabilities)]
        size = 8 * round(log_uniform(part.sizes, rng) / 8) if part.sizes else self.H.image_shape[-1]
        fineness = 2 if rng.random() < part.fine_share else 1
        image = self._image(part, size, fineness, rng).to(device)
        image = image.flip([axis for axis in (-2, -1) if rng.random() < 0.5 and self.flips])
        image, H, noise, weights = part.draw_weighted(image, self.H, self.noise, rng, fineness)
        if H.mask is not None:
            image = image * H.mask.to(device).repeat_interleave(fineness, 0).repeat_interleave(fineness, 1)
        scan = problem_of(H).scene(image, H, noise, rng)
        return scan._replace(truth=H.constrain(scan.truth)) if part.fringe_share else scan, weights

    def _image(self, part: Augmentation, size: int, fineness: int, rng: np.random.Generator) -> Tensor:
        if part.phantom:
            return self.images.phantom(f"train/live {rng.integers(2**63)}", part.phantom, size * fineness)
        index = int(rng.choice(len(self.images), p=self._chances[part.folder]))
        source = self.images.original(index) if part.detail else self.images[index]
        if source.is_complex():
            return self.images.at_size(index, size)
        if part.detail:
            source = _window(source, round(size * log_uniform(part.detail, rng)), not any(self.H.margin), rng)
        return _resized(source, size * fineness)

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

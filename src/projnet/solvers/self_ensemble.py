"""Apply a projector to an image as it lies in one of the square's eight orientations."""

from collections.abc import Callable

import torch
from torch import Tensor

# The axes to mirror, and whether to transpose. Neighbours differ in both, so that even a short run mixes well.
_ORIENTATIONS: tuple[tuple[tuple[int, ...], bool], ...] = (
    ((), False),
    ((-2, -1), True),
    ((-1,), False),
    ((-2,), True),
    ((), True),
    ((-2, -1), False),
    ((-1,), True),
    ((-2,), False),
)
COUNT = len(_ORIENTATIONS)
_PIXELS = 2**20  # in the planes of a volume that are turned together


def turned(F: Callable[[Tensor], Tensor], images: Tensor, k: int) -> Tensor:
    """`F` of the images (..., rows, columns) in orientation k, which may be any count, turned back. 0 is upright."""
    return turn_back(F(turn(images, k)), k)


def by_planes(F: Callable[[Tensor], Tensor], volumes: Tensor, axis: int) -> Tensor:
    """`F` of the planes across an axis of (batch, channels, slices, rows, columns). It returns one channel."""
    out = torch.empty_like(volumes[:, :1])
    for index, volume in enumerate(volumes):
        planes = volume.movedim(1 + axis, 0)
        together = max(1, _PIXELS // planes[0, 0].numel())
        for first in range(0, len(planes), together):
            out[index].movedim(1 + axis, 0)[first : first + together] = F(planes[first : first + together])
    return out


def turn(images: Tensor, k: int) -> Tensor:
    mirrored, transposed = _ORIENTATIONS[k % COUNT]
    images = images.flip(mirrored) if mirrored else images
    return images.mT.contiguous() if transposed else images


def turn_back(images: Tensor, k: int) -> Tensor:
    mirrored, transposed = _ORIENTATIONS[k % COUNT]
    images = images.mT.contiguous() if transposed else images
    return images.flip(mirrored) if mirrored else images

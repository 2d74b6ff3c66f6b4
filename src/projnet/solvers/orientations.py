"""Apply a projector to an image as it lies in one of the square's eight orientations."""

from collections.abc import Callable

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


def turned(F: Callable[[Tensor], Tensor], images: Tensor, k: int) -> Tensor:
    """`F` of the images (..., rows, columns) in orientation k, which may be any count, turned back. 0 is upright."""
    return turn_back(F(turn(images, k)), k)


def turn(images: Tensor, k: int) -> Tensor:
    mirrored, transposed = _ORIENTATIONS[k % COUNT]
    images = images.flip(mirrored) if mirrored else images
    return images.mT.contiguous() if transposed else images


def turn_back(images: Tensor, k: int) -> Tensor:
    mirrored, transposed = _ORIENTATIONS[k % COUNT]
    images = images.mT.contiguous() if transposed else images
    return images.flip(mirrored) if mirrored else images

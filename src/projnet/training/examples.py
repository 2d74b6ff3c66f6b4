"""What a training learns from: true images, or measurements with their true images."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import torch
from torch import Tensor

from projnet.datasets.sources import ImageSet
from projnet.errors import InputError
from projnet.operators.interface import Operator
from projnet.tensors import as_tensor


class Example(NamedTuple):
    image: Tensor
    y: Tensor | None = None  # None: it is simulated


@dataclass
class Checked:
    """A user's images, or pairs (y, x), each checked when it is read."""

    items: Sequence[Any]
    H: Operator
    split: str

    def __len__(self) -> int:
        return len(self.items)

    def __getitem__(self, index: int) -> Example:
        item, name = self.items[index], f"Image {index} of {self.split}"
        if not isinstance(item, tuple) and not (isinstance(item, list) and len(item) == 2):
            return Example(self._image(as_tensor(item), name))
        values, shapes = [as_tensor(each) for each in item], (self.H.measurement_shape, self.H.image_shape)
        if len(values) != 2 or any(
            each.shape not in (own, (1, *own)) for each, own in zip(values, shapes, strict=True)
        ):
            raise InputError(
                f"{name} is a tuple of shapes {[tuple(each.shape) for each in values]}. Give the true images alone, "
                f"or pairs (y, x) of a measurement {shapes[0]} and its true image {shapes[1]}."
            )
        y, x = (each.reshape(own).cpu() for each, own in zip(values, shapes, strict=True))
        if not (y.isfinite().all() and x.isfinite().all()):
            raise InputError(f"{name}, or its measurement, has NaN or infinite values.")
        x = x.to(self.H.dtype) if self.H.dtype.is_complex else self._image(x, name)
        return Example(x, y.to(torch.complex64 if y.is_complex() else torch.float32))

    def _image(self, image: Tensor, name: str) -> Tensor:
        shape = self.H.image_shape[-2:]
        if image.shape not in (shape, (1, *shape)) or image.is_complex():
            raise InputError(
                f"{name} is {image.dtype} of shape {tuple(image.shape)}, and the operator needs real images of shape "
                f"{shape}. Training takes images or pairs (y, x), and not their measurements alone."
            )
        if not image.isfinite().all() or image.min() < -image.max() / 4:
            raise InputError(f"{name} has NaN, infinite or very negative values. Air must be 0: for HU, 1 + HU / 1000.")
        return image.reshape(shape).float().cpu()


def example(source: ImageSet | Checked, index: int) -> Example:
    return Example(source[index]) if isinstance(source, ImageSet) else source[index]

"""What `reconstruct` returns."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from torch import Tensor

from projnet.io.results.destination import choose_destination
from projnet.io.results.page import Page
from projnet.io.results.quantisation import Quantisation
from projnet.io.results.volumes import Volume
from projnet.methods.result import Pictured


@dataclass(frozen=True, repr=False)
class Reconstruction(Pictured):
    """An image or a volume on the CPU, and how it was made."""

    record: dict[str, Any]  # the settings, and a report on each slice, as in the file beside a written image
    spacing: tuple[float, float]  # of pixels and of slices, in `record["length_unit"]`
    inputs: Sequence[Path]
    summary: str
    page: Page  # the preview
    error_map: Tensor | None = None  # if asked for: the expected size of each pixel's error, in the image's unit

    @property
    def misfit(self) -> float:
        """`|H(image) - y| / |y|`, as a mean over the slices. NaN for a few slices of a cone, which no ray stays in."""
        return math.nan if self.record["misfit"] is None else self.record["misfit"]

    @property
    def assumed(self) -> dict[str, str]:
        """How the input was understood."""
        return self.record["assumed"]

    def save(
        self, path: str | Path, dtype: str = "float32", window: Sequence[float] | None = None, overwrite: bool = False
    ) -> None:
        """Write the image in the format that the suffix names, with its preview, its record and any error map.

        The other arguments are the keys of `reconstruct`.
        """
        shape, errors, quantisation = tuple(self.image.shape), self.error_map, Quantisation(dtype, window)
        destination = choose_destination(
            Path(path).expanduser(),
            self.inputs,
            shape,
            self.image.is_complex(),
            errors is not None,
            quantisation,
            overwrite,
            "axes" in self.record,
        )
        volume = Volume(shape, _planes(self.image), *self.spacing, self.record["length_unit"], self.record)
        destination.write(volume, self.page, None if errors is None else _planes(errors))

    def __repr__(self) -> str:
        return self.summary


def _planes(image: Tensor) -> Callable[[], Iterator[np.ndarray]]:
    return image.numpy().reshape(math.prod(image.shape[:-2]), *image.shape[-2:]).__iter__

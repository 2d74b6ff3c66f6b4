"""A result as 8 or 16 bits, with one window for the whole volume."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from annotated_types import Len

from projnet.errors import InputError
from projnet.io.results.voxels import Volume
from projnet.settings import Settings

log = logging.getLogger(__name__)

_CLIPPED = 1e-4  # of the values at each end, in 8 bits, where a few outliers would take most of the levels
_SAMPLES = 2**22


class Quantisation(Settings, section="", conf="reconstruct.yaml"):
    dtype: Literal["float32", "uint16", "uint8"]
    window: Annotated[Sequence[float], Len(2, 2)] | None

    def check_together(self) -> None:
        if self.window and self.dtype == "float32":
            raise InputError("window is for dtype=uint16 or uint8. Floating-point values are written as they are.")
        if self.window and self.window[0] >= self.window[1]:
            raise InputError(f"window must go from a low value to a higher one, not {list(self.window)}.")

    def applied(self, volume: Volume) -> Volume:
        """`level = round(top * (value - low) / (high - low))`, clipped to the type's range, from 0 to `top`."""
        if self.dtype == "float32":
            return volume
        (low, high), top = self.window or self._chosen(volume), np.iinfo(self.dtype).max
        clipped = np.mean([np.mean((plane < low) | (plane > high)) for plane in volume.slices()])
        log.info(
            "Levels 0 to %d stand for %.6g to %.6g, which clips %.2g %% of the values.", top, low, high, 100 * clipped
        )

        def levels() -> Iterator[np.ndarray]:
            return (
                ((plane - low) * (top / (high - low))).round().clip(0, top).astype(self.dtype)
                for plane in volume.slices()
            )

        record = volume.record | {"dtype": self.dtype, "window": [low, high]}
        return replace(volume, slices=levels, record=record, dtype=self.dtype, window=(low, high))

    def _chosen(self, volume: Volume) -> tuple[float, float]:
        if self.dtype == "uint16":
            ends = np.array([(plane.min(), plane.max()) for plane in volume.slices()])
            low, high = ends.min(), ends.max()
        else:
            stride = int(np.prod(volume.shape)) // _SAMPLES | 1
            sample = np.concatenate(
                [plane.ravel()[k % stride :: stride].copy() for k, plane in enumerate(volume.slices())]
            )
            low, high = np.quantile(sample, [_CLIPPED, 1 - _CLIPPED])
        return float(low), float(high if high > low else low + 1)

"""A result as every writer takes it: its slices, their spacing and their record."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from projnet.io.units import MILLIMETRES


@dataclass(frozen=True)
class Volume:
    shape: tuple[int, ...]  # (rows, columns), after any other `axes`
    slices: Callable[[], Iterator[np.ndarray]]  # (rows, columns), from the first at each call
    pixel_size: float
    slice_spacing: float
    unit: str | None  # of both lengths
    record: dict[str, Any]
    dtype: str = "float32"
    window: tuple[float, float] | None = None  # the values that whole numbers' lowest and highest level stand for

    @property
    def axes(self) -> str:
        """A letter for each: t time, z slice, c channel or colour, e echo, y and x."""
        return named if len(named := self.record.get("axes", "")) == len(self.shape) else "tzyx"[-len(self.shape) :]

    @property
    def directions(self) -> list[list[float]] | None:
        """The directions of columns, rows and slices, and slice 0's middle in mm, as (left, back, head)."""
        return None if "region" in self.record else self.record.get("directions")

    def ordered(self, order: str) -> "Volume":
        """With its axes in this order. Echoes count as channels. It is held in memory, unless it has that order."""
        axes = self.axes.replace("e", "c")
        wanted = "".join(axis for axis in order if axis in axes) + "yx"
        record = self.record | {"axes": wanted} if "axes" in self.record else self.record
        if wanted == axes:
            return replace(self, record=record)
        values = np.stack(list(self.slices())).reshape(self.shape).transpose([*map(axes.index, wanted)])
        return replace(self, shape=values.shape, slices=values.reshape(-1, *self.shape[-2:]).__iter__, record=record)

    @property
    def voxel(self) -> tuple[float, float, float]:
        return self.slice_spacing, self.pixel_size, self.pixel_size

    @property
    def calibration(self) -> tuple[float, float]:
        """A stored number times the first, plus the second, is the value."""
        low, high = self.window or (0, 0)
        return ((high - low) / np.iinfo(self.dtype).max, low) if self.window else (1.0, 0.0)

    @property
    def count(self) -> int:
        return math.prod(self.shape[:-2])

    @property
    def millimetres(self) -> tuple[float, float]:
        """Pixel size and slice spacing, for formats that know no other unit."""
        scale = MILLIMETRES[self.unit or "mm"]
        return self.pixel_size * scale, self.slice_spacing * scale

"""What a problem makes of a file: the measured values, with their operator."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from projnet.errors import InputError
from projnet.operators.interface import Operator, Part, as_batch
from projnet.problems.large_volumes import Slabs
from projnet.problems.mosaic import Mosaic
from projnet.tensors import norm

_CLEARLY = 1.5  # two estimates of one noise seldom differ by more than this factor


def _unchanged(values: Tensor) -> Tensor:
    return values


class Own(NamedTuple):
    """What one slice has in the place of its measurement's operator."""

    operator: Operator
    finish: Callable[[Tensor], Tensor] = _unchanged  # of the solver's images, before they are presented
    left_out: Part | None = None  # in the place of the measurement's


def _closed(positions: Sequence[int]) -> np.ndarray:
    raise InputError("This measurement is closed. Use it inside its `with` block, or load it again.")


@dataclass(eq=False, repr=False)
class Measurement:
    """Measured values with their operator. A file stays open, and its values on disk, until `close`."""

    name: str
    operator: Operator
    read: Callable[[Sequence[int]], np.ndarray]  # all that was measured at some of `positions`, as a batch
    positions: Sequence[int]  # of the slices, each of which gives one image
    leading: tuple[int, ...]  # the axes that the positions make: () for a single image
    assumed: dict[str, str] = field(default_factory=dict)  # how the file was understood, a line for each matter
    record: dict[str, Any] = field(default_factory=dict)  # the settings that decide the values and the operator
    inputs: Sequence[Path] = ()  # the files that were read
    repeatable: bool = False  # the files and the record decide everything, so a stopped run may carry on
    pick: Callable[[Tensor], Tensor] = _unchanged  # the values in use, out of those that `read` gives
    left_out: Part | None = None  # the others, which test the image
    extent: tuple[str, str] = ("", "")  # of the values in use and of those left out, in words
    example: np.ndarray | None = None  # the values in use of a typical slice
    present: Callable[[Tensor], Tensor] = _unchanged  # from the solver's images to those that the user gets
    spacing: tuple[float, float] = (1.0, 1.0)  # of pixels and of slices
    length_unit: str | None = None
    files: ExitStack = field(default_factory=ExitStack)
    slabs: Callable[[], Slabs] | None = None  # for a single image that is a volume
    adjacent: bool | None = False  # the positions make a volume of cubic voxels. None: so it seems
    memory: float | None = None  # the bytes that a slab may take, if the user has said
    calibrated_std: Callable[[Tensor], Tensor] | None = None  # of the values' noise, by the file's calibration frames
    valid: Callable[[Sequence[int]], np.ndarray] | None = None  # as `read`: false on values that were filled in
    own: Callable[[int], Own | None] | None = None  # of a position, if it may differ from the typical slice
    times: Sequence[Part] = ()  # in a time series, each time's part of what `read` gives. `operator` is the first's
    mosaic: Mosaic | None = None  # the positions are its tiles
    # For a copy that was pickled: open its files again, on this stack, to read these of the result's slices.
    reopen: Callable[[range, ExitStack], None] | None = None

    @classmethod
    def of(cls, y: Tensor | np.ndarray, H: Operator, name: str = "The measurement") -> Self:
        """Values in memory, (..., *H.measurement_shape)."""
        batch, leading = as_batch(y, H.measurement_shape, name)
        values = batch[:, 0].numpy(force=True)
        return cls(name, H, lambda positions: values[list(positions)], range(len(values)), tuple(leading))

    @property
    def data(self) -> Tensor:
        """All the values in use, (..., *operator.measurement_shape), read into memory."""
        values = self.pick(torch.from_numpy(self.read(self.positions)))
        return values.reshape(*self.leading, *values.shape[1:])

    def operator_at(self, position: int) -> Operator:
        return own.operator if self.own and (own := self.own(position)) else self.operator

    def typical(self) -> Tensor:
        """The values in use of one slice."""
        if self.example is not None:
            return torch.from_numpy(self.example)
        return self.pick(torch.from_numpy(self.read([self.positions[len(self.positions) // 2]])))[0]

    def noise_witnesses(self) -> Iterator[tuple[float, str]]:
        """Evidence that the operator's estimate took structure for noise: a factor that corrects it, and its source."""
        y, H = self.typical()[None], self.operator.plane if self.slabs else self.operator
        if (noise := H.noise_model(y)).known_std is not None:
            return
        estimate, sizes = norm(noise.std) * noise.correlation, {}
        # Frames that were averaged before they were stored show too little noise, even where the scan has no structure.
        if self.calibrated_std and noise.std.min() < _CLEARLY * (std := self.calibrated_std(y)).min():
            sizes["by the flat frames"] = norm(std)
        if len(self.positions) > 1:  # neighbouring slices share their structure, and not their noise
            first, second = self.pick(torch.from_numpy(self.read(self.positions[(len(self.positions) - 1) // 2 :][:2])))
            change, own = (H.noise_model(each[None]) for each in ((first - second) / 2**0.5, first))
            ratio = norm(change.std) * change.correlation / (norm(own.std) * own.correlation)
            sizes["by neighbouring slices"] = estimate * ratio
        yield from (
            (float(size / estimate), source) for source, size in sizes.items() if 0 < size < estimate / _CLEARLY
        )

    def result_shape(self, image_shape: tuple[int, ...]) -> tuple[int, ...]:
        """Of all that the user gets, given that of one slice."""
        if self.mosaic:
            return self.mosaic.shape
        if self.times:
            return (image_shape[0], len(self.positions), *image_shape[1:])
        return (*(self.operator.image_shape[:1] if self.slabs else self.leading), *image_shape)

    def image_layout(self) -> tuple[tuple[int, ...], bool]:
        """The shape of the image that the user gets of one slice, and whether it is complex."""
        H, y = self.operator, self.typical()
        dtype = H.adjoint(y).dtype if y.is_complex() else H.dtype  # an operator may leave its dtype undeclared
        image = self.present(torch.zeros(1, *H.image_shape[bool(self.slabs) :], dtype=dtype))
        return (*[len(self.times)] * bool(self.times), *image.shape[1:]), image.is_complex()

    def within(self, region: Sequence[int]) -> Self:
        """The same, giving only a part (top, left, rows, columns) of each image. It leaves the files open."""
        (top, left, rows, columns), (*_, height, width), present = (
            region,
            self.mosaic.shape if self.mosaic else self.image_layout()[0],
            self.present,
        )
        if min(rows, columns) < 1 or top + rows > height or left + columns > width:
            raise InputError(
                f"region={list(region)} is [top,left,rows,columns], and must lie in {height} x {width} pixels."
            )
        record = self.record | {"region": list(region)}
        if self.mosaic:
            mosaic = replace(self.mosaic, region=(slice(top, top + rows), slice(left, left + columns)))
            return replace(self, mosaic=mosaic, record=record, files=ExitStack())
        return replace(
            self,
            present=lambda images: present(images)[..., top : top + rows, left : left + columns],
            record=record,
            files=ExitStack(),
        )

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"files": ExitStack()}

    def close(self) -> None:
        self.files.close()
        self.read = _closed

    __del__ = close

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return "\n".join([self.name, *(f"  {key + ':':<13}{line}" for key, line in self.assumed.items())])

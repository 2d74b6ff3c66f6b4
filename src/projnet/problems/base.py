"""What a modality provides, and what it makes of a file."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Generic, NamedTuple, Self, TypeVar

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from projnet.compat.members import ReleasedProblem
from projnet.datasets.sources import ImageSet, evenly_spaced, open_images
from projnet.datasets.splits import DataSettings
from projnet.errors import InputError
from projnet.io.scratch import Scratch
from projnet.models.checkpoint import Checkpoint
from projnet.operators.interface import Operator, Part, as_batch
from projnet.problems.mosaic import Mosaic
from projnet.problems.noise import Noise
from projnet.tensors import norm

Keys = Mapping[str, Any]  # a section of the config
Op = TypeVar("Op", bound=Operator)
_CLEARLY = 1.5  # two estimates of one noise seldom differ by more than this factor


class Variation(NamedTuple):
    """What was drawn of a training sample's instrument. None leaves a matter as it is."""

    size: int
    views: int | None
    fan_share: float
    arc: float | None  # radians
    circle: bool
    instrument: Keys  # ranges that only the problem understands
    source_distances: Sequence[float]  # the range of a fan's, in image widths
    field: float | None = None  # the fraction of the image's width that a truncated scan sees
    gaps: bool = False  # some detectors are dead

    def refuse_views(self) -> None:
        if self.views or self.fan_share or self.arc or self.circle or self.field or self.gaps:
            raise InputError("variety's views, fans, arcs, circles and gaps are for CT. Use variety.instrument.")


class GroundTruth(NamedTuple):
    """A simulated measurement, with the operator's true image."""

    truth: Tensor
    H: Operator
    y: Tensor

    def adapted(self) -> "GroundTruth":
        """As a network for its problem sees it."""
        inner = self.H.adapted(self.y, True)
        return self if inner is None else GroundTruth(inner.inward(self.truth), inner.operator, inner.y)


Scene = GroundTruth  # its released name


class Chart(NamedTuple):
    """How the preview shows a measurement."""

    title: str = "Measurement"
    rows: np.ndarray | slice = slice(None)  # their order
    column: float | None = None  # one to mark
    ends: tuple[str, str] = ("", "")  # labels of the first and the last row
    field: float | None = None  # the radius, in pixels, of the image's part that was measured


class Budget(NamedTuple):
    """Bytes: the most that one slab may take, and what a method needs."""

    limit: float
    per_voxel: float
    per_value: float


class Fit(NamedTuple):
    """Some of a volume's measured values, beside what it explains of them."""

    measured: Tensor
    explained: Tensor
    left_out: Tensor  # empty if all were used
    predicted: Tensor


class SlabTooLarge(InputError):
    """Not even the thinnest slab can be solved alone within the memory."""


class OutOfCore(ABC):
    """A volume's operator on arrays that stay on disk. Measurements are read and made by bands of their second axis."""

    y: Scratch  # the measurements in use

    @abstractmethod
    def measurements(self, make: Callable[[range], Tensor]) -> Scratch: ...

    @abstractmethod
    def volume(self) -> Scratch:
        """A new one, of zeros."""

    @abstractmethod
    def project(self, x: Scratch) -> Scratch:
        """`H x`."""

    @abstractmethod
    def descent(self, residual: Callable[[range], Tensor], step: str, weights: Scratch | None) -> Scratch:
        """As `Operator.descent`."""

    @abstractmethod
    def operator_of(self, slices: range) -> Operator:
        """One whose images are these slices."""


class Slabs(ABC):
    """One run over a volume whose slices are measured together, and which need not fit in memory."""

    @abstractmethod
    def plan(self, budget: Budget | None) -> list[range]:
        """The slices of each slab, in order. Without a budget they are for `invert`."""

    @abstractmethod
    def slab(self, slices: range) -> tuple[Tensor, Operator, slice]:
        """The values that see these slices, as a batch of one; their operator; and the slices' place in its volume."""

    @abstractmethod
    def invert(self, slices: range, window: str, device: torch.device) -> Tensor:
        """These slices of the direct inverse."""

    def out_of_core(self, slabs: list[range], values: int, folder: Path | None, device: torch.device) -> OutOfCore:
        """For when `plan` raises SlabTooLarge. It works on these slabs, and on so many measured values at a time."""
        raise InputError("This volume does not fit in scan.memory_gb.")

    @abstractmethod
    def account_for(self, slices: range, images: Tensor) -> None:
        """Note what these finished slices explain."""

    @abstractmethod
    def fit(self) -> Fit | None:
        """None if no value depends on the finished slices alone."""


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


class Problem(ReleasedProblem, ABC, Generic[Op]):
    """A modality. The methods with a body suit an operator about which nothing more is known."""

    telling_keys: frozenset[str] = frozenset()  # of its `operator` section, which no other problem has

    @property
    def absolute_unit(self) -> bool:
        """Whether all images share one unit, and are never negative. Set it to False if each has its own scale."""
        return self.attenuation

    @abstractmethod
    def settings(self, keys: Keys) -> Any:
        """The checked `operator` section, as frozen settings."""

    @abstractmethod
    def operator(self, keys: Keys, trained: Any = None) -> Op:
        """The operator that the keys describe, completed from the settings that a network was trained with."""

    @abstractmethod
    def read(self, source: Path | np.ndarray, operator: Keys | Operator, scan: Keys, trained: Any) -> Measurement:
        """The measurement in a file or an array."""

    @abstractmethod
    def phantom(self, name: str, kind: str, size: int, settings: DataSettings) -> np.ndarray:
        """A generated (size, size) image, which only the arguments decide."""

    def recognises(self, path: Path) -> bool:
        """Whether a file is plainly of this problem, so that its user need not say so."""
        return False

    def images(self, settings: DataSettings, split: str, size: int) -> ImageSet:
        """The true images of a split."""
        own_scale = settings.values == "auto" and not self.absolute_unit
        return open_images(settings.changed(values="range") if own_scale else settings, split, size, self.phantom)

    def check_images(self, images: ImageSet) -> None:
        """Raise an InputError if these are plainly not images to train on."""

    def settings_of(self, H: Op) -> Any:
        """The settings that rebuild `H`, or None."""
        return None

    def describe(self, settings: Any) -> str:
        """An operator's settings in a few words."""
        return "your own operator"

    def record(self, H: Op) -> dict[str, Any]:
        """What a result's record says of its operator."""
        return {"operator": H.built_from or {"class": type(H).__qualname__}}

    def spacing(self, H: Op) -> tuple[float, float]:
        """Of the image's pixels, and of neighbouring slices."""
        return 1.0, 1.0

    def chart(self, H: Op) -> Chart:
        return Chart()

    def invert(self, y: Tensor, H: Op, window: str) -> Tensor:
        """The direct inverse, with a window on its filter if it has one."""
        return H.fbp(y)

    def simulate(self, image: Tensor, H: Op, noise: Noise, rng: np.random.Generator) -> Tensor:
        """What an instrument would record of one image."""
        if image.shape != H.image_shape:
            raise InputError("Simulating on a finer grid needs a parallel or fan operator, not your own.")
        return noise.added_to(H(image.to(H.dtype)), H.image_shape[-1], rng)

    def scene(self, image: Tensor, H: Op, noise: Noise, rng: np.random.Generator) -> GroundTruth:
        """A measurement of one of `images`, which may be a whole number of times finer than the operator's."""
        y = self.simulate(image, H, noise, rng)
        return GroundTruth(functional.avg_pool2d(image[None], image.shape[-1] // H.image_shape[-1])[0], H, y)

    def scenes(
        self, images: Tensor, H: Op, noises: Sequence[Noise], rngs: Sequence[np.random.Generator]
    ) -> GroundTruth:
        """`scene` for a batch of images, each with its own noise and generator."""
        found = [self.scene(image, H, noise, rng) for image, noise, rng in zip(images, noises, rngs, strict=True)]
        return GroundTruth(
            torch.stack([each.truth for each in found]), found[0].H, torch.stack([each.y for each in found])
        )

    def simulate_all(
        self, images: Tensor, H: Op, noises: Sequence[Noise], rngs: Sequence[np.random.Generator]
    ) -> Tensor:
        """Likewise, `simulate`."""
        items = zip(images, noises, rngs, strict=True)
        return torch.stack([self.simulate(image, H, noise, rng) for image, noise, rng in items])

    def vary(self, H: Op, wanted: Variation, rng: np.random.Generator) -> Op:
        """Another instrument, drawn for one training sample."""
        raise InputError("variety.views and variety.fan_share need a parallel or fan operator, not your own.")

    def field_of_view(self, H: Op) -> Tensor | None:
        """(*image_shape), true on the pixels that are measured in full. None if the others hold no object."""
        return None

    def samples(self, measurement: Measurement, count: int) -> list[tuple[Tensor, Operator]]:
        """So many typical slices of a measurement, each with its operator, to check a method on or to train on."""
        H, positions = measurement.operator, evenly_spaced(list(measurement.positions), count)
        if count == 1 and not measurement.valid and (measurement.example is not None or not measurement.own):
            return [(measurement.typical(), H)]
        values = measurement.pick(torch.from_numpy(measurement.read(positions)))
        operators = map(measurement.operator_at, positions)
        if measurement.valid and not (masks := measurement.pick(torch.from_numpy(measurement.valid(positions)))).all():
            operators = map(Operator.with_valid, operators, masks)
        return list(zip(values, operators, strict=True))

    def stated_std(self, noise: Noise, y: Tensor, H: Op) -> Tensor:
        """The standard deviation of each value of measurements `y`, if their noise is as `noise` states."""
        if noise.photons is not None:
            raise InputError("noise.photons does not apply to this kind of measurement. Use noise.snr_db.")
        return noise.gaussian_std(y, len(H.measurement_shape))

    def cautions(self, checkpoint: Checkpoint, H: Op, y: Tensor) -> list[str]:
        """How the measurement `y` differs from those that the network was trained on."""
        return []

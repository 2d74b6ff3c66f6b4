"""What a modality provides."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from projnet.compat.members import ReleasedProblem
from projnet.datasets.sources import ImageSet, evenly_spaced, open_images
from projnet.datasets.splits import DataSettings
from projnet.errors import InputError
from projnet.models.checkpoint import Checkpoint
from projnet.operators.interface import Operator
from projnet.problems.large_volumes import Budget, Fit, Slabs
from projnet.problems.measured import Measurement, Own
from projnet.problems.noise import Noise

__all__ = [
    "Budget",
    "Chart",
    "Fit",
    "GroundTruth",
    "Keys",
    "Measurement",
    "Own",
    "Problem",
    "Scene",
    "Slabs",
    "Variation",
]

Keys = Mapping[str, Any]  # a section of the config
Op = TypeVar("Op", bound=Operator)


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

    def vary(self, H: Op, wanted: Variation, rng: np.random.Generator) -> Operator:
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

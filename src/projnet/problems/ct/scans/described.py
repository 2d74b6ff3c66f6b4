"""A scan as its file describes it, and the means to read a file's numbers, units and text."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from projnet.errors import InputError
from projnet.io.containers.formats import Container
from projnet.io.containers.stored import Stored, in_memory
from projnet.io.units import MILLIMETRES
from projnet.problems.ct.scans.angles import Angles, unit_in

_KEV = {"ev": 1e-3, "kev": 1.0}
_PREFIXES = {"centi": "c", "milli": "m", "micro": "u", "nano": "n", "\u00b5": "u", "\u03bc": "u"}


@dataclass(frozen=True)
class Frames:
    """An array, or only some positions along its view axis."""

    array: Stored
    positions: np.ndarray | None = None
    times: np.ndarray | float | None = None  # of flats: how many views were taken before each, or before all

    def as_numbers(self) -> "Frames":
        """For an array of booleans."""
        return replace(self, array=in_memory(self.array.name, self.array.read().astype(np.uint8)))


@dataclass
class ScanFile:
    """None stands for what the file does not say."""

    container: Container
    data: Frames
    axes: str | None = None
    angles: Angles | None = None
    values: str | None = None
    flat: list[Frames] = field(default_factory=list)
    dark: list[Frames] = field(default_factory=list)
    center: float | None = None
    lengths: dict[str, float] = field(default_factory=dict)  # by the names of the operator's settings
    length_unit: str | None = None
    open_beam: float | None = None  # the intensity without an object
    energy_kev: float | None = None
    distance_mm: float | None = None  # from the sample to the detector
    cone: bool = False  # the slices are the rows of one flat detector. The rest is about that detector
    row_aspect: float = 1.0  # the pitch of its rows over that of its columns
    center_rows: list[float] = field(default_factory=list)  # where the central ray may be, the likeliest first
    tilt: float | None = None  # degrees
    shifts: np.ndarray | None = None  # (views, 2), as for `ConeBeam`
    vectors: np.ndarray | None = None  # (views, 12), as for `ConeBeam.from_vectors`, in place of all the above
    flipped: bool = False  # it is seen from behind, so the volume comes out as its mirror image

    def sort_frames(self, kinds: np.ndarray) -> None:
        """Split the data by NeXus's code for each frame: 0 view, 1 flat, 2 dark, anything else invalid."""
        array, views_before = self.data.array, np.cumsum(kinds == 0)
        self.data = Frames(array, np.flatnonzero(kinds == 0))
        if 1 in kinds:
            self.flat = [Frames(array, np.flatnonzero(kinds == 1), views_before[kinds == 1])]
        if 2 in kinds:
            self.dark = [Frames(array, np.flatnonzero(kinds == 2))]

    def length(self, *keys: str, unit: str = "") -> float | None:
        """The first of these arrays that holds a length: in mm if its unit is known, which sets `length_unit`."""
        for key in keys:
            if value := number(self.container.arrays.get(key)):
                unit = (_unit(self.container.arrays[key]) or unit).lower()
                unit = re.sub(r"met(er|re)s?$", "m", re.sub(r"^microns?$", "um", unit))
                unit = re.sub("|".join(_PREFIXES), lambda match: _PREFIXES[match[0]], unit)
                self.length_unit = "mm" if unit in MILLIMETRES else self.length_unit
                return value * MILLIMETRES.get(unit, 1.0)
        return None

    def take_length(self, setting: str, *keys: str, unit: str = "") -> None:
        if value := self.length(*keys, unit=unit):
            self.lengths[setting] = value

    def take_propagation(self, energies: Sequence[str], distances: Sequence[str]) -> None:
        """The first of these arrays that state their units."""
        arrays = self.container.arrays
        for key in reversed(energies):
            if (value := number(arrays.get(key))) and (scale := _KEV.get(_unit(arrays[key]).lower())):
                self.energy_kev = value * scale
        for key in reversed(distances):
            probe = replace(self, length_unit=None)
            if (value := probe.length(key)) and probe.length_unit:
                self.distance_mm = value

    def take_beam(self, ray_spacing: float | None, before: float | None, behind: float | None) -> None:
        """The distance between rays at the axis, and how far the source lies before it and the detector behind."""
        if ray_spacing is None:
            return
        self.lengths["detector_pitch"] = ray_spacing
        # A synchrotron's source is so far away that no ray strays from a parallel one by half a column.
        if before and behind and self.data.array.shape[-1] ** 2 * ray_spacing > 2 * before:
            pitch = ray_spacing * (before + behind) / before
            self.lengths.update(detector_pitch=pitch, source_to_axis=before, source_to_detector=before + behind)
            self.cone = True


def text(value: object) -> str:
    if isinstance(value, Stored):
        letters = text(value.attributes.get("MATLAB_class", "")) == "char"
        return "".join(map(chr, value.read().ravel())) if letters else text(value.read())
    items = np.ravel(value).tolist()  # type: ignore[call-overload]
    return ":".join(item.decode(errors="replace") if isinstance(item, bytes) else str(item) for item in items).strip()


def _unit(array: Stored) -> str:
    return text(array.attributes.get("units", array.attributes.get("unit", "")))


def number(array: Stored | None) -> float | None:
    """The size of an array's one value, which it may repeat for each frame."""
    if array is None or array.dtype.kind not in "iuf" or sum(n != 1 for n in array.shape) > 1 or 0 in array.shape:
        return None
    values = np.abs(array.read().astype(float))  # NeXus gives distances upstream of the sample a minus sign
    value = float(np.median(values))
    # Writers leave 0 or NaN for "not known".
    return value if np.isfinite(values).all() and value > 0 and np.ptp(values) < 0.01 * value else None


def angles_in(array: Stored, name: str) -> Angles:
    if array.dtype.kind not in "iuf" or sum(n > 1 for n in array.shape) > 1:
        raise InputError(f"{array.name} is not one row or column of angles: it is {array.shape} of {array.dtype}.")
    unit = unit_in(_unit(array)) or unit_in(name.rpartition("/")[2])
    return Angles(array.read().astype(np.float64).ravel(), unit, array.name)

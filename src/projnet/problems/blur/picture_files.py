"""Pictures, stacks and PSFs from files, as planes with their pixel size."""

import logging
import math
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from projnet.errors import InputError
from projnet.io.containers.formats import detect_format, open_container
from projnet.io.containers.photos import PHOTO_SUFFIXES, read_photo
from projnet.io.containers.stored import Stored, quietly, reading, stack_of
from projnet.io.containers.tiff import open_tiff
from projnet.io.delimited import Sheet, counts_up
from projnet.io.text import read_text
from projnet.io.units import MILLIMETRES
from projnet.problems.selection import Selection

log = logging.getLogger(__name__)

TABLES = (".txt", ".csv", ".tsv")
_PRINTED = 40  # micrometres: a pixel of 600 dots to the inch is larger
# By EXIF's number: whether rows and columns swap, the steps along each after that, and what that does to the picture.
_ORIENTATIONS = {
    2: (False, 1, -1, "mirrored left to right"),
    3: (False, -1, -1, "turned by 180 degrees"),
    4: (False, -1, 1, "mirrored top to bottom"),
    5: (True, 1, 1, "transposed"),
    6: (True, 1, -1, "turned clockwise by 90 degrees"),
    7: (True, -1, -1, "transposed and turned by 180 degrees"),
    8: (True, -1, 1, "turned anticlockwise by 90 degrees"),
}


@dataclass(frozen=True)
class Planes:
    """An array as planes, seen as a viewer shows it."""

    array: Stored
    letters: str  # of its axes: t time, z depth, c channel or colour, y and x
    files: list[Path]
    is_named: bool = False  # the file or the user has said what the leading axes are
    is_colour: bool = False  # the channels are red, green and blue
    alpha: bool = False  # the last channel only says that all is opaque
    pixel: tuple[float, float] = (1.0, 1.0)  # height and width
    depth: float | None = None  # between planes
    unit: str | None = None
    orientation: tuple[bool, int, int, str] = (False, 1, 1, "")

    @property
    def axes(self) -> str:
        """The letters of `sizes`."""
        return "".join(self.letters[at] for at in self._leading)

    @property
    def sizes(self) -> tuple[int, ...]:
        """Of all axes but the plane's."""
        return tuple(self._length(at) for at in self._leading)

    @property
    def shape(self) -> tuple[int, ...]:
        return (
            *self.sizes,
            *(self.array.shape[self.letters.index(axis)] for axis in ("xy" if self.orientation[0] else "yx")),
        )

    @property
    def white(self) -> int:
        """The highest number that its type holds."""
        return int(np.iinfo(self.array.dtype).max)

    @property
    def in_micrometres(self) -> tuple[float, ...] | None:
        """The distances between planes, rows and columns. A size in print says nothing of the object."""
        sizes = np.array([self.depth or np.nan, *self.pixel]) * 1e3 * MILLIMETRES[self.unit or "mm"]
        return tuple(sizes.tolist()) if self.unit and sizes[-1] < _PRINTED else None

    def plane(self, position: int) -> np.ndarray:
        place = {at: 0 for at, letter in enumerate(self.letters) if letter not in "yx"}
        place |= dict(zip(self._leading, map(int, np.unravel_index(position, self.sizes)), strict=True))
        plane, (swapped, down, across, _) = self.array.at(place), self.orientation
        swapped ^= self.letters.index("x") < self.letters.index("y")
        return np.ascontiguousarray((plane.T if swapped else plane)[::down, ::across], np.float32)

    @property
    def _leading(self) -> list[int]:
        """Channels that come last, and number one, are no axis."""
        last = len(self.letters) - 1
        return [
            at for at, letter in enumerate(self.letters) if letter not in "yx" and (at < last or self._length(at) > 1)
        ]

    def _length(self, axis: int) -> int:
        return self.array.shape[axis] - (self.alpha and axis == len(self.letters) - 1)

    def remarks(self) -> dict[str, str]:
        """What was assumed of the file's orientation and pixels. Oblong pixels are warned of too."""
        remarks = {"orientation": f"{turn}, as the file says"} if (turn := self.orientation[3]) else {}
        height, width = self.pixel
        if not math.isclose(height, width, rel_tol=1e-3):  # resolutions are stored as rounded fractions
            remarks["pixels"] = f"{width:.4g} wide and {height:.4g} high" + f", in {self.unit}" * bool(self.unit)
            log.warning(
                "The pixels of %s are not square: %s. operator.sigma counts pixels, so its Gaussian is oblong in the "
                "object; for a round one, give operator.psf. The output states the width for both sides, so set its "
                "pixel height to %.4g times that.",
                *(self.array.name, remarks["pixels"], height / width),
            )
        return remarks


def open_planes(source: Path | np.ndarray, selection: Selection, stack: ExitStack) -> Planes:
    """The planes of a file or an array, which can be read until `stack` closes."""
    kind = None if isinstance(source, np.ndarray) else detect_format(source)
    if isinstance(source, Path) and (kind in ("tiff", "png") or source.suffix.lower() in PHOTO_SUFFIXES):
        with reading(source), quietly():
            series = open_tiff(source, linked=True) if kind == "tiff" else [read_photo(source, kind == "png")]
        planes = _picture(source, series)
    else:
        container = open_container(source, stack)
        likely = [key for key, array in container.arrays.items() if len(array.shape) > 1]
        array = selection.array(container.arrays, likely or list(container.arrays), container.path)
        planes = Planes(array, "", container.files)
    name, shape = planes.array.name, planes.array.shape
    if planes.array.dtype.kind not in "biuf" or len(shape) < 2 or not all(shape):
        raise InputError(f"{name} is {planes.array.dtype} {shape}, and not a real picture.")
    if axes := selection.axes:
        if len(axes) != len(shape) or axes.count("y") != 1 or axes.count("x") != 1:
            raise InputError(f"scan.axes needs a letter for each of {shape}: y and x, and t, z or c for the others.")
        axes = axes.replace("s", "z")
        planes = replace(planes, letters=axes, is_named=len(set(axes)) == len(axes) and set(axes) <= set("tzcyx"))
    elif not planes.letters:
        planes = replace(planes, letters=_guessed_letters(shape, name, container.format == "mat"))
    if planes.letters[-1] != "c":
        return planes
    last = planes.array.at(
        dict.fromkeys([planes.letters.index(axis) for axis in planes.letters if axis not in "yx"], 0)
        | {len(shape) - 1: shape[-1] - 1}
    )
    alpha = shape[-1] in (2, 4) and bool(last.min() == last.max() > 0) and not selection.axes
    return replace(planes, alpha=alpha, is_colour=shape[-1] - alpha == 3)


def _guessed_letters(shape: tuple[int, ...], name: str, from_matlab: bool) -> str:
    """Up to four channels may come last. MATLAB's frames do too, and no rule tells them from a narrow picture."""
    if len(shape) > 2 and shape[-1] <= 4 < min(shape[-3:-1]):
        return "z" * (len(shape) - 3) + "yxc"
    if from_matlab and len(shape) > 2 and shape[-1] < min(shape[:2]):
        others = "tzc"[: len(shape) - 2]
        raise InputError(
            f"{name} is {shape}, and may have its frames first or last. Set scan.axes=yx{others} or {others}yx."
        )
    return "t" * (len(shape) - 3) + "zyx"[-len(shape) :]


def read_psf(path: Path) -> np.ndarray:
    """(rows, columns) from a table or a picture, whose colours are averaged. A stack stays (planes, rows, columns)."""
    if path.suffix.lower() in TABLES:
        if not (table := Sheet(read_text(path), str(path))).rows:
            raise InputError(f"{path} holds no numbers. It needs one line for each row of the PSF.")
        is_numbered = table.names and len(table.rows) > 2 and counts_up([cells[0] for _, cells in table.rows])
        return table.numbers(slice(1 if is_numbered else 0, None))
    with ExitStack() as stack:
        planes = open_planes(path, Selection(), stack)
        values = np.stack([planes.plane(at) for at in range(math.prod(planes.sizes))])
    return values.mean(0) if planes.is_colour or len(values) == 1 else values


def _picture(path: Path, series: list[Stored]) -> Planes:
    """The series with the largest planes, and any others of its shape. Not every thumbnail is marked as one."""

    def area(each: Stored) -> int:
        return math.prod(side for axis, side in zip(each.attributes["axes"], each.shape, strict=False) if axis in "YX")

    largest = max(series, key=area)
    parts, facts = [each for each in series if each.shape == largest.shape], largest.attributes
    if others := {each.shape for each in series} - {largest.shape}:
        log.warning("%s also holds images of %s, which are not used.", path, ", ".join(map(str, sorted(others))))
    if facts.get("photometric") == "PALETTE":
        raise InputError(f"{path} holds a palette's indices. Save it as a grey or an RGB picture.")
    files = list(dict.fromkeys([path, *(file for each in parts for file in each.attributes.get("files", []))]))
    orientation = _ORIENTATIONS.get(facts["orientation"], Planes.orientation)
    pixel = facts["spacing"][::-1] if orientation[0] else facts["spacing"]
    array = stack_of(str(path), parts)
    stated = ("?" * len(array.shape) + facts["axes"].lower())[-len(array.shape) :]
    letters = "".join({"s": "c"}.get(axis, axis) if axis in "tzcsyx" else "?" for axis in stated)
    named = "?" not in letters and len(set(letters)) == len(letters) and len(letters) > 2
    letters = letters.replace("?", "t", letters.count("?") - 1).replace("?", "t" if "z" in letters else "z")
    lengths = {"pixel": pixel, "depth": facts.get("depth"), "unit": facts.get("unit")}
    return Planes(array, letters, files, named, orientation=orientation, **lengths)

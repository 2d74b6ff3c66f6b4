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
from projnet.problems.selection import Selection

log = logging.getLogger(__name__)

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
    """An array whose last axes are (rows, columns), or (rows, columns, colours). It is seen as a viewer shows it."""

    array: Stored
    colours_last: bool
    files: list[Path]
    pixel: tuple[float, float] = (1.0, 1.0)  # height and width
    depth: float | None = None  # between planes
    unit: str | None = None
    orientation: tuple[bool, int, int, str] = (False, 1, 1, "")

    @property
    def shape(self) -> tuple[int, ...]:
        """With the colours before the rows, and without alpha."""
        *leading, rows, columns, colours = self.array.shape if self.colours_last else (*self.array.shape, 1)
        return (*leading, *[3] * (colours > 2), *((columns, rows) if self.orientation[0] else (rows, columns)))

    def plane(self, position: int) -> np.ndarray:
        place = dict(enumerate(map(int, np.unravel_index(position, self.shape[:-2]))))
        if self.colours_last:
            place[len(self.array.shape) - 1] = place.popitem()[1] if self.array.shape[-1] > 2 else 0
        plane, (swapped, down, across, _) = self.array.at(place), self.orientation
        return np.ascontiguousarray((plane.T if swapped else plane)[::down, ::across], np.float32)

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
        planes = Planes(array, len(array.shape) > 2 and array.shape[-1] <= 4 < min(array.shape[-3:-1]), container.files)
    if planes.array.dtype.kind not in "biuf" or len(planes.array.shape) < 2 or not all(planes.array.shape):
        raise InputError(f"{planes.array.name} is {planes.array.dtype} {planes.array.shape}, and not a real picture.")
    if selection.axes:
        if not selection.axes.endswith(("yx", "yxc")) or len(selection.axes) != len(planes.array.shape):
            raise InputError(f"scan.axes needs a letter for each of {planes.array.shape}, ending in yx or in yxc.")
        planes = replace(planes, colours_last=selection.axes.endswith("c"))
    if planes.colours_last and planes.array.shape[-1] > 4:
        raise InputError(
            f"{planes.array.name} has {planes.array.shape[-1]} channels last. Save them as its first axis."
        )
    return planes


def read_psf(path: Path) -> np.ndarray:
    """(rows, columns) from a table or a picture, whose colours are averaged. A stack stays (planes, rows, columns)."""
    if path.suffix.lower() in (".txt", ".csv", ".tsv"):
        if not (table := Sheet(read_text(path), str(path))).rows:
            raise InputError(f"{path} holds no numbers. It needs one line for each row of the PSF.")
        is_numbered = table.names and len(table.rows) > 2 and counts_up([cells[0] for _, cells in table.rows])
        return table.numbers(slice(1 if is_numbered else 0, None))
    with ExitStack() as stack:
        planes = open_planes(path, Selection(), stack)
        values = np.stack([planes.plane(at) for at in range(int(np.prod(planes.shape[:-2])))])
    return values.mean(0) if planes.colours_last or len(values) == 1 else values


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
    return Planes(array, facts["axes"].endswith("S"), files, pixel, facts.get("depth"), facts.get("unit"), orientation)

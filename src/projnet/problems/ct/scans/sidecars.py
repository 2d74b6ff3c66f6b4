"""The files in which Nikon, Bruker and Waygate scanners describe a folder of frames.

Their signs differ between other tools and could not be tested. So the axis and the direction come from the data, and a
row that may count from either end is offered both ways.
"""

import configparser
import glob
import logging
import math
import re
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from projnet.errors import InputError
from projnet.io.containers.folders import frame_format
from projnet.io.containers.formats import open_container
from projnet.io.containers.stored import reading
from projnet.io.text import read_text
from projnet.problems.ct.scans.angles import Angles, parse_angles
from projnet.problems.ct.scans.described import ScanFile
from projnet.problems.ct.scans.frame_folder import describe_folder
from projnet.problems.ct.scans.options import as_number

log = logging.getLogger(__name__)

_NO_CIRCLE = "Give its frames as input, with operator=cone and operator.helix or operator.vectors."
_LARGEST = 2**22  # bytes: a larger log is not a scanner's


@dataclass(frozen=True)
class Sidecar:
    """Lengths are mm, and angles degrees."""

    folder: Path
    prefix: str  # of the frames' names, before their numbers
    frame: tuple[int, int]  # rows, columns
    views: int
    first_angle: float
    step: float
    source_to_axis: float
    source_to_detector: float
    pitch: tuple[float, float]  # of rows, of columns
    voxel: float | None
    off_middle: float = 0.0  # rows from the detector's middle to the central ray
    open_beam: float | None = None
    corrected: bool = False  # any flats and darks beside the frames have been used already
    part: str = ""  # which of several stacked scans this is, in words


class _Entries:
    """An INI file, without regard to case, spaces or decimal commas."""

    def __init__(self, path: Path) -> None:
        self.path = path
        parser = configparser.ConfigParser(delimiters="=", strict=False, interpolation=None)
        lines = [line.strip() for line in read_text(path).splitlines()]
        with reading(path):
            parser.read_string("\n".join(["[]]", *(line for line in lines if re.match(r"\[.+\]$|[^=\[]+=", line))]))
        self._values = {(_plain(name), _plain(key)): text for name in parser for key, text in parser[name].items()}

    def text(self, section: str, key: str) -> str:
        return self._values.get((_plain(section), _plain(key)), "").strip('"')

    def number(self, section: str, key: str, default: float | None = None) -> float:
        if not (text := self.text(section, key)) and default is not None:
            return default
        if (number := as_number(text.replace(",", "."))) is not None:
            return number
        found = f"is {text[:40]!r}, not a number" if text else "is missing"
        raise InputError(f"In {self.path}, {key} of the section [{section}] {found}.")


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def _nikon(entries: _Entries) -> Sidecar:
    number, text = partial(entries.number, "XTekCT"), partial(entries.text, "XTekCT")
    unit = text("Units")
    if unit.lower() not in ("", "mm"):
        raise InputError(f"{entries.path} has its lengths in {unit[:20]!r}. Only mm are known.")
    if number("ObjectTilt", 0):
        log.warning(
            "%s tilts the axis towards the source (ObjectTilt), which is not applied. See operator.lean.", entries.path
        )
    inner = entries.path.parent / text("InputFolderName").replace("\\", "/")
    pitch = number("DetectorPixelSizeY"), number("DetectorPixelSizeX")
    return Sidecar(
        inner if inner.is_dir() else entries.path.parent,
        text("Name") + text("InputSeparator"),
        (round(number("DetectorPixelsY")), round(number("DetectorPixelsX"))),
        round(number("Projections")),
        number("InitialAngle", 0),
        number("AngularStep"),
        number("SrcToObject"),
        number("SrcToDetector"),
        pitch,
        number("VoxelSizeX", 0) or None,
        number("DetectorOffsetY", 0) / (pitch[0] or 1),
        number("WhiteLevel", 0) or None,
    )


def _bruker(entries: _Entries) -> Sidecar:
    number, text = partial(entries.number, "Acquisition"), partial(entries.text, "Acquisition")
    if (orbit := text("Scanning Trajectory")).upper() not in ("", "ROUND"):
        raise InputError(f"{entries.path} describes a {orbit[:20]!r} scan. {_NO_CIRCLE}")
    binning = re.match(r"\d+", text("Camera binning"))
    pitch = entries.number("System", "Camera Pixel Size (um)") / 1000 * int(binning[0] if binning else 1)
    rows, parts = number("Number of Rows"), number("Number of connected scans", 1)
    return Sidecar(
        entries.path.parent,
        text("Filename Prefix"),
        (round(rows), round(number("Number of Columns"))),
        round(number("Number of Files")),
        0.0,
        number("Rotation Step (deg)") * (-1 if text("Rotation Direction").upper() == "CW" else 1),
        number("Object to Source (mm)"),
        number("Camera to Source (mm)"),
        (pitch, pitch),
        number("Image Pixel Size (um)", 0) / 1000 or None,
        (rows - 1) / 2 - number("Optical Axis (line)", (rows - 1) / 2),  # its lines count from the bottom
        number("Reference Intensity", 0) or None,
        part=f"part {number('Current scan number', 1):.0f} of {parts:.0f}" * (parts > 1),
    )


def _waygate(entries: _Entries) -> Sidecar:
    number = entries.number
    if number("Helixscan", "Active", 0) or number("Trajectory", "Active", 0):
        raise InputError(f"{entries.path} describes a helix or another trajectory. {_NO_CIRCLE}")
    if number("Geometry", "Tilt", 0):
        log.warning(
            "%s tilts the axis towards the source (Tilt), which is not applied. See operator.lean.", entries.path
        )
    views, rows, pitch = round(number("CT", "NumberImages")), number("Image", "DimY"), number("Detector", "PixelsizeX")
    before, whole, voxel = number("Geometry", "FOD"), number("Geometry", "FDD"), number("Geometry", "VoxelSizeX", 0)
    binning = max(1, round(voxel * whole / (before * pitch or 1)))  # the pitch is the panel's own
    return Sidecar(
        entries.path.parent,
        entries.path.stem,
        (round(rows), round(number("Image", "DimX"))),
        views,
        0.0,
        number("CT", "RotationSector") / max(views, 1),
        before,
        whole,
        (binning * number("Detector", "PixelsizeY", pitch), binning * pitch),
        voxel or None,
        number("Geometry", "cy", (rows - 1) / 2) - (rows - 1) / 2,
        number("Image", "FreeRay", 0) or None,
        corrected=bool(number("Image", "FreeRay", 0)),
        part="one part of a multiscan" * bool(number("Multiscan", "Active", 0)),
    )


VENDORS: dict[str, Callable[[_Entries], Sidecar]] = {".xtekct": _nikon, ".log": _bruker, ".pca": _waygate}


def is_sidecar(path: Path) -> bool:
    """By its suffix, and for a log, of which there are many kinds, by its content too."""
    if path.suffix.lower() not in VENDORS or not path.is_file() or path.name.startswith("."):
        return False
    return path.suffix.lower() != ".log" or (
        path.stat().st_size <= _LARGEST and bool(_Entries(path).text("Acquisition", "Object to Source (mm)"))
    )


def read_sidecar(path: Path) -> Sidecar:
    sidecar = VENDORS[path.suffix.lower()](_Entries(path))
    if not 0 < sidecar.source_to_axis <= sidecar.source_to_detector or min(*sidecar.pitch, abs(sidecar.step)) <= 0:
        raise InputError(f"{path} has a distance, a pixel size or an angular step that no scanner can have.")
    voxel = sidecar.pitch[1] * sidecar.source_to_axis / sidecar.source_to_detector
    if sidecar.voxel and not math.isclose(sidecar.voxel, voxel, rel_tol=0.01):
        log.warning(
            "%s gives voxels of %.5g mm, but its distances and its pitch give %.5g, which is used. Check them.",
            *(path, sidecar.voxel, voxel),
        )
    return sidecar


def describe_sidecar(path: Path, key: str | None, stack: ExitStack) -> ScanFile:
    """The frames beside a sidecar, with its geometry."""
    sidecar = read_sidecar(path)
    scan = _frames(path, sidecar, key, stack)
    array, names = scan.data.array, scan.data.array.attributes["files"]
    if array.shape[-2:] != sidecar.frame:
        raise InputError(
            f"{path} describes frames of {sidecar.frame[0]} x {sidecar.frame[1]} pixels, but {names[0].name} has "
            f"{array.shape[-2]} x {array.shape[-1]}. Correct the file, or type the geometry with operator=cone."
        )
    steps = np.arange(count := array.shape[0] if len(array.shape) == 3 else 1)
    if len(names) == count and all(numbers := [re.search(r"\d{1,8}$", name.stem) for name in names]):
        numbered = np.array([int(number[0]) for number in numbers if number])
        steps = numbered - numbered[0] if (np.diff(numbered) > 0).all() else steps  # a lost frame leaves its gap
    if steps[-1] not in (sidecar.views - 1, sidecar.views):  # some scanners take the first view again
        raise InputError(
            f"{path} describes {sidecar.views} views, but {count} frames were found, up to {names[-1].name}."
        )
    scan.axes, scan.values, scan.cone, scan.open_beam = "vsd", "intensity", True, sidecar.open_beam
    scan.angles = Angles(sidecar.first_angle + sidecar.step * steps, "deg", str(path))
    if (table := path.with_name("_ctdata.txt")).is_file() and path.suffix.lower() == ".xtekct":
        measured = parse_angles(read_text(table), str(table))
        if len(measured.values) in (sidecar.views, sidecar.views + 1) and len(measured.values) > steps[-1]:
            values = measured.values[steps] * np.sign(sidecar.step * np.median(np.diff(measured.values)))
            scan.angles = Angles(values - values[0] + sidecar.first_angle, "deg", str(table))
            scan.container.files.append(table)
            scan.container.others = [entry for entry in scan.container.others if entry != table]
    if sidecar.part:
        log.warning(
            "%s is %s. The other parts are left out: reconstruct each by its own file. They are not joined.",
            *(path, sidecar.part),
        )
    scan.length_unit, scan.row_aspect = "mm", sidecar.pitch[0] / sidecar.pitch[1]
    scan.lengths = {key: getattr(sidecar, key) for key in ("source_to_axis", "source_to_detector")}
    scan.lengths["detector_pitch"] = sidecar.pitch[1]
    scan.center_rows = [(sidecar.frame[0] - 1) / 2 + sign * sidecar.off_middle for sign in (1, -1)]
    return scan


def _frames(path: Path, sidecar: Sidecar, key: str | None, stack: ExitStack) -> ScanFile:
    """Those that the sidecar names, if several scans share the folder. Otherwise, whichever it holds."""
    frames = [entry for entry in sidecar.folder.iterdir() if frame_format(entry)]
    if not frames and not any(entry.is_dir() for entry in sidecar.folder.iterdir()):
        raise InputError(f"No frames lie beside {path}. It names {sidecar.prefix}0001.tif and so on.")
    named = [entry for entry in frames if re.fullmatch(re.escape(sidecar.prefix) + r"\d+", entry.stem)]
    kind = re.sub(r"[\d\W_]+", "", sidecar.prefix)
    others = [re.sub(r"[\d\W_]+", "", entry.stem) for entry in set(frames) - set(named)]
    shared = named and (kind in others or (others and sidecar.corrected))
    container = open_container(
        sidecar.folder / f"{glob.escape(sidecar.prefix)}[0-9]*" if shared else sidecar.folder, stack
    )
    container.files.insert(0, path)
    container.others = [entry for entry in container.others if entry != path]
    own = (name for name, array in container.arrays.items() if named and named[0] in array.attributes["files"])
    return describe_folder(container, key or next(own, None), stack)

"""What the arrays of a file mean: Data Exchange, NXtomo, the Helsinki structs, or customary names."""

import logging
import re
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from projnet.errors import InputError
from projnet.io.containers.formats import Container, detect_format, open_container
from projnet.io.containers.stored import Stored, reading
from projnet.io.units import MILLIMETRES
from projnet.problems.ct.scans.angles import Angles, parse_angles, unit_in

log = logging.getLogger(__name__)

_PREFIXES = {"centi": "c", "milli": "m", "micro": "u", "nano": "n", "\u00b5": "u", "\u03bc": "u"}
_ROLES = {
    "data": r"sino(gram)?s?|data|proj(ection)?s?|tomo",
    "flat": r"(.*_)?(flat|white|open_?beam)s?(_?field)?s?(_.*)?|ff|ob|i0|io",
    "dark": r"(.*_)?darks?(_?field)?s?(_.*)?|df|di",
    "angles": r"((rotation|proj|projection)_?)?(angle|theta)s?(_?(deg|degrees|rad|radians))?",
}
_MAX_ANGLE_FILE = 2**24  # bytes


@dataclass(frozen=True)
class Frames:
    """An array, or only some positions along its view axis."""

    array: Stored
    positions: np.ndarray | None = None


@dataclass
class ScanFile:
    """A scan as its file describes it. None stands for what the file does not say."""

    container: Container
    data: Frames
    axes: str | None = None
    angles: Angles | None = None
    values: str | None = None
    flat: Frames | None = None
    dark: Frames | None = None
    center: float | None = None
    lengths: dict[str, float] = field(default_factory=dict)  # by the names of the operator's settings
    length_unit: str | None = None


def open_scan(source: Path | np.ndarray, key: str | None, stack: ExitStack) -> ScanFile:
    container = open_container(source, stack)
    arrays = container.arrays
    key = _choose(container, key)
    group = key[: key.rfind("/") + 1]
    scan = ScanFile(container, Frames(arrays[key]), axes=_declared_axes(arrays[key]))
    siblings = [name for name in arrays if name != key and name[: name.rfind("/") + 1] == group]
    if name := _only(container, siblings, "angles"):
        scan.angles = _angles(arrays[name], name)
    for role in ("flat", "dark"):
        if container.format == "tiff" and (found := [arrays[name] for name in siblings if _role(name) == role]):
            setattr(scan, role, _all_frames(found))
        elif name := _only(container, siblings, role):
            setattr(scan, role, Frames(arrays[name]))
    for name in ("pixel_size", "detector_pitch", "source_to_axis", "source_to_detector"):
        _take_length(scan, name, [group + name])
    if container.format != "mat":  # MATLAB counts from 1, so a column number there could be read two ways
        scan.center = _number(arrays.get(group + "center"))

    if group + "parameters/distanceSourceDetector" in arrays:
        _helsinki(scan, group + "parameters/")
    elif entry := _nexus_entry(container, key):
        _nxtomo(scan, entry.removeprefix("/"), group)
    elif re.fullmatch(r"(.*/)?exchange[^/]*/data", key):
        _data_exchange(scan)
    scan.angles = scan.angles or _angles_elsewhere(container, arrays[key])
    return scan


def open_frames(path: Path, role: str, stack: ExitStack) -> tuple[Frames, list[Path]]:
    """The flat or dark frames of a file or folder, and the files that they come from."""
    container = open_container(path, stack)
    names = [name for name, array in container.arrays.items() if array.dtype.kind in "iuf"]
    if container.format == "tiff" and len(groups := [name for name in names if _role(name) == role]) > 1:
        return _all_frames([container.arrays[name] for name in groups]), container.files  # taken before and after
    name = names[0] if len(names) == 1 else _only(container, names, role)
    if name is None:
        raise InputError(f"Cannot tell which array of {path} is the {role}. Give scan.{role} a file with only that.")
    return Frames(container.arrays[name]), container.files


def read_angles(path: Path) -> Angles:
    """An angle list from a text file, or from an array file."""
    if detect_format(path) is None:
        if path.stat().st_size > _MAX_ANGLE_FILE:
            raise InputError(f"{path} is too large to be a list of angles.")
        with reading(path):
            return parse_angles(path.read_bytes(), str(path))
    with ExitStack() as stack:
        container = open_container(path, stack)
        names = list(container.arrays)
        name = names[0] if len(names) == 1 else _only(container, names, "angles")
        if name is None:
            raise InputError(f"{path} holds no array called angles or theta. Save the list as text, CSV or .npy.")
        return _angles(container.arrays[name], name)


def _role(key: str) -> str | None:
    name = key.rpartition("/")[2].lower()
    if re.search(r"(flat|dark|white|field)_?corr", name):  # flat_corrected is no flat
        return None
    if name.startswith("theta_") and not unit_in(name):  # Data Exchange keeps the angles of flats and darks too
        return None
    return next((role for role, pattern in _ROLES.items() if re.fullmatch(pattern, name)), None)


def _only(container: Container, names: Iterable[str], role: str) -> str | None:
    found = [name for name in names if _role(name) == role and container.arrays[name].dtype.kind in "iuf"]
    if len(found) > 1:
        log.warning(
            "%s has several arrays of %s; taking %s. scan.%s overrides it.", container.path, role, found[0], role
        )
    return found[0] if found else None


def _all_frames(groups: list[Stored]) -> Frames:
    from projnet.io.containers.tiff import open_tiff, stack_of

    return Frames(stack_of(groups[0].name, [open_tiff(file) for group in groups for file in group.attributes["files"]]))


def _choose(container: Container, key: str | None) -> str:
    arrays, path = container.arrays, container.path
    if list(arrays) == [""] and key:
        raise InputError(f"{path} holds a single array with no name. Leave scan.key out.")
    names = [name for name, a in arrays.items() if a.dtype.kind in "iuf" and sum(n > 1 for n in a.shape) >= 2]
    listing = ", ".join(f"{name} {arrays[name].shape}" for name in names[:8]) + (", ..." if len(names) > 8 else "")
    if key:
        key = key.strip("/")
        key = key if key in arrays or container.format != "mat" else key.replace(".", "/")
        if key in arrays:
            return key
        names = [name for name in names if name.startswith(key + "/")]
        if not names:
            raise InputError(f"{path} has no array at scan.key={key}. It holds: {listing or 'no 2D or 3D array'}.")
    elif len(arrays) == 1 and not container.broken:
        return next(iter(arrays))
    names = [name for name in names if _role(name) not in ("flat", "dark")]
    # NeXus links the detector's data into a second group of the same entry.
    detectors = [name for name in names if re.search(r"(^|/)instrument/[^/]+/data$", name)]
    names = [name for name in detectors if _nexus_entry(container, name)] or names
    names = [name for name in names if _role(name) == "data"] or names
    if len(names) > 1:
        raise InputError(f"{path} holds several arrays that could be the scan: {listing}. Choose one with scan.key=.")
    if not names:
        lost = f" Its link {container.broken[0]} leads to a missing file." if container.broken else ""
        raise InputError(f"{path} holds no 2D or 3D array of real numbers.{lost}")
    return names[0]


def _text(value: object) -> str:
    if isinstance(value, Stored):
        letters = _text(value.attributes.get("MATLAB_class", "")) == "char"
        return "".join(map(chr, value.read().ravel())) if letters else _text(value.read())
    items = np.ravel(value).tolist()  # type: ignore[call-overload]
    return ":".join(item.decode(errors="replace") if isinstance(item, bytes) else str(item) for item in items).strip()


def _unit(array: Stored) -> str:
    return _text(array.attributes.get("units", array.attributes.get("unit", "")))


def _number(array: Stored | None) -> float | None:
    if array is None or array.dtype.kind not in "iuf" or any(n != 1 for n in array.shape):
        return None
    value = abs(float(array.read().item()))  # NeXus gives distances upstream of the sample a minus sign
    return value if np.isfinite(value) and value > 0 else None  # writers leave 0 or NaN for "not known"


def _angles(array: Stored, name: str) -> Angles:
    if array.dtype.kind not in "iuf" or sum(n > 1 for n in array.shape) > 1:
        raise InputError(f"{array.name} is not one row or column of angles: it is {array.shape} of {array.dtype}.")
    unit = unit_in(_unit(array)) or unit_in(name.rpartition("/")[2])
    return Angles(array.read().astype(np.float64).ravel(), unit, array.name)


def _angles_elsewhere(container: Container, data: Stored) -> Angles | None:
    """The file's only list of angles that is as long as an axis of `data`, in whichever group it lies."""
    names = [
        name
        for name, array in container.arrays.items()
        if _role(name) == "angles" and array.dtype.kind in "iuf" and sum(n > 1 for n in array.shape) == 1
        if max(array.shape) in data.shape
    ]
    return _angles(container.arrays[names[0]], names[0]) if len(names) == 1 else None


def _declared_axes(array: Stored) -> str | None:
    letters = {"theta": "v", "rotation_angle": "v", "angle": "v", "y": "s", "z": "s", "x": "d"}
    axes = "".join(letters.get(name, "?") for name in re.findall(r"\w+", _text(array.attributes.get("axes", ""))))
    return axes if len(axes) == len(array.shape) and sorted(axes) in (["d", "v"], ["d", "s", "v"]) else None


def _take_length(scan: ScanFile, setting: str, keys: list[str], unit: str = "") -> None:
    for key in keys:
        if value := _number(scan.container.arrays.get(key)):
            unit = (_unit(scan.container.arrays[key]) or unit).lower()
            unit = re.sub(r"met(er|re)s?$", "m", re.sub(r"^microns?$", "um", unit))
            unit = re.sub("|".join(_PREFIXES), lambda match: _PREFIXES[match[0]], unit)
            scan.lengths[setting] = value * MILLIMETRES.get(unit, 1.0)
            scan.length_unit = "mm" if unit in MILLIMETRES else scan.length_unit
            return


def _helsinki(scan: ScanFile, parameters: str) -> None:
    arrays = scan.container.arrays
    unit = _text(arrays.get(parameters + "distanceUnit", "mm"))
    _take_length(scan, "source_to_axis", [parameters + "distanceSourceOrigin"], unit)
    _take_length(scan, "source_to_detector", [parameters + "distanceSourceDetector"], unit)
    # Where there are both, pixelSize is from before binning.
    _take_length(scan, "detector_pitch", [parameters + "pixelSizePost", parameters + "pixelSize"], unit)
    if angles := arrays.get(parameters + "angles"):
        scan.angles = Angles(_angles(angles, "").values, "deg", angles.name)
    scan.values = "line_integrals"


def _nexus_entry(container: Container, key: str) -> str | None:
    """The NXtomo entry around `key`, written as /entry/."""
    parts = key.split("/")
    for depth in range(len(parts) - 1, -1, -1):
        entry = "".join(part + "/" for part in parts[:depth])
        marks = (entry + name for name in ("instrument/detector/image_key", "sample/rotation_angle"))
        if any(mark in container.arrays for mark in marks):
            return "/" + entry
    return None


def _nxtomo(scan: ScanFile, entry: str, group: str) -> None:
    arrays, data = scan.container.arrays, scan.data.array
    places = [group, entry + "instrument/detector/", entry + "data/", entry + "sample/"]

    def find(*names: str) -> Stored | None:
        return next((arrays[place + name] for name in names for place in places if place + name in arrays), None)

    scan.axes = "vsd" if len(data.shape) == 3 else "vd"
    if angles := find("rotation_angle"):
        scan.angles = _angles(angles, "")
    # 0 projection, 1 flat, 2 dark, 3 invalid; image_key_control also marks alignment frames, as -1.
    if image_key := find("image_key_control", "image_key"):
        kinds = image_key.read().ravel()
        if len(kinds) != data.shape[0]:
            raise InputError(f"{image_key.name} has {len(kinds)} entries for {data.shape[0]} frames.")
        scan.data = Frames(data, np.flatnonzero(kinds == 0))
        scan.flat = Frames(data, np.flatnonzero(kinds == 1)) if 1 in kinds else scan.flat
        scan.dark = Frames(data, np.flatnonzero(kinds == 2)) if 2 in kinds else scan.dark
    _take_length(scan, "detector_pitch", [place + "x_pixel_size" for place in places])
    _take_length(scan, "source_to_axis", [entry + "instrument/source/distance"])
    _take_length(scan, "source_to_detector", [entry + "instrument/detector/distance"])  # so far, from the sample
    before, behind = (scan.lengths.pop(key, 0.0) for key in ("source_to_axis", "source_to_detector"))
    # A synchrotron's source is so far away that no ray strays from a parallel one by half a column.
    if before and behind and data.shape[-1] ** 2 * scan.lengths.get("detector_pitch", 0) > 2 * (before + behind):
        scan.lengths.update(source_to_axis=before, source_to_detector=before + behind)
    # Some writers store an offset from the middle under this name; a column lies well inside the detector.
    if (position := find("x_rotation_axis_pixel_position")) and _number(position):
        center = float(position.read().item())
        scan.center = center if 0.25 < center / data.shape[-1] < 0.75 else scan.center


def _data_exchange(scan: ScanFile) -> None:
    scan.axes = scan.axes or ("vsd" if len(scan.data.array.shape) == 3 else None)
    instrument = "measurement/instrument/"
    names = ["detector/actual_pixel_size_x", "detection_system/objective/resolution"]
    if not any("objective" in key for key in scan.container.arrays):  # else these are the camera's own pixels
        names += ["detector/x_pixel_size", "detector/pixel_size_x"]
    _take_length(scan, "detector_pitch", [instrument + name for name in names])

"""What the arrays of a file mean: by the conventions of its format, or by their customary names."""

import logging
import re
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from projnet.errors import InputError
from projnet.io.containers.folders import frame_format, no_frames
from projnet.io.containers.formats import Container, detect_format, open_container
from projnet.io.containers.stored import Stored, reading
from projnet.io.text import read_text
from projnet.problems.ct.scans.angles import Angles, parse_angles
from projnet.problems.ct.scans.described import Frames, ScanFile, angles_in, number, text
from projnet.problems.ct.scans.frame_folder import dated, describe_folder
from projnet.problems.ct.scans.names import is_ambiguous, role, time_of
from projnet.problems.ct.scans.nexus import describe_nexus, entry_of
from projnet.problems.ct.scans.rtk import describe_rtk, is_rtk
from projnet.problems.ct.scans.sidecars import describe_sidecar, is_sidecar
from projnet.problems.ct.scans.vendors import refuse_other_vendors

log = logging.getLogger(__name__)

_TILT_LISTS = (".tlt", ".rawtlt")  # aligned, and as recorded


def open_scan(source: Path | np.ndarray, key: str | None, stack: ExitStack) -> ScanFile:
    if isinstance(source, Path) and (scan := _by_sidecar(source, key, stack)):
        return scan
    container = open_container(source, stack)
    if container.format == "folder":
        return describe_folder(container, key, stack)
    arrays = container.arrays
    key = _choose(container, key)
    group = key[: key.rfind("/") + 1]
    scan = ScanFile(container, Frames(arrays[key]), axes=_declared_axes(arrays[key]))
    siblings = [name for name in arrays if name != key and name[: name.rfind("/") + 1] == group]
    if name := _only(container, siblings, "angles"):
        scan.angles = angles_in(arrays[name], name)
    # Beside an array, a name such as "reference" or "offset" is a flat or a dark only if it is a frame of that scan.
    frames = [name for name in siblings if _is_calibration(name, arrays[name], arrays[key])]
    scan.flat, scan.dark = (_calibration(container, frames, part) for part in ("flat", "dark"))
    for name in ("pixel_size", "detector_pitch", "source_to_axis", "source_to_detector"):
        scan.take_length(name, group + name)
    if {group + name for name in ("sdd", "du", "dv")} <= arrays.keys():
        _cone_by_initials(scan, group)
    if container.format != "mat":  # MATLAB counts from 1, so a column number there could be read two ways
        scan.center = number(arrays.get(group + "center"))

    if group + "parameters/distanceSourceDetector" in arrays:
        _helsinki(scan, group + "parameters/")
    elif entry := entry_of(container, key):
        describe_nexus(scan, entry.removeprefix("/"), key)
    elif re.fullmatch(r"(.*/)?exchange[^/]*/data", key):
        _data_exchange(scan)
    elif container.format == "txrm":
        _zeiss(scan)
    elif container.format == "mrc":
        _tilt_series(scan)
    scan.angles = scan.angles or _angles_elsewhere(container, arrays[key])
    return scan


def _by_sidecar(path: Path, key: str | None, stack: ExitStack) -> ScanFile | None:
    """The scan that a scanner's own file describes, if `path` is one, or a folder with exactly one."""
    if not path.is_dir():
        refuse_other_vendors(path)
        describe = describe_rtk if is_rtk(path) else describe_sidecar if is_sidecar(path) else None
        return describe and describe(path, key, stack)
    with reading(path):
        found = [entry for entry in sorted(path.iterdir()) if is_rtk(entry) or is_sidecar(entry)]
    # NRecon leaves a copy of the log beside the frames.
    if len(found := [entry for entry in found if not entry.stem.endswith("_rec")] or found) > 1:
        raise InputError(
            f"{path} describes several scans: {', '.join(entry.name for entry in found)}. Name one as input=."
        )
    try:
        return _by_sidecar(found[0], key, stack) if found else None
    except InputError as error:
        if not any(map(frame_format, path.iterdir())):
            raise
        log.warning("%s It is not used.", error)
        return None


def open_frames(path: Path, part: str, stack: ExitStack) -> tuple[list[Frames], list[Path]]:
    """The flat, dark or mask frames of a file or folder, and the files that they come from."""
    container = open_container(path, stack)
    names = [name for name, array in container.arrays.items() if array.dtype.kind in "iuf" + "b" * (part == "mask")]
    if container.format == "folder":
        if not names:
            raise no_frames(path)
        chosen = names if len(names) == 1 else [name for name in names if role(name) == part]
        if chosen and (spare := [name for name in names if name not in chosen and role(name) is None]):
            log.info("Also in %s, and not used as %ss: the frames called %s.", path, part, ", ".join(spare))
        frames = [dated(name, container.arrays[name]) for name in chosen]
    else:
        frames = [Frames(container.arrays[names[0]])] if len(names) == 1 else _calibration(container, names, part)
    if not frames:
        raise InputError(f"Cannot tell which array of {path} is the {part}. Give scan.{part} a file with only that.")
    return frames, container.files


def angle_list_beside(scan: ScanFile) -> Path | None:
    """The one file that plainly holds the scan's angles: series.rawtlt beside series.mrc, or angles.txt in a folder."""
    container = scan.container
    if container.format == "mrc":
        return next(filter(Path.is_file, map(container.path.with_suffix, _TILT_LISTS)), None)
    lists = [path for path in container.others if path.suffix in _TILT_LISTS or role(path.stem) == "angles"]
    return lists[0] if len(lists) == 1 and lists[0].is_file() else None


def read_angles(path: Path) -> Angles:
    """An angle list from a text file, or from an array file."""
    if detect_format(path) is None:
        return parse_angles(read_text(path), str(path))
    with ExitStack() as stack:
        container = open_container(path, stack)
        names = list(container.arrays)
        name = names[0] if len(names) == 1 else _only(container, names, "angles")
        if name is None:
            raise InputError(f"{path} holds no array called angles or theta. Save the list as text, CSV or .npy.")
        return angles_in(container.arrays[name], name)


def _with_role(container: Container, names: Iterable[str], part: str) -> list[str]:
    return [name for name in names if role(name) == part and container.arrays[name].dtype.kind in "iuf"]


def _only(container: Container, names: Iterable[str], part: str) -> str | None:
    if len(found := _with_role(container, names, part)) > 1:
        log.warning(
            "%s has several arrays of %s; taking %s. scan.%s overrides it.", container.path, part, found[0], part
        )
    return found[0] if found else None


def _is_calibration(name: str, array: Stored, data: Stored) -> bool:
    if not is_ambiguous(name):
        return True
    return len(data.shape) == 3 and array.shape[-2:] == data.shape[-2:] and array.shape != data.shape


def _calibration(container: Container, names: list[str], part: str) -> list[Frames]:
    """The one array of flats or darks, or those from before and after the scan."""
    found = _with_role(container, names, part)
    if len(found) == 2 and len({time_of(name) or 0.0 for name in found}) == 2:
        return [Frames(container.arrays[name], times=time_of(name) or 0.0) for name in found]
    return [Frames(container.arrays[name])] if (name := _only(container, found, part)) else []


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
    # Even if its name has such a word in it, as white_oak has, one array must be the scan.
    scans = [name for name in names if role(name) not in ("flat", "dark") or is_ambiguous(name)]
    names = scans or [name for name in names if role(name, plain=True) is None]
    names = [name for name in names if role(name) not in ("flat", "dark")] or names
    # NeXus links the detector's data into a second group of the same entry.
    detectors = [name for name in names if re.search(r"(^|/)instrument/[^/]+/data$", name)]
    names = [name for name in detectors if entry_of(container, name)] or names
    names = [name for name in names if role(name) == "data"] or names
    keyed = {name: arrays.get(name[: name.rfind("/") + 1] + "image_key") for name in names}
    names = [name for name, kinds in keyed.items() if kinds and kinds.shape == arrays[name].shape[:1]] or names
    if len(names) > 1:
        raise InputError(f"{path} holds several arrays that could be the scan: {listing}. Choose one with scan.key=.")
    if not names:
        lost = f" Its link {container.broken[0]} leads to a missing file." if container.broken else ""
        raise InputError(f"{path} holds no 2D or 3D array of real numbers.{lost}")
    return names[0]


def _angles_elsewhere(container: Container, data: Stored) -> Angles | None:
    """The file's only list of angles that is as long as an axis of `data`, in whichever group it lies."""
    shapes = {name: container.arrays[name].shape for name in _with_role(container, container.arrays, "angles")}
    names = [name for name, shape in shapes.items() if sum(n > 1 for n in shape) == 1 and max(shape) in data.shape]
    return angles_in(container.arrays[names[0]], names[0]) if len(names) == 1 else None


def _declared_axes(array: Stored) -> str | None:
    letters = {"theta": "v", "rotation_angle": "v", "angle": "v", "y": "s", "z": "s", "x": "d"}
    axes = "".join(letters.get(name, "?") for name in re.findall(r"\w+", text(array.attributes.get("axes", ""))))
    return axes if len(axes) == len(array.shape) and sorted(axes) in (["d", "v"], ["d", "s", "v"]) else None


def _helsinki(scan: ScanFile, parameters: str) -> None:
    arrays = scan.container.arrays
    unit = text(arrays.get(parameters + "distanceUnit", "mm"))
    scan.take_length("source_to_axis", parameters + "distanceSourceOrigin", unit=unit)
    scan.take_length("source_to_detector", parameters + "distanceSourceDetector", unit=unit)
    # Where there are both, pixelSize is from before binning.
    scan.take_length("detector_pitch", parameters + "pixelSizePost", parameters + "pixelSize", unit=unit)
    if angles := arrays.get(parameters + "angles"):
        scan.angles = Angles(angles_in(angles, "").values, "deg", angles.name)
    scan.values = "line_integrals"
    scan.cone = text(arrays.get(parameters + "geometryType", "")).lower().startswith("cone")


def _cone_by_initials(scan: ScanFile, group: str) -> None:
    """The distances from the source to the isocentre and to the detector, and the pitch across and along the axis."""
    scan.take_length("source_to_axis", group + "sid", group + "sod", group + "sad")
    scan.take_length("source_to_detector", group + "sdd")
    scan.take_length("detector_pitch", group + "du")
    across, along = (number(scan.container.arrays[group + name]) for name in ("du", "dv"))
    scan.cone, scan.row_aspect = True, along / across if across and along else 1.0


def _data_exchange(scan: ScanFile) -> None:
    scan.axes = scan.axes or ("vsd" if len(scan.data.array.shape) == 3 else None)
    instrument = "measurement/instrument/"
    stages = ("camera_motor_stack/setup/camera_distance", "detector_motor_stack/setup/z", "detector/distance")
    scan.take_propagation([instrument + "monochromator/energy"], [instrument + name for name in stages])
    names = ["detector/actual_pixel_size_x", "detection_system/objective/resolution"]
    if not any("objective" in key for key in scan.container.arrays):  # else these are the camera's own pixels
        names += ["detector/x_pixel_size", "detector/pixel_size_x"]
    scan.take_length("detector_pitch", *(instrument + name for name in names))


def _zeiss(scan: ScanFile) -> None:
    arrays = scan.container.arrays
    scan.axes, scan.values = "vsd", "intensity"
    if angles := arrays.get("ImageInfo/Angles"):
        scan.angles = Angles(angles.read().astype(np.float64), "deg", angles.name)
    is_cone = number(arrays.get("ImageInfo/XrayGeometry")) == 1
    distances = (scan.length(f"ImageInfo/{key}toRADistance", unit="mm") if is_cone else None for key in "SD")
    scan.take_beam(scan.length("ImageInfo/PixelSize", unit="um"), *distances)
    shifts = [np.ptp(arrays[name].read()) for name in arrays if name.startswith("Alignment/") and arrays[name].shape[0]]
    if scan.flat and len(flats := scan.flat[0].array.shape) == 3:  # taken at even intervals, from start to end
        scan.flat = [Frames(scan.flat[0].array, times=np.linspace(0, scan.data.array.shape[0], flats[0]))]
    tables = [arrays.get(f"Alignment/{axis}-Shifts") for axis in "XY"]
    if scan.cone and max(shifts, default=0) > 0.1 and all(t and t.shape == scan.data.array.shape[:1] for t in tables):
        scan.shifts = -np.column_stack([table.read() for table in tables if table]).astype(float)  # they undo a move
    elif max(shifts, default=0) > 1:
        log.warning(
            "%s lists shifts that move its views by up to %.1f pixels. They are not applied, so expect some blur.",
            *(scan.container.path, max(shifts)),
        )


def _tilt_series(scan: ScanFile) -> None:
    scan.axes = "vsd" if len(scan.data.array.shape) == 3 else None
    if (angstroms := scan.data.array.attributes["pixel_size"]) > 0 and angstroms != 1:  # 1 is the usual "not known"
        scan.lengths["detector_pitch"], scan.length_unit = 1e-7 * angstroms, "mm"

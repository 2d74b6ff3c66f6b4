"""Which files of a folder are the views, the flats, the darks and the angles. The rest are named, not used."""

import logging
import re
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from projnet.errors import InputError
from projnet.io.containers.folders import frame_format, no_frames
from projnet.io.containers.formats import Container, open_container
from projnet.io.containers.stored import Stored
from projnet.problems.ct.scans.described import Frames, ScanFile
from projnet.problems.ct.scans.names import role, role_beside, time_of

log = logging.getLogger(__name__)


def describe_folder(container: Container, key: str | None, stack: ExitStack) -> ScanFile:
    _add_subfolders(container, stack)
    arrays = container.arrays
    key = _views(container, key)
    scan = ScanFile(container, Frames(arrays[key]))
    if re.search(r"(^|_)sino", key) and len(arrays[key].shape) == 3:
        scan.axes = "svd"
    for name, array in arrays.items():
        if name != key and (part := role_beside(name, key)) in ("flat", "dark"):
            getattr(scan, part).append(dated(name, array))
    return scan


def dated(name: str, array: Stored) -> Frames:
    """Flats or darks, with their times if their names tell. The ESRF's ref0003_0500 is flat 3 after 500 views."""
    found = [re.fullmatch(r"ref\d{4}_(\d{4})", file.stem) for file in array.attributes.get("files", [])]
    if len(found) > 1 and all(found):
        return Frames(array, times=np.array([float(match[1]) for match in found if match]))
    return Frames(array, times=time_of(name))


def report_unused(scan: ScanFile, used: Sequence[Path]) -> None:
    """Name all that lies in the folder and plays no part. `used` are the files that settings brought in."""
    container, taken = scan.container, {path.resolve() for path in used}
    stacks = {id(frames.array) for frames in (scan.data, *scan.flat, *scan.dark)}
    spare = [
        file for array in container.arrays.values() if id(array) not in stacks for file in array.attributes["files"]
    ]
    unused = [path for path in (*spare, *container.others) if path.resolve() not in taken]
    if frames := [path for path in unused if frame_format(path) and (path in spare or frame_format(path) != "png")]:
        log.warning(
            "These frames in %s are not used: %s. If they are flats or darks, give their pattern, as in scan.flat=%s.",
            *(container.path, _some(frames), frames[0].with_name(re.sub(r"\d.*", "*", frames[0].name))),
        )
    named = set(frames)
    if rest := [path for path in unused if path not in named]:
        log.info("Also in %s, and not used: %s.", container.path, _some(rest))


def _some(paths: Sequence[Path]) -> str:
    """The first of each kind of name, with the number of its like."""
    kinds: dict[str, list[Path]] = {}
    for path in paths:
        kinds.setdefault(re.sub(r"\d+", "", path.name), []).append(path)
    return ", ".join(alike[0].name + f" and {len(alike) - 1} like it" * (len(alike) > 1) for alike in kinds.values())


def _add_subfolders(container: Container, stack: ExitStack) -> None:
    """Take in folders such as flats/ and darks/, and that of the views if they are not here."""
    folders = {
        path: re.sub(r"[\d\W_]+", "_", path.name).strip("_").lower() for path in container.others if path.is_dir()
    }
    wanted = [path for path, name in folders.items() if role(name) in ("flat", "dark")]
    if all(role(name, plain=True) in ("flat", "dark") for name in container.arrays):
        rest = [
            path for path in folders if role(folders[path], plain=True) not in ("flat", "dark") and path not in wanted
        ]
        named = [path for path in rest if role(folders[path]) == "data"]
        wanted += named or (rest if len(rest) == 1 and wanted else [])
    elif all(len(array.shape) == 2 for array in container.arrays.values()):  # single frames are no scan
        wanted += [path for path, name in folders.items() if role(name) == "data"]
    for path in wanted:
        if not any(map(frame_format, path.iterdir())):
            continue
        inner = open_container(path, stack)
        for name, array in inner.arrays.items():
            key = folders[path] if len(inner.arrays) == 1 else f"{folders[path]}_{name}"
            container.arrays[key + "_" * (key in container.arrays)] = array
        container.files += inner.files
        container.others = [*(other for other in container.others if other != path), *inner.others]
    if not container.arrays:
        raise no_frames(container.path)


def _views(container: Container, key: str | None) -> str:
    arrays = container.arrays
    counts = {name: int(np.prod(array.shape[:-2])) for name, array in arrays.items()}
    listing = ", ".join(f"{name} {array.shape}" for name, array in arrays.items())
    if key:
        if (key := key.lower()) not in arrays:
            raise InputError(f"{container.path} has no frames called scan.key={key}. It holds: {listing}.")
        return key
    names = [name for name in arrays if role(name, plain=True) not in ("flat", "dark")] or list(arrays)
    largest = max(names, key=counts.__getitem__)
    names = [name for name in names if name == largest or role_beside(name, largest) not in ("flat", "dark")]
    names = [name for name in names if role(name) == "data"] or names
    # A few frames beside many are snapshots or alignment, but two long runs could both be the scan.
    if len(names := [name for name in names if 4 * counts[name] > max(map(counts.__getitem__, names))]) > 1:
        raise InputError(
            f"{container.path} holds several runs that could be the scan: {listing}. Choose one with scan.key=."
        )
    return names[0]

"""A folder of frames as arrays: one for each kind of name."""

import logging
import re
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
from natsort import natsorted, ns

from projnet.errors import InputError
from projnet.io.containers.detectors import open_edf, open_fits, open_mrc
from projnet.io.containers.frames import ColourPicture, png_frame, tiff_frames
from projnet.io.containers.stored import Stored, reading, stack_of

log = logging.getLogger(__name__)

OPENERS = {"tiff": tiff_frames, "fits": open_fits, "edf": open_edf, "png": png_frame, "mrc": open_mrc}
_SUFFIXES = {".tif": "tiff", ".fit": "fits", ".fts": "fits"} | {f".{kind}": kind for kind in OPENERS}


def frame_format(path: Path) -> str | None:
    return _SUFFIXES.get(path.suffix.lower())


def is_pattern(path: Path) -> bool:
    """Whether the path chooses some files of a folder, as frames/ob_*.tif does."""
    return "*" in path.name and not path.exists()


def _matches(pattern: Path) -> list[Path]:
    """Brackets are first taken as they stand, as in `scan [2]_*.tif`."""
    return list(pattern.parent.glob(pattern.name.replace("[", "[[]"))) or list(pattern.parent.glob(pattern.name))


def open_folder(path: Path) -> tuple[dict[str, Stored], list[Path]]:
    """The stacks of frames, each with its `files` as an attribute, and whatever else is there."""
    entries = list(_matches(path) if is_pattern(path) else path.iterdir())
    entries = sorted(entry for entry in entries if not entry.name.startswith("."))
    counts = Counter(kind for entry in entries if (kind := frame_format(entry)))
    # The frames are of the commonest format. Beside measured ones, PNG files are only pictures of them.
    kind = max(counts, key=lambda kind: (kind != "png" and counts[kind] > 1, counts[kind]), default=None)
    frames = {entry.name: entry for entry in entries if kind and frame_format(entry) == kind}
    others = [entry for entry in entries if entry.name not in frames]
    if not frames and not any(entry.is_dir() for entry in others):
        raise no_frames(path)

    # Frames of one kind share a name but for its numbers: proj_1, proj_2, ..., flat_1, dark_1.
    groups: dict[str, list[Path]] = {}
    counts_with_i = any(name.lower().startswith("i1") for name in frames)  # else I0 is the open beam's name
    for name in _natural_order(list(frames)):
        stem = Path(name).stem.lower()
        stem = "io" + stem[2:] if re.match(r"i0[_-]", stem) and not counts_with_i else stem
        groups.setdefault(re.sub(r"[\d\W_]+", "_", stem).strip("_"), []).append(frames[name])
    arrays = {}
    for key, files in groups.items():
        _note_gaps(files)
        try:
            opened = [_open_frames(file) for file in files]
        except ColourPicture:
            if len(files) == max(map(len, groups.values())):
                raise
            others += files
            continue
        stack = stack_of(f"{path} ({key})" if len(groups) > 1 else str(path), opened)
        arrays[key] = replace(stack, attributes={"files": files})
    return arrays, others


def _open_frames(file: Path) -> Stored:
    with reading(file):
        return OPENERS[_SUFFIXES[file.suffix.lower()]](file)


def no_frames(path: Path) -> InputError:
    return InputError(
        f"{path} holds no TIFF, FITS, EDF, MRC or PNG files. Name the scan's file, or the folder of its frames."
    )


def _natural_order(names: list[str]) -> list[str]:
    """p2 before p10. A point is decimal if the number before it varies, as in frames that are named by their angle."""
    decimal = len({whole for name in names for whole in re.findall(r"(\d+)\.\d", name)}) > 1
    # A hyphen is a minus sign where the other names of its kind have none: p_-2, p_-1, p_0, p_1.
    kinds = {re.sub(r"[\d.]*\d", "#", name) for name in names}
    signed = any("-#" in kind and kind.replace("-#", sign + "#") in kinds for kind in kinds for sign in ("", "+"))
    numbers = ns.SIGNED * signed | (ns.FLOAT | ns.NOEXP) * decimal
    # Only a point between digits is decimal: p.22.5.tif is at 22.5, and not at 0.22.
    return natsorted(names, lambda name: re.sub(r"(?<!\d)\.|\.(?!\d)", ",", name.lower()), alg=numbers)


def _note_gaps(files: list[Path]) -> None:
    numbers = [re.findall(r"[\d.]*\d", file.stem) for file in files]
    if len(files) > 3 and all(found and found[-1].isdecimal() for found in numbers):
        ranked = sorted((int(found[-1]), file) for found, file in zip(numbers, files, strict=True))
        steps = np.diff([number for number, _ in ranked])
        if np.median(steps) == 1 and steps.max() > 1:
            log.warning("The numbering jumps after %s. Is a frame missing?", ranked[steps.argmax()][1])

"""TIFF and PNG files as frames, which have one value for each pixel."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from projnet.errors import InputError
from projnet.io.containers.photos import open_png
from projnet.io.containers.stored import Stored, decoded_whole, stack_of
from projnet.io.containers.tiff import is_ome, open_tiff


class ColourPicture(InputError):
    def __init__(self, path: Path) -> None:
        super().__init__(f"{path} is a colour picture. A scan needs one measured value for each pixel.")


def png_frame(path: Path) -> Stored:
    """(rows, columns). Grey that was saved as colour is accepted."""
    if len((picture := open_png(path)).shape) == 2:
        return replace(picture, attributes={})
    if np.ptp(picture.read(), axis=2).any():
        raise ColourPicture(path)
    return decoded_whole(picture.name, picture.shape[:2], picture.dtype, lambda: picture.at({2: 0}))


def tiff_frames(path: Path) -> Stored:
    """The file's own pages: one as a 2D array, or several as a 3D one."""
    return _joined(str(path), path, open_tiff(path))


def tiff_stacks(path: Path) -> tuple[dict[str, Stored], list[Path]]:
    """The stacks of a file by name, and the files that hold them. Only OME-TIFF has names, or spans several files."""
    stacks: dict[str, list[Stored]] = {}
    for series in (found := open_tiff(path, linked=is_ome(path))):
        if (name := series.attributes.get("name")) is not None and sum(n > 1 for n in series.shape) > 3:
            raise InputError(f"{path} has the axes {series.attributes['axes']}, {series.shape}. Save one stack.")
        # Series whose names differ only by a number are parts of one stack.
        stacks.setdefault(re.sub(r"[\d\W_]+", "_", name or "").strip("_").lower(), []).append(series)
    files = list(dict.fromkeys([path, *(file for series in found for file in series.attributes["files"])]))
    if len(stacks) == 1:
        return {"": _joined(str(path), path, found)}, files
    return {name: _joined(f"{path} ({name})", path, parts) for name, parts in stacks.items()}, files


def _joined(name: str, path: Path, series: list[Stored]) -> Stored:
    first, pages = series[0], [page for each in series for page in each.attributes["pages"]]
    # Three or four grey frames are often stored as colour planes.
    if not first.attributes["photometric"].startswith("MINIS") and pages[0].attributes["axes"] not in ("SYX", "ZYX"):
        raise ColourPicture(path)
    is_padded = len(first.shape) > 3 and 1 in first.shape
    array = first if len(series) == 1 and not (first.chunks or is_padded) else stack_of(name, pages)
    return replace(array, attributes={})  # TIFF's letters for the axes say nothing about what was measured

"""Where a reconstruction goes: the image and the files beside it, none of which may replace someone else's file."""

import json
import math
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, PngImagePlugin

from projnet.errors import InputError
from projnet.io.atomic import atomic_path, remove_drafts
from projnet.io.results.page import Page
from projnet.io.results.partial import attempts
from projnet.io.results.quantisation import Quantisation
from projnet.io.results.volumes import RANKS, Volume, is_folder, output_format, place_of, write_volume

_MARK = "projnet preview of"


@dataclass(frozen=True)
class Destination:
    output: Path  # as it was typed, which decides the format
    image: Path  # a file or a folder
    preview: Path
    record: Path
    errors: Path
    quantisation: Quantisation

    def write(self, volume: Volume, page: Page, errors: Callable[[], Iterator[np.ndarray]] | None = None) -> None:
        """Write them all. None takes its place before all are written, so an earlier result stays whole."""
        notes, outdated = PngImagePlugin.PngInfo(), errors is None and _record_in(self.record).get("error_map") is True
        notes.add_text(_MARK, ascii(self.image.name))
        encoded = self.quantisation.applied(volume)
        with atomic_path(self.preview) as picture, atomic_path(self.record) as record, ExitStack() as stack:
            picture.write_bytes(page.png(notes))
            record.write_text(json.dumps(encoded.record, indent=2) + "\n", encoding="ascii")
            if errors:
                named = self.errors if output_format(self.output) == "dicom" else self.output
                write_volume(stack.enter_context(atomic_path(self.errors)), replace(volume, slices=errors), named)
            write_volume(stack.enter_context(atomic_path(self.image)), encoded, self.output)
        if outdated:  # it would pass for the new image's
            remove_drafts(self.errors, and_itself=True)

    def tidy(self) -> None:
        """Remove what a kill during an earlier write has left. No other run may be writing."""
        for path in (self.image, self.preview, self.record, self.errors):
            remove_drafts(path)


def choose_destination(
    output: Path,
    inputs: Iterable[Path],
    shape: tuple[int, ...],
    is_complex: bool,
    error_map: bool = False,
    quantisation: Quantisation | None = None,
    overwrite: bool = False,
    named_axes: bool = False,
) -> Destination:
    """Name the files of a result, and refuse names that would destroy an input or someone else's files."""
    image, kind, quantisation = place_of(output), output_format(output), quantisation or Quantisation()
    if image.name in ("", ".."):
        raise InputError(f"output={output} names no file or folder. Give a name such as image.npy.")
    if kind != "npy" and (is_complex or len(shape) not in RANKS[kind] or (len(shape) > 4 and not named_axes)):
        values = f"{'complex' if is_complex else 'real'} values of shape {shape}"
        raise InputError(f"{output} cannot hold {values}. Use .npy{' or .ome.zarr' * (len(shape) == 4)}.")
    if kind == "png" and (error_map or shape[:-2] not in ((), (3,))):
        raise InputError(f"{output} holds one grey or colour picture, and no error map. Use .tif.")
    if quantisation.dtype != "float32" and (is_complex or kind == "dicom"):
        raise InputError(f"dtype={quantisation.dtype} is for real values, in a format other than DICOM.")
    name = image.name.removesuffix(".gz")
    stem = image.name if kind == "tiffs" else Path(name).stem.removesuffix(".ome")
    png = image.with_name(f"{stem}.png")
    if png == image or (os.path.lexists(png) and not _is_preview_of(png, image)):
        png = image.with_name(f"{image.name}.png")
    # A DICOM viewer would take an error map for a CT image.
    errors = image.with_name(f"{stem}.error{'.nii' if kind == 'dicom' else image.name.removeprefix(stem)}")
    destination = Destination(output, image, png, image.with_name(f"{image.name}.json"), errors, quantisation)

    earlier = _record_in(destination.record)
    mapped = earlier.get("error_map") is True
    existing = list(filter(os.path.exists, [image, png, destination.record] + [errors] * (error_map or mapped)))
    for source in inputs:
        for path in existing:
            if path.samefile(source) or (path.is_dir() and source.resolve().is_relative_to(path.resolve())):
                raise InputError(f"Writing {path} would replace the input {source}. Choose another output=.")
        if kind in ("tiff", "ome-tiff") and source.is_dir() and image.parent.resolve() == source.resolve():
            raise InputError(f"{image} would lie among the frames in {source}. Choose another folder for output=.")
    for path in existing:
        if path.is_dir() and not (path in (image, errors) and _holds_only_ours(path, output, bool(earlier))):
            raise InputError(f"{path} is a folder that projnet may not replace. Give output= a new name.")
    if image in existing and image.is_dir() != is_folder(output, math.prod(shape[:-2])):
        found, needed = ("folder", "file") if image.is_dir() else ("file", "folder")
        raise InputError(f"{image} is a {found}, and this result needs a {needed}. Give output= a new name.")
    interrupted = bool(attempts(image))  # perhaps between two of these files
    ours = {image: earlier or _is_preview_of(png, image) or interrupted, errors: mapped or interrupted}
    ours |= {png: _is_preview_of(png, image), destination.record: earlier}
    for path in existing:
        if path.is_file() and path.stat().st_size and not (ours[path] or overwrite):
            raise InputError(f"{path} is not a result of projnet's. Choose another output=, or add overwrite=true.")
    return destination


def last_written(output: Path) -> int | None:
    """Changes whenever a run finishes this output."""
    record = place_of(output).parent / f"{place_of(output).name}.json"
    return record.stat().st_mtime_ns if os.path.exists(record) else None


def _record_in(path: Path) -> dict[str, Any]:
    """That of an earlier result, or nothing."""
    try:
        record = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return {}
    return record if isinstance(record, dict) and "projnet" in record else {}


def _is_preview_of(png: Path, image: Path) -> bool:
    try:
        with Image.open(png) as picture:
            return picture.info.get(_MARK) == ascii(image.name)
    except (OSError, Image.DecompressionBombError):
        return False


def _holds_only_ours(folder: Path, output: Path, recorded: bool) -> bool:
    kind, entries = output_format(output), list(folder.iterdir())
    if kind == "dicom":
        from projnet.io.results.dicom_series import is_our_slice

        return all(map(is_our_slice, entries))
    if kind == "zarr":  # a viewer may have added labels
        levels = all(entry.name.isdecimal() or entry.name.startswith(".") for entry in entries)
        return not entries or (levels and bool(_record_in(folder / ".zattrs")))
    start, end = output.name.partition("{")[0], output.name.partition("}")[2]
    numbers = (entry.name.removeprefix(start).removesuffix(end) for entry in entries)
    return kind == "tiffs" and (not entries or (recorded and all(map(str.isdecimal, numbers))))

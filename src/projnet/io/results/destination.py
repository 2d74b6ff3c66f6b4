"""Where a reconstruction goes: the image and the files beside it, none of which may replace an input."""

import json
import math
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from PIL import Image, PngImagePlugin

from projnet.errors import InputError
from projnet.io.atomic import atomic_path
from projnet.io.results.page import Page
from projnet.io.results.volumes import Volume, is_folder, output_format, write_volume

_MARK = "projnet preview of"


@dataclass(frozen=True)
class Destination:
    image: Path
    preview: Path
    record: Path
    errors: Path

    def write(self, volume: Volume, page: Page, errors: Callable[[], Iterator[np.ndarray]] | None = None) -> None:
        """Write them all. None takes its place before all are written, so an earlier result stays whole."""
        notes, outdated = PngImagePlugin.PngInfo(), errors is None and _names_a_map(self.record)
        notes.add_text(_MARK, ascii(self.image.name))
        with atomic_path(self.preview) as picture, atomic_path(self.record) as record, ExitStack() as stack:
            picture.write_bytes(page.png(notes))
            record.write_text(json.dumps(volume.record, indent=2) + "\n", encoding="ascii")
            if errors:
                write_volume(stack.enter_context(atomic_path(self.errors)), replace(volume, slices=errors))
            write_volume(self.image, volume)
        if outdated and self.errors.is_file():  # it would pass for the new image's
            self.errors.unlink()


def choose_destination(
    image: Path, inputs: Iterable[Path], shape: tuple[int, ...], is_complex: bool, error_map: bool = False
) -> Destination:
    """Name the files of a result, and refuse names that would destroy an input or someone else's files."""
    if image.name in ("", ".."):
        raise InputError(f"output={image} names no file. Give a name such as image.npy.")
    kind = output_format(image)
    if kind != "npy" and (is_complex or len(shape) not in (2, 3)):
        raise InputError(
            f"{image} cannot hold {'complex' if is_complex else 'real'} values of shape {shape}. Use .npy."
        )
    stem = Path(image.name.removesuffix(".gz")).stem
    png = image.with_name(f"{stem}.png")
    if os.path.lexists(png) and not _is_preview_of(png, image):
        png = image.with_name(f"{image.name}.png")
    # A DICOM viewer would take an error map for a CT image.
    errors = image.with_name(f"{stem}.error{'.nii' if kind == 'dicom' else image.name.removeprefix(stem)}")
    destination = Destination(image, png, image.with_name(f"{image.name}.json"), errors)

    touched = [image, png, destination.record] + [errors] * (error_map or _names_a_map(destination.record))
    existing = list(filter(os.path.exists, touched))
    for source in inputs:
        for path in existing:
            if path.samefile(source) or (path.is_dir() and source.resolve().is_relative_to(path.resolve())):
                raise InputError(f"Writing {path} would replace the input {source}. Choose another output=.")
        if kind == "tiff" and source.is_dir() and image.parent.resolve() == source.resolve():
            raise InputError(f"{image} would lie among the frames in {source}. Choose another folder for output=.")
    for path in existing:
        if path.is_dir() and not (path == image and kind == "dicom" and _holds_only_our_series(path)):
            raise InputError(f"{path} is a folder that projnet may not replace. Give output= a new name.")
    if image in existing and image.is_dir() != is_folder(image, math.prod(shape[:-2])):
        found, needed = ("folder", "file") if image.is_dir() else ("file", "folder")
        raise InputError(f"{image} is a {found}, and this DICOM result needs a {needed}. Give output= a new name.")
    return destination


def _names_a_map(record: Path) -> bool:
    """Whether an earlier result of this name came with an error map."""
    try:
        return json.loads(record.read_bytes())["error_map"] is True
    except (OSError, ValueError, KeyError, TypeError):
        return False


def _is_preview_of(png: Path, image: Path) -> bool:
    try:
        with Image.open(png) as picture:
            return picture.info.get(_MARK) == ascii(image.name)
    except (OSError, Image.DecompressionBombError):
        return False


def _holds_only_our_series(folder: Path) -> bool:
    from projnet.io.results.dicom_series import is_our_slice

    return all(is_our_slice(path) for path in folder.iterdir())

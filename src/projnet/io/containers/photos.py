"""PNG, JPEG, BMP and WebP pictures, as (rows, columns) or (rows, columns, 3). Alpha is left out."""

import struct
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from PIL import ExifTags, Image, PngImagePlugin

from projnet.io.containers.stored import Stored, check_declared, decoded_whole, in_memory, truncated

PHOTO_SUFFIXES = (".jpg", ".jpeg", ".bmp", ".webp")


def open_png(path: Path) -> Stored:
    """Only the header is read. Its attribute `axes` is YX or YXS, as for a TIFF page."""
    with path.open("rb") as file:
        head = file.read(26)
        if not head.startswith(b"\x89PNG\r\n\x1a\n"):
            raise ValueError("it does not start as a PNG file does")
        columns, rows = struct.unpack_from(">LL", head, 16)
        check_declared(path, (rows, columns))
        file.seek(max(0, path.stat().st_size - 4096))
        if b"IEND" not in file.read() and b"IEND" not in path.read_bytes():  # some programs append their own data
            raise truncated(path)
    shape = (rows, columns, 3) if head[25] & 2 else (rows, columns)
    array = decoded_whole(str(path), shape, np.dtype("u2"), partial(_png_pixels, path, len(shape) == 3))
    return replace(array, attributes={"axes": "YXS"[: len(shape)]})


def _png_pixels(path: Path, colour: bool) -> np.ndarray:
    import imagecodecs  # Pillow would cut 16-bit colour to 8 bits

    return np.atleast_3d(imagecodecs.png_decode(path.read_bytes()))[..., slice(3) if colour else 0]


def read_photo(path: Path, is_png: bool) -> Stored:
    """The picture in memory, as it is stored. Its attributes `axes`, `orientation` and `spacing` are as for TIFF."""
    with (PngImagePlugin.PngImageFile if is_png else Image.open)(path) as photo:
        pixels = open_png(path).read() if is_png else np.asarray(photo if photo.mode == "L" else photo.convert("RGB"))
        across, down = photo.info.get("dpi") or photo.info.get("aspect") or (1, 1)
        attributes = {
            "axes": "YXS"[: pixels.ndim],
            "orientation": photo.getexif().get(ExifTags.Base.Orientation),
            "spacing": (float(across / down) if across and down else 1.0, 1.0),  # a size in print tells only the ratio
        }
    return replace(in_memory(str(path), pixels), attributes=attributes)

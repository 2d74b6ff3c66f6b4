"""Images in formats that know nothing of CT: NumPy, TIFF and PNG."""

import math
import struct
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from projnet.errors import InputError
from projnet.io.planes import Compressed, RawVolume
from projnet.io.slices import NotAnImage, Slice, check_dtype, check_shape, pixel_spacing, truncated

_IMAGE_KEYS = ("image", "images", "img", "volume", "ct", "data")


def index_npy(path: Path) -> list[Slice]:
    with path.open("rb") as file:
        return _index_array(path, file, path.stat().st_size)


def index_npz(path: Path) -> list[Slice]:
    with zipfile.ZipFile(path) as archive, path.open("rb") as raw:
        members = {member.filename.removesuffix(".npy"): member for member in archive.infolist()}
        keys = list(members) if len(members) == 1 else [key for key in _IMAGE_KEYS if key in members]
        if not keys:
            raise InputError(f"{path} holds the arrays {list(members)[:8]}. Name the one with the images 'image'.")
        member = members[keys[0]]
        raw.seek(member.header_offset + 26)  # the lengths of the name and the extra field, which precede the data
        start = member.header_offset + 30 + sum(struct.unpack("<HH", raw.read(4)))
        with archive.open(member) as file:
            if member.compress_type == zipfile.ZIP_STORED:
                return _index_array(path, file, member.file_size, start)
            return _index_array(path, file, member.file_size, 0, Compressed.at(path, start, member.CRC))


def _index_array(
    path: Path, file: IO[bytes], length: int, start: int = 0, compressed: Compressed | None = None
) -> list[Slice]:
    first_version = np.lib.format.read_magic(file) == (1, 0)
    read_header = np.lib.format.read_array_header_1_0 if first_version else np.lib.format.read_array_header_2_0
    declared, fortran, dtype = read_header(file)
    check_dtype(path, dtype)
    sides = [side for side in declared if side != 1]
    if len(sides) < 2:
        raise NotAnImage("an array with fewer than two axes")
    if len(sides) > 3:
        raise InputError(f"{path} has the shape {declared}. Save (rows, columns) or (slices, rows, columns).")
    a, b, c = (1, *sides)[-3:]
    last = a == b != c
    if not last and c <= 4 and min(a, b) >= 16:  # nobody has slices so narrow
        raise InputError(
            f"{path} has the shape {declared}, like a colour picture. Save (rows, columns) of one channel."
        )
    count, rows, columns = (c, a, b) if last else (a, b, c)
    check_shape(path, count, rows, columns)
    volume = RawVolume(path, start + file.tell(), dtype, (c, b, a) if fortran else (a, b, c), compressed)
    if volume.end > start + length:
        raise truncated(path)
    notice = f"the shape {declared} was taken as (rows, columns, slices), as that makes the slices square" * last
    decode = partial(_array_plane, volume, 2 if last != fortran else 0, fortran)
    return [
        Slice(path, "NumPy", (rows, columns), partial(decode, frame), frame if count > 1 else None, notice=notice)
        for frame in range(count)
    ]


def _array_plane(volume: RawVolume, axis: int, transpose: bool, index: int) -> np.ndarray:
    plane = volume.plane(axis, index)
    return plane.T if transpose else plane


def index_tiff(path: Path) -> list[Slice]:
    import tifffile

    planes: list[tuple[tuple[int, int], tuple[float, float], Callable[[], np.ndarray]]] = []
    with tifffile.TiffFile(path) as tiff:
        page: Any
        for number, page in enumerate(tiff.pages):
            if page.is_reduced and number > 0:  # a thumbnail
                continue
            shape = (page.imagelength, page.imagewidth)
            layers = page.imagedepth * page.samplesperpixel
            check_shape(path, len(planes) + layers, *shape)
            check_dtype(path, page.dtype)
            if max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=True))) > tiff.filehandle.size:
                raise truncated(path)
            spacing = pixel_spacing(*(1 / density if density else 0 for density in page.resolution[::-1]))
            # tifffile writes a stack of three or four slices as the colours of one page.
            is_stack = page.axes == "ZYX" or (page.axes == "SYX" and tiff.is_shaped)
            for layer in range(layers) if is_stack else [None]:
                planes.append((shape, spacing, partial(_tiff_plane, path, page.offset, layer)))
        tiff.filehandle.seek(tiff.pages.next_page_offset or 0)
        if not planes or tiff.filehandle.read(tiff.tiff.offsetsize) != bytes(tiff.tiff.offsetsize):
            raise truncated(path)  # the last page points to another

        count = (tiff.imagej_metadata or {}).get("images", 1)
        if len(tiff.pages) == 1 and tiff.is_shaped and tiff.series[0].is_truncated:
            count = tiff.series[0].size // math.prod(shape)
        if len(planes) == 1 < count:  # stacks past 4 GiB have one page, which all the slices follow
            check_shape(path, count, *shape)
            volume = RawVolume(path, page.dataoffsets[0], page.dtype.newbyteorder(tiff.byteorder), (count, *shape))
            volume.check_complete()
            planes = [(shape, spacing, partial(volume.plane, 0, frame)) for frame in range(count)]
    return [
        Slice(path, "TIFF", shape, decode, frame if len(planes) > 1 else None, spacing)
        for frame, (shape, spacing, decode) in enumerate(planes)
    ]


def _tiff_plane(path: Path, offset: int, layer: int | None) -> np.ndarray:
    import tifffile

    with tifffile.TiffFile(path) as tiff:
        tiff.filehandle.seek(offset)  # straight to the page: walking to it would cost a seek for each before it
        page = tifffile.TiffPage(tiff, index=0)
        pixels = page.asarray(maxworkers=1)
    if layer is not None:
        return pixels[layer]
    return _grey(np.moveaxis(pixels, 0, -1) if page.axes == "SYX" else pixels)


def index_png(path: Path) -> list[Slice]:
    with path.open("rb") as file:
        head = file.read(24)
        if not head.startswith(b"\x89PNG\r\n\x1a\n"):
            raise ValueError("it does not start as a PNG file does")
        columns, rows = struct.unpack(">LL", head[16:])
        check_shape(path, 1, rows, columns)
        file.seek(max(0, path.stat().st_size - 4096))
        if b"IEND" not in file.read():
            raise truncated(path)
    return [Slice(path, "PNG", (rows, columns), partial(_png_plane, path))]


def _png_plane(path: Path) -> np.ndarray:
    import imagecodecs  # Pillow would cut 16-bit colour to 8 bits

    return _grey(imagecodecs.png_decode(path.read_bytes()))


def _grey(pixels: np.ndarray) -> np.ndarray:
    """(rows, columns) from (rows, columns[, channels]): the mean of the colours, without alpha."""
    return pixels if pixels.ndim == 2 else pixels[..., : 3 if pixels.shape[-1] > 2 else 1].mean(-1)

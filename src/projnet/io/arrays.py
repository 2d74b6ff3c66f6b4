"""Which planes of a NumPy, TIFF or PNG file are its slices."""

from functools import partial
from pathlib import Path

import numpy as np

from projnet.errors import InputError
from projnet.io.containers.numpy_files import open_npy, open_npz
from projnet.io.containers.photos import open_png
from projnet.io.containers.stored import Stored
from projnet.io.containers.tiff import open_tiff
from projnet.io.slices import NotAnImage, Slice, check_dtype, check_shape, pixel_spacing

_IMAGE_KEYS = ("image", "images", "img", "volume", "ct", "data")


def index_npy(path: Path) -> list[Slice]:
    return _index_array(path, open_npy(path))


def index_npz(path: Path) -> list[Slice]:
    arrays = open_npz(path)
    keys = list(arrays) if len(arrays) == 1 else [key for key in _IMAGE_KEYS if key in arrays]
    if not keys:
        raise InputError(f"{path} holds the arrays {list(arrays)[:8]}. Name the one with the images 'image'.")
    return _index_array(path, arrays[keys[0]])


def _index_array(path: Path, array: Stored) -> list[Slice]:
    check_dtype(path, array.dtype)
    declared = array.shape
    axes = [axis for axis, side in enumerate(declared) if side != 1]
    if len(axes) < 2:
        raise NotAnImage("an array with fewer than two axes")
    if len(axes) > 3:
        raise InputError(f"{path} has the shape {declared}. Save (rows, columns) or (slices, rows, columns).")
    a, b, c = (1, *(declared[axis] for axis in axes))[-3:]
    last = a == b != c
    if not last and c <= 4 and min(a, b) >= 16:  # nobody has slices so narrow
        raise InputError(
            f"{path} has the shape {declared}, like a colour picture. Save (rows, columns) of one channel."
        )
    count, rows, columns = (c, a, b) if last else (a, b, c)
    check_shape(path, count, rows, columns)
    notice = f"the shape {declared} was taken as (rows, columns, slices), as that makes the slices square" * last
    others = [axis for axis in range(len(declared)) if axis not in (axes[:2] if last else axes[-2:])]
    places = (dict(zip(others, at, strict=True)) for at in np.ndindex(*(declared[axis] for axis in others)))
    return [
        Slice(path, "NumPy", (rows, columns), partial(array.at, place), frame if count > 1 else None, notice=notice)
        for frame, place in enumerate(places)
    ]


def index_tiff(path: Path) -> list[Slice]:
    pages = [(page, each.attributes["spacing"]) for each in open_tiff(path) for page in each.attributes["pages"]]
    return _index_pages(path, "TIFF", pages)


def index_png(path: Path) -> list[Slice]:
    return _index_pages(path, "PNG", [(open_png(path), (1.0, 1.0))])


def _index_pages(path: Path, kind: str, pages: list[tuple[Stored, tuple[float, float]]]) -> list[Slice]:
    slices: list[Slice] = []
    for page, spacing in pages:
        sides = dict(zip(page.attributes["axes"], page.shape, strict=True))
        shape, layers = (sides["Y"], sides["X"]), sides.get("Z", 1)
        check_shape(path, len(slices) + layers, *shape)
        check_dtype(path, page.dtype)
        for layer in range(layers):
            frame = len(slices) if len(pages) * layers > 1 else None
            slices.append(Slice(path, kind, shape, partial(_grey, page, layer), frame, pixel_spacing(*spacing)))
    return slices


def _grey(page: Stored, layer: int) -> np.ndarray:
    """(rows, columns): the mean of the colours, without alpha."""
    axes = page.attributes["axes"]
    pixels = page.at({axes.index("Z"): layer} if "Z" in axes else {})
    if "S" not in axes:
        return pixels
    colours = np.moveaxis(pixels, axes.replace("Z", "").index("S"), -1)
    return colours[..., : 3 if colours.shape[-1] > 2 else 1].mean(-1)

"""Pictures, stacks and PSFs from files, as planes with their pixel size."""

from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from projnet.errors import InputError
from projnet.io.containers.formats import detect_format, open_container
from projnet.io.containers.stored import Stored, check_declared, in_memory, mapped, reading
from projnet.problems.selection import Selection

_PILLOW = (".jpg", ".jpeg", ".bmp", ".webp")
_UNITS = {"micron": "um", "µm": "um", "μm": "um", "\\u00B5m": "um"} | {
    unit: unit for unit in ("m", "cm", "mm", "um", "nm")
}
_TIFF_CENTIMETRE = 3


@dataclass(frozen=True)
class Planes:
    """An array whose last axes are (rows, columns), or (rows, columns, colours)."""

    array: Stored
    colours_last: bool
    files: list[Path]
    spacing: tuple[float, float] = (1.0, 1.0)  # of pixels and of planes
    unit: str | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        """With the colours before the rows, and without alpha."""
        *leading, rows, columns, colours = self.array.shape if self.colours_last else (*self.array.shape, 1)
        return (*leading, *[3] * (colours > 2), rows, columns)

    def plane(self, position: int) -> np.ndarray:
        index: list[slice] = [slice(at, at + 1) for at in np.unravel_index(position, self.shape[:-2])]
        if self.colours_last:
            colour = index.pop() if self.array.shape[-1] > 2 else slice(1)
            index += [slice(None), slice(None), colour]
        return self.array.read(tuple(index)).reshape(self.shape[-2:]).astype(np.float32)


def open_planes(source: Path | np.ndarray, selection: Selection, stack: ExitStack) -> Planes:
    kind = None if isinstance(source, np.ndarray) else detect_format(source)
    if isinstance(source, Path) and kind == "tiff":
        planes = _tiff(source)
    elif isinstance(source, Path) and (kind == "png" or source.suffix.lower() in _PILLOW):
        array = in_memory(str(source), _decoded(source, kind))
        planes = Planes(array, len(array.shape) == 3, [source])
    else:
        container = open_container(source, stack)
        likely = [key for key, array in container.arrays.items() if len(array.shape) > 1]
        array = selection.array(container.arrays, likely or list(container.arrays), container.path)
        planes = Planes(array, len(array.shape) > 2 and array.shape[-1] <= 4 < min(array.shape[-3:-1]), container.files)
    if planes.array.dtype.kind not in "biuf" or len(planes.array.shape) < 2 or not all(planes.array.shape):
        raise InputError(f"{planes.array.name} is {planes.array.dtype} {planes.array.shape}, and not a real picture.")
    if selection.axes:
        if not selection.axes.endswith(("yx", "yxc")) or len(selection.axes) != len(planes.array.shape):
            raise InputError(f"scan.axes needs a letter for each of {planes.array.shape}, ending in yx or in yxc.")
        planes = replace(planes, colours_last=selection.axes.endswith("c"))
    if planes.colours_last and planes.array.shape[-1] > 4:
        raise InputError(
            f"{planes.array.name} has {planes.array.shape[-1]} channels last. Save them as its first axis."
        )
    return planes


def read_psf(path: Path) -> np.ndarray:
    """A colour picture's planes are averaged."""
    if path.suffix.lower() in (".txt", ".csv"):
        with reading(path):
            return np.loadtxt(path, delimiter="," if path.suffix.lower() == ".csv" else None, ndmin=2)
    with ExitStack() as stack:
        planes = open_planes(path, Selection(), stack)
        values = np.stack([planes.plane(at) for at in range(int(np.prod(planes.shape[:-2])))])
    return values.mean(0) if planes.colours_last or len(values) == 1 else values


def _decoded(path: Path, kind: str | None) -> np.ndarray:
    import imagecodecs
    from PIL import Image

    with reading(path):
        if kind == "png":  # Pillow would cut 16-bit colour to 8 bits
            return imagecodecs.png_decode(path.read_bytes())
        with Image.open(path) as picture:
            return np.asarray(picture if picture.mode == "L" else picture.convert("RGB"))


def _tiff(path: Path) -> Planes:
    import tifffile

    with reading(path), tifffile.TiffFile(path) as tiff:
        series, page = tiff.series[0], tiff.series[0].keyframe
        if page.photometric == tifffile.PHOTOMETRIC.PALETTE and not tiff.is_imagej:
            raise InputError(f"{path} holds a palette's indices. Save it as a grey or an RGB picture.")
        if series.dataoffset is None:
            check_declared(path, series.shape)
            # Plain pages of one size may each count as a series.
            whole = len(tiff.series) > 1 and all(each.shape == series.shape == page.shape for each in tiff.series)
            array = in_memory(str(path), tiff.asarray(key=slice(None)) if whole else series.asarray())
        elif len(tiff.series) > 1 and all(each.shape == series.shape for each in tiff.series):
            array = in_memory(str(path), np.stack([each.asarray() for each in tiff.series]))
        else:
            dtype = np.dtype(series.dtype).newbyteorder(tiff.byteorder)
            array = mapped(str(path), path, series.shape, dtype, series.dataoffset)
        imagej = tiff.imagej_metadata or {}
        pixel, depth, unit = 1 / (page.resolution[0] or 1), imagej.get("spacing"), _UNITS.get(imagej.get("unit", ""))
        if tiff.is_ome:
            image = tifffile.xml2dict(tiff.ome_metadata or "")["OME"]["Image"]
            pixels = (image[0] if isinstance(image, list) else image)["Pixels"]
            if "PhysicalSizeX" in pixels:
                pixel, depth = pixels["PhysicalSizeX"], pixels.get("PhysicalSizeZ")
                unit = _UNITS.get(pixels.get("PhysicalSizeXUnit", "um"))
        if unit is None and page.resolutionunit == _TIFF_CENTIMETRE:
            unit = "cm"
        elif unit is None and "XResolution" in page.tags and page.resolutionunit == tifffile.RESUNIT.INCH:
            pixel, unit = 25.4 * pixel, "mm"
    return Planes(array, series.axes.endswith("S"), [path], (float(pixel), float(depth or pixel)), unit)

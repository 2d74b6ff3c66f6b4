"""TIFF files as arrays that are read page by page. Thumbnails are left out, and a cut file is refused."""

import struct
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

import numpy as np
import tifffile

from projnet.errors import InputError
from projnet.io.containers.stored import Stored, decoded_whole, mapped, stack_of, truncated
from projnet.io.units import MILLIMETRES

_UNITS = dict.fromkeys(["micron", "\u00b5m", "\u03bcm", "\\u00B5m"], "um") | {unit: unit for unit in MILLIMETRES}


def open_tiff(path: Path, linked: bool = False) -> list[Stored]:
    """The file's series, each in the shape that the file declares. If it declares none, each page is a series.

    With `linked`, OME and Micro-Manager metadata count too, and may take pages from other files.

    The attributes of each are:
        pages, files: its pages as arrays, and the files that hold them.
        axes: tifffile's letters for its axes. Each page has its own too.
        name: only for an OME series.
        photometric: what the values mean, such as MINISBLACK, RGB or PALETTE.
        orientation: as in EXIF. It is not applied.
        spacing, depth, unit: the distances (between rows, between columns) and between planes, and their unit.
    """
    flavours: dict[str, Any] = {} if linked else {"is_ome": False, "is_mmstack": False}
    with tifffile.TiffFile(path, **flavours) as tiff:
        pages: list[Any] = list(tiff.pages)
        if not pages or _chain_is_cut(tiff) or _metadata_is_cut(tiff):
            raise truncated(path)
        pages = [page for page in pages if not page.keyframe.is_reduced] or pages
        series = [each for each in tiff.series if each.keyframe.is_reduced == pages[0].keyframe.is_reduced]
        ome = _ome_pixels(tiff)
        # Without metadata, tifffile sorts pages into series by their size and compression, which changes their order.
        declared = series and series[0].kind not in ("generic", "uniform")
        if declared and (linked or sum(max(len(each), _count(each)) for each in series) >= len(pages)):
            found = [_series(path, each, _description(each.keyframe, ome)) for each in series]
        else:
            found = [_lone_page(path, page, _description(page.keyframe, ome)) for page in pages]
        if (tiff.imagej_metadata or {}).get("images", 0) > sum(len(each.attributes["pages"]) for each in found):
            raise truncated(path)
    return found


def is_ome(path: Path) -> bool:
    """Whether OME metadata alone says how the pages belong together."""
    with tifffile.TiffFile(path) as tiff:
        return tiff.is_ome and not tiff.is_mmstack


def _count(series: tifffile.TiffPageSeries) -> int:
    return series.size // series.keyframe.size


def _series(path: Path, series: Any, description: dict[str, Any]) -> Stored:
    key = series.keyframe
    if series.dataoffset is not None:  # stacks past 4 GiB have only one page, which all the planes follow
        files, dtype = [Path(key.parent.filehandle.path)], key.dtype.newbyteorder(key.parent.byteorder)
        array = mapped(str(path), files[0], series.shape, dtype, series.dataoffset)
        starts = range(series.dataoffset, series.dataoffset + series.nbytes, key.nbytes)
        pages = [_labelled(mapped(str(path), files[0], key.shape, dtype, start), key) for start in starts]
    else:
        parts = list(series.pages)
        if len(parts) < _count(series) or any(page is None for page in parts):
            raise InputError(f"{path} is truncated, or another file of its OME-TIFF set is missing.")
        files, pages = [Path(page.parent.filehandle.path) for page in parts], list(map(_page, parts))
        fits = series.shape[-key.ndim :] == key.shape
        array = stack_of(str(path), pages, series.shape[: -key.ndim] if fits else None)
    files = list({file.resolve(): file for file in (*dict.fromkeys(files), path)}.values())
    name = series.name if series.kind == "ome" else None
    return replace(array, attributes=description | {"axes": series.axes, "name": name, "pages": pages, "files": files})


def _lone_page(path: Path, page: Any, description: dict[str, Any]) -> Stored:
    array = _page(page)
    attributes = description | {"axes": page.keyframe.axes, "pages": [array], "files": [path]}
    return replace(array, name=str(path), attributes=attributes)


def _page(page: Any) -> Stored:
    """A TiffPage, or a TiffFrame, which takes all but the place of its pixels from a key frame."""
    key, path = page.keyframe, Path(page.parent.filehandle.path)
    name, dtype = f"{path} (page {page.index})", np.dtype(key.dtype or "V")
    if max(np.add(page.dataoffsets, page.databytecounts)) > path.stat().st_size:
        raise truncated(path)
    if key.is_final and page.is_contiguous and sum(page.databytecounts) >= key.nbytes:
        dtype = dtype.newbyteorder(page.parent.byteorder)
        return _labelled(mapped(name, path, key.shape, dtype, page.dataoffsets[0]), key)
    return _labelled(decoded_whole(name, key.shape, dtype, partial(_decode, path, page.offset)), key)


def _labelled(page: Stored, key: tifffile.TiffPage) -> Stored:
    # tifffile writes a stack of three or four grey planes as the colours of one page.
    return replace(page, attributes={"axes": "ZYX" if key.axes == "SYX" and key.parent.is_shaped else key.axes})


def _decode(path: Path, offset: int) -> np.ndarray:
    with tifffile.TiffFile(path) as tiff:
        tiff.filehandle.seek(offset)  # going by page number would walk the whole chain each time
        return tifffile.TiffPage(tiff, index=0).asarray(maxworkers=1)


def _chain_is_cut(tiff: tifffile.TiffFile) -> bool:
    """Whether the last page links to another. tifffile only logs that, and goes on with the pages before it."""
    tiff.filehandle.seek(tiff.pages.next_page_offset or 0)
    link = tiff.filehandle.read(tiff.tiff.offsetsize)
    if tiff.is_scanimage:  # tifffile works out where its pages are, and does not follow the chain to the end
        return int.from_bytes(link, "little") >= tiff.filehandle.size
    return link != bytes(tiff.tiff.offsetsize)


def _metadata_is_cut(tiff: tifffile.TiffFile) -> bool:
    """OME's axes and pixel size are often written last. tifffile drops a tag that runs past the end."""
    file, layout = tiff.filehandle, tiff.tiff
    file.seek(tiff.pages.first.offset)
    (count,) = struct.unpack(layout.tagnoformat, file.read(layout.tagnosize))
    tags = struct.iter_unpack(
        tiff.byteorder + ("HHQQ" if tiff.is_bigtiff else "HHII"), file.read(count * layout.tagsize)
    )
    return any(code == 270 and size > layout.offsetsize and at + size > file.size for code, _, size, at in tags)


def _description(key: Any, ome: dict[str, Any]) -> dict[str, Any]:
    imagej = key.parent.imagej_metadata or {}
    across, down = (1 / (density or 1) for density in key.resolution)
    depth, unit = imagej.get("spacing"), _UNITS.get(imagej.get("unit", ""))
    if "PhysicalSizeX" in ome:
        across, depth = ome["PhysicalSizeX"], ome.get("PhysicalSizeZ")
        down, unit = ome.get("PhysicalSizeY", across), _UNITS.get(ome.get("PhysicalSizeXUnit", "um"))
    if unit is None and key.resolutionunit == tifffile.RESUNIT.CENTIMETER:
        unit = "cm"
    elif unit is None and "XResolution" in key.tags and key.resolutionunit == tifffile.RESUNIT.INCH:
        across, down, unit = 25.4 * across, 25.4 * down, "mm"
    # ImageJ's palette is only a way to show measured values.
    shown = key.photometric == tifffile.PHOTOMETRIC.PALETTE and key.parent.is_imagej
    return {
        "photometric": "MINISBLACK" if shown else getattr(key.photometric, "name", ""),
        "orientation": key.tags.valueof("Orientation"),
        "spacing": (float(down if "YResolution" in key.tags or "PhysicalSizeX" in ome else across), float(across)),
        "depth": depth,
        "unit": unit,
    }


def _ome_pixels(tiff: tifffile.TiffFile) -> dict[str, Any]:
    """What OME metadata says of the first image's pixels."""
    with suppress(ParseError, KeyError):  # the pages can be read without it
        image = tifffile.xml2dict(tiff.ome_metadata or "")["OME"]["Image"]
        return (image[0] if isinstance(image, list) else image)["Pixels"]
    return {}

"""TIFF files as arrays that are read page by page."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from projnet.errors import InputError
from projnet.io.containers.stored import ColourPicture, Index, Stored, cut_short, mapped, reading, stack_of


def open_tiff(path: Path) -> Stored:
    """The file's own pages: one as a 2D array, or several as a 3D one."""
    with reading(path), tifffile.TiffFile(path, is_ome=False, is_mmstack=False) as tiff:
        series = tiff.series[0]
        _check_grey(path, series.keyframe)
        dtype, size = np.dtype(series.dtype).newbyteorder(tiff.byteorder), tiff.filehandle.size
        declared = (tiff.imagej_metadata or {}).get("images", 0)
        if len(tiff.series) == 1 and series.dataoffset is not None and len(tiff.pages) <= np.prod(series.shape[:-2]):
            shape = series.shape if len(series.shape) <= 3 else tuple(n for n in series.shape if n > 1)
            array = mapped(str(path), path, shape, dtype, series.dataoffset)
            cut = series.dataoffset + series.nbytes > size
        else:
            pages = [page for page in tiff.pages if not (page.keyframe and page.keyframe.is_reduced)]
            array, cut = stack_of(str(path), [_page(page) for page in pages]), False
        if cut or _chain_is_cut(tiff) or declared > np.prod(array.shape[:-2]):
            raise cut_short(path)
    return array


def open_stacks(path: Path) -> tuple[dict[str, Stored], list[Path]]:
    """The stacks of a file by name, and the files that hold them. Only OME-TIFF has names, or spans several files."""
    with reading(path), tifffile.TiffFile(path) as tiff:
        if not tiff.is_ome or tiff.series[0].kind != "ome":
            return {"": open_tiff(path)}, [path]
        stacks: dict[str, list[Stored]] = {}
        files = {path.resolve(): path}
        for series in tiff.series:
            _check_grey(path, series.keyframe)
            pages: list[Any] = list(series.pages)
            if any(page is None for page in pages) or _chain_is_cut(tiff):
                raise InputError(f"{path} is truncated, or another file of its OME-TIFF set is missing.")
            if sum(n > 1 for n in series.shape) > 3:
                raise InputError(f"{path} has the axes {series.axes}, {series.shape}. Save one stack of frames.")
            # Series whose names differ only by a number are parts of one stack.
            name = re.sub(r"[\d\W_]+", "_", series.name).strip("_").lower()
            stacks.setdefault(name, []).extend(map(_page, pages))
            files |= {file.resolve(): file for file in {Path(page.parent.filehandle.path) for page in pages}}
    if len(stacks) == 1:
        return {"": stack_of(str(path), *stacks.values())}, list(files.values())
    return {name: stack_of(f"{path} ({name})", pages) for name, pages in stacks.items()}, list(files.values())


def _check_grey(path: Path, page: tifffile.TiffPage) -> None:
    grey = page.photometric in (tifffile.PHOTOMETRIC.MINISBLACK, tifffile.PHOTOMETRIC.MINISWHITE)
    if not grey and page.axes != "SYX":  # tifffile stores a stack of three or four grey frames as colour planes
        raise ColourPicture(path)


def _page(page: Any) -> Stored:
    """A TiffPage, or a TiffFrame, which takes all but the place of its pixels from a key frame."""
    key, path = page.keyframe, Path(page.parent.filehandle.path)
    name, offset, dtype = f"{path} (page {page.index})", page.offset, np.dtype(key.dtype)
    if max(np.add(page.dataoffsets, page.databytecounts)) > path.stat().st_size:
        raise cut_short(path)
    if key.is_final and page.is_contiguous:
        return mapped(name, path, key.shape, dtype.newbyteorder(page.parent.byteorder), page.dataoffsets[0])

    def fetch(index: Index) -> np.ndarray:
        with tifffile.TiffFile(path) as tiff:
            tiff.filehandle.seek(offset)  # going by page number would walk the whole chain each time
            return tifffile.TiffPage(tiff, index=0).asarray()[index]

    return Stored(name, key.shape, dtype, fetch, key.shape)


def _chain_is_cut(tiff: tifffile.TiffFile) -> bool:
    # tifffile only logs a link to a page beyond the end, and goes on with the pages before it.
    tiff.filehandle.seek(tiff.pages.next_page_offset or 0)
    link = tiff.filehandle.read(tiff.tiff.offsetsize)
    return int.from_bytes(link, "little" if tiff.byteorder == "<" else "big") >= tiff.filehandle.size

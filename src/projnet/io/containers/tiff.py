"""TIFF files and folders as arrays that are read page by page."""

from pathlib import Path

import numpy as np
import tifffile

from projnet.errors import InputError
from projnet.io.containers.stored import Index, Stored, mapped, reading


def open_tiff(path: Path) -> Stored:
    """One page as a 2D array, or several as a 3D one."""
    with reading(path), tifffile.TiffFile(path) as tiff:
        series = tiff.series[0]
        first = series.keyframe
        if first.photometric not in (tifffile.PHOTOMETRIC.MINISBLACK, tifffile.PHOTOMETRIC.MINISWHITE) and (
            first.axes != "SYX"  # tifffile stores a stack of three or four grey frames as colour planes
        ):
            raise InputError(f"{path} is a colour picture. A scan needs one measured value for each pixel.")
        dtype, size = np.dtype(series.dtype).newbyteorder(tiff.byteorder), tiff.filehandle.size
        declared = (tiff.imagej_metadata or {}).get("images", 0)
        if len(tiff.series) == 1 and series.dataoffset is not None:
            shape = series.shape if len(series.shape) <= 3 else tuple(n for n in series.shape if n > 1)
            array = mapped(str(path), path, shape, dtype, series.dataoffset)
            cut = series.dataoffset + series.nbytes > size
        else:
            pages = [page for page in tiff.pages if isinstance(page, tifffile.TiffPage) and not page.is_reduced]
            array = stack_of(str(path), [_page(path, page, tiff.byteorder) for page in pages])
            cut = any(max(np.add(page.dataoffsets, page.databytecounts)) > size for page in pages)
        if cut or _chain_is_cut(tiff) or declared > np.prod(array.shape[:-2]):
            raise InputError(f"{path} is truncated: it ends before its last frame. Copy it again.")
    return array


def stack_of(name: str, frames: list[Stored]) -> Stored:
    """Frames of one shape along a new first axis. A single frame stays as it is."""
    first = frames[0]
    if len(frames) == 1:
        return first
    for frame in frames:
        if frame.shape != first.shape:
            raise InputError(f"{frame.name} is {frame.shape}, but {first.name} is {first.shape}. Frames must match.")

    def fetch(index: Index) -> np.ndarray:
        return np.stack([frame.read(index[1:]) for frame in frames[index[0]]])

    chunks = (1, *first.shape) if any(frame.chunks for frame in frames) else None
    return Stored(name, (len(frames), *first.shape), np.result_type(*{frame.dtype for frame in frames}), fetch, chunks)


def _page(path: Path, page: tifffile.TiffPage, byteorder: str) -> Stored:
    name, offset, number = f"{path} (page {page.index})", page.offset, page.index
    dtype = np.dtype(page.dtype)
    if page.is_final:
        return mapped(name, path, page.shape, dtype.newbyteorder(byteorder), page.dataoffsets[0])  # type: ignore[arg-type]

    def fetch(index: Index) -> np.ndarray:
        with tifffile.TiffFile(path) as tiff:
            tiff.filehandle.seek(offset)  # going by page number would walk the whole chain each time
            return tifffile.TiffPage(tiff, index=number).asarray()[index]

    return Stored(name, page.shape, dtype, fetch, page.shape)


def _chain_is_cut(tiff: tifffile.TiffFile) -> bool:
    # tifffile only logs a link to a page beyond the end, and goes on with the pages before it.
    tiff.filehandle.seek(tiff.pages.next_page_offset or 0)
    link = tiff.filehandle.read(tiff.tiff.offsetsize)
    return int.from_bytes(link, "little" if tiff.byteorder == "<" else "big") >= tiff.filehandle.size

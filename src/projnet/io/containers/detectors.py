"""Files of detector frames, each opened through its field's library: MRC, FITS, EDF and Zeiss TXRM."""

from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np

from projnet.errors import InputError
from projnet.io.containers.stored import Stored, decoded_whole, in_memory, mapped, stack_of, truncated
from projnet.io.extras import import_extra

_IMOD = 1146047817  # the stamp of IMOD's headers
_ZEISS_TYPES = {5: "<u2", 10: "<f4"}
_ZEISS_FLOATS = ("Angles", "PixelSize", "StoRADistance", "DtoRADistance")


def open_mrc(path: Path) -> Stored:
    """Its attribute `pixel_size` is in angstroms, and 0 if unset."""
    mrcfile = import_extra("mrcfile", "formats", path)
    with mrcfile.open(path, header_only=True, permissive=True) as file:  # many microscopes leave out the map's stamp
        header = file.header
    dtype, shape = mrcfile.utils.data_dtype_from_header(header), (int(header.nz), int(header.ny), int(header.nx))
    stamp, flags = np.frombuffer(header.tobytes(), header.nx.dtype, 2, 152)
    dtype = np.dtype("u1") if header.mode == 0 and stamp == _IMOD and not flags & 1 else dtype
    array = mapped(str(path), path, shape[shape[0] == 1 :], dtype, header.nbytes + int(header.nsymbt))
    return replace(array, attributes={"pixel_size": float(header.cella.x) / max(int(header.mx), 1)})


def open_fits(path: Path) -> Stored:
    """The images of all its header units."""
    fits = import_extra("astropy.io.fits", "formats", path)

    def fetch(number: int, index: tuple[slice, ...]) -> np.ndarray:
        with fits.open(path, memmap=False) as units:
            lone = (0,) * (len(units[number].shape) - len(index))
            return np.asarray(units[number].section[(*lone, index[0])])[(slice(None), *index[1:])]

    images = []
    with fits.open(path, memmap=False) as units:
        for number, unit in enumerate(units):
            if unit.is_image and len(shape := unit.shape) >= 2:
                if unit.fileinfo()["datLoc"] + unit.fileinfo()["datSpan"] - 2879 > path.stat().st_size:
                    raise truncated(path)  # the span is padded to 2,880 bytes, which some cameras omit
                shape = shape[-2:] if set(shape[:-2]) == {1} else shape  # some cameras write a cube of one frame
                chunks = (*[1] * (len(shape) - 2), *shape[-2:])
                images.append(Stored(str(path), shape, unit.section.dtype, partial(fetch, number), chunks))
    if not images:
        raise InputError(f"{path} holds no image.")
    return stack_of(str(path), images)


def open_edf(path: Path) -> Stored:
    fabio = import_extra("fabio", "formats", path)

    def decode(number: int) -> np.ndarray:
        # Given a frame's number, fabio.open would go to the file of that number in the series.
        with fabio.open(str(path)) as file:
            return (file.get_frame(number) if number else file).data

    with fabio.open(str(path)) as file:
        if file.incomplete_file:  # fabio would pad it with zeros
            raise truncated(path)
        frames = [decoded_whole(str(path), file.shape, file.dtype, partial(decode, i)) for i in range(file.nframes)]
    return stack_of(str(path), frames)


def open_txrm(path: Path, stack: ExitStack) -> dict[str, Stored]:
    """The projections as `data`, the reference images as `flat`, and some numbers under the names of their streams."""
    file = stack.enter_context(import_extra("olefile", "formats", path).OleFileIO(str(path)))

    def values(stream: str, dtype: str) -> np.ndarray:
        return np.frombuffer(file.openstream(stream).read(), dtype)

    def image(stream: str, type_stream: str) -> Stored:
        if not file.exists(stream):
            raise truncated(path)
        if (code := int(values(type_stream, "<i4")[0])) not in _ZEISS_TYPES:
            raise InputError(f"{path} holds pixels of Zeiss's type {code}, not 16-bit or float. Export it as TIFF.")
        dtype = _ZEISS_TYPES[code]
        return decoded_whole(f"{path} ({stream})", shape, np.dtype(dtype), lambda: values(stream, dtype).reshape(shape))

    if not file.exists("ImageInfo/NoOfImages"):
        raise InputError(f"{path} is an OLE file, but not a Zeiss scan.")
    sides = [int(values(f"ImageInfo/{key}", "<i4")[0]) for key in ("NoOfImages", "ImageHeight", "ImageWidth")]
    count, shape = sides[0], tuple(sides[1:])
    # The images count from 1, a hundred to a folder.
    views = [image(f"ImageData{i // 100 + 1}/Image{i + 1}", "ImageInfo/DataType") for i in range(count)]
    arrays = {"data": stack_of(str(path), views)}
    if file.exists("ReferenceData/Image"):
        own_type = file.exists("ReferenceData/DataType")
        arrays["flat"] = image("ReferenceData/Image", "ReferenceData/DataType" if own_type else "ImageInfo/DataType")
    elif file.exists("MultiReferenceData/Image1"):
        kind = next(filter(file.exists, ("MultiReferenceData/DataType", "ImageInfo/DataType")))
        streams = takewhile(file.exists, (f"MultiReferenceData/Image{i + 1}" for i in range(count + 1)))
        arrays["flat"] = stack_of(f"{path} (MultiReferenceData)", [image(stream, kind) for stream in streams])
    numbers: dict[str, Any] = {f"ImageInfo/{key}": "<f4" for key in _ZEISS_FLOATS}
    numbers |= {"ImageInfo/XrayGeometry": "<i4", "Alignment/X-Shifts": "<f4", "Alignment/Y-Shifts": "<f4"}
    for stream, dtype in numbers.items():
        if file.exists(stream):
            arrays[stream] = in_memory(f"{path} ({stream})", values(stream, dtype)[:count])
    return arrays

"""MetaImage (.mha, .mhd): a text header and raw values. ITK would read them all at once, and weighs 100 MB."""

import math
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import IO

import numpy as np

from projnet.errors import InputError
from projnet.io.containers.stored import Stored, mapped, reading, spooled

_TYPES = {
    "CHAR": "i1",
    "UCHAR": "u1",
    "SHORT": "i2",
    "USHORT": "u2",
    "INT": "i4",
    "UINT": "u4",
    "FLOAT": "f4",
    "DOUBLE": "f8",
}
_BLOCK = 2**16  # compressed bytes that are unpacked at a time


def open_metaimage(path: Path, stack: ExitStack) -> Stored:
    """Its attributes `spacing` and `origin` begin with the last axis, and `files` lists what was read."""
    header: dict[str, str] = {}
    with reading(path), path.open("rb") as stream:
        while "ElementDataFile" not in header:
            key, value = stream.readline(4096).decode().split("=", 1)
            header[key.strip()] = value.strip()

        def numbers(default: np.ndarray, *keys: str) -> list[float]:
            return next(([*map(float, header[key].split())] for key in keys if key in header), default.ravel().tolist())

        def is_set(*keys: str) -> bool:
            return any(header.get(key, "").lower() == "true" for key in keys)

        shape = tuple(map(int, header["DimSize"].split()))[::-1]
        order = ">" if is_set("BinaryDataByteOrderMSB", "ElementByteOrderMSB") else "<"
        dtype, upright = np.dtype(order + _TYPES[header["ElementType"].removeprefix("MET_")]), np.eye(len(shape))
        turned = not np.allclose(numbers(upright, "TransformMatrix", "Orientation", "Rotation"), upright.ravel())
        if turned or header.get("ElementNumberOfChannels", "1") != "1":
            raise InputError(f"{path} has turned axes or several channels. Save it with one, and an identity matrix.")
        is_local = header["ElementDataFile"] == "LOCAL"
        data, offset = (path, stream.tell()) if is_local else (path.with_name(header["ElementDataFile"]), 0)
        size, offset = math.prod(shape) * dtype.itemsize, offset + max(int(header.get("HeaderSize", 0)), 0)
        if is_set("CompressedData"):
            with data.open("rb") as packed:
                packed.seek(offset)
                file = stack.enter_context(spooled(path, _inflated(packed, size)))
            array = mapped(str(data), file, shape, dtype)
        else:
            offset = max(data.stat().st_size - size, 0) if header.get("HeaderSize") == "-1" else offset
            array = mapped(str(data), data, shape, dtype, offset)
        spacing = numbers(np.ones(len(shape)), "ElementSpacing", "ElementSize")
        origin = numbers(np.zeros(len(shape)), "Offset", "Origin", "Position")
    return replace(array, attributes={"spacing": spacing, "origin": origin, "files": list(dict.fromkeys([path, data]))})


def _inflated(packed: IO[bytes], size: int) -> Iterator[bytes]:
    unpacker = zlib.decompressobj()
    while size > 0 and (block := packed.read(_BLOCK)):
        yield (block := unpacker.decompress(block))
        size -= len(block)

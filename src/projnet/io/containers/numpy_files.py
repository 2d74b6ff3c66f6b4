"""NumPy's .npy and .npz files. Only their headers are read here, and nothing is ever unpickled."""

import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np

from projnet.io.containers.packed import Packed, packed
from projnet.io.containers.stored import Stored, mapped


def open_npy(path: Path) -> Stored:
    with path.open("rb") as stream:
        return _array(stream, partial(mapped, str(path), path))


def open_npz(path: Path) -> dict[str, Stored]:
    """The arrays by name."""
    arrays, time = {}, path.stat().st_mtime_ns
    with zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            if (key := member.filename.removesuffix(".npy")) != member.filename:
                source = Packed(path, time, member.filename, member.file_size)
                with archive.open(member) as stream:
                    arrays[key] = _array(stream, partial(packed, f"{path} ({key})", source))
    return arrays


def _array(stream: IO[bytes], raw: Callable[[tuple[int, ...], np.dtype, int], Stored]) -> Stored:
    version = np.lib.format.read_magic(stream)
    read = np.lib.format.read_array_header_1_0 if version == (1, 0) else np.lib.format.read_array_header_2_0
    shape, fortran, dtype = read(stream)
    return raw(shape[::-1], dtype, stream.tell()).transposed() if fortran else raw(shape, dtype, stream.tell())

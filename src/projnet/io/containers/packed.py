"""Raw values in a gzip file or a zip archive. A part of them is read in bounded memory, and never unchecked."""

import gzip
import io
import math
import struct
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, lru_cache, partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from indexed_gzip import IndexedGzipFile

from projnet.io.containers.stored import Index, Stored, check_length, mapped, spooled

_GZIP_HEADER = b"\x1f\x8b\x08".ljust(10, b"\0")
_SPACING = 2**22  # bytes between seek points. Each holds 32 kB, so an index is under 1% of the values


@dataclass(frozen=True, slots=True)
class Packed:
    """A gzip file, or a member of a zip archive."""

    path: Path
    time: int  # of its last change, so that nothing remembered about the file outlives one
    member: str = ""
    length: int = 0  # of the member, unpacked

    @contextmanager
    def open(self) -> Iterator[Any]:
        """The unpacked bytes. Reading to their end tests the checksum."""
        with zipfile.ZipFile(self.path) if self.member else gzip.open(self.path) as file:
            yield file.open(self.member) if isinstance(file, zipfile.ZipFile) else file


def packed(name: str, source: Packed, shape: tuple[int, ...], dtype: np.dtype, offset: int) -> Stored:
    """An array in C order that starts `offset` bytes into the unpacked `source`."""
    length, end = source.length, offset + math.prod(shape) * dtype.itemsize
    if not source.member:
        with source.path.open("rb") as file:
            file.seek(-4, 2)  # a whole gzip file ends with its unpacked length, which saves unpacking it now
            length = end if int.from_bytes(file.read(), "little") == end % 2**32 else _checked_length(source)
    check_length(name, shape, dtype, length - offset)
    return Stored(name, shape, dtype, partial(_fetch, source, shape, dtype, offset))


def _fetch(source: Packed, shape: tuple[int, ...], dtype: np.dtype, offset: int, index: Index) -> np.ndarray:
    ranges = [range(n)[part] for n, part in zip(shape, index, strict=True)]
    sides = tuple(map(len, ranges))
    length = math.prod(sides) * dtype.itemsize
    if sides == shape:
        with source.open() as stream:
            data = stream.read(offset + length)
            sum(map(len, _blocks(stream)))  # on to the checksum
        return np.frombuffer(data, dtype, math.prod(shape), offset).reshape(shape)
    method = _entry(source)[0].compress_type if source.member else zipfile.ZIP_DEFLATED
    if method == zipfile.ZIP_STORED:
        _checked_length(source)
        return mapped(str(source.path), source.path, shape, dtype, _entry(source)[1] + offset).fetch(index)
    first, last = (int(np.ravel_multi_index([each[end] for each in ranges], shape)) for end in (0, -1))
    if method == zipfile.ZIP_DEFLATED and last - first + 1 == math.prod(sides):  # one stretch of the file
        data = _seekable(source).pread(length, offset + first * dtype.itemsize)
        return np.frombuffer(data, dtype).reshape(sides)
    return mapped(str(source.path), scratch_copy(source), shape, dtype, offset).fetch(index)


def _blocks(stream: IO[bytes]) -> Iterator[bytes]:
    return iter(partial(stream.read, 2**20), b"")


@cache
def _checked_length(source: Packed) -> int:
    with source.open() as stream:
        return sum(map(len, _blocks(stream)))


@lru_cache(maxsize=256)  # none holds its file open
def _seekable(source: Packed) -> IndexedGzipFile:
    _checked_length(source)  # indexed_gzip would check only as far as it reads, and takes a cut file for a short one
    file = _MemberAsGzip(source) if source.member else str(source.path)
    return IndexedGzipFile(file, skip_crc_check=True, spacing=_SPACING, readbuf_size=2**18, buffer_size=2**12)


@lru_cache(maxsize=256)  # each holds a file descriptor
def scratch_copy(source: Packed) -> IO[bytes]:
    """The unpacked bytes, for parts that are spread over all of them. `cache_clear` frees the room."""
    with source.open() as stream:
        return spooled(source.path, _blocks(stream))


@cache
def _entry(source: Packed) -> tuple[zipfile.ZipInfo, int]:
    """A member's entry in the archive, and where its bytes begin."""
    with source.path.open("rb") as file, zipfile.ZipFile(file) as archive:
        entry = archive.getinfo(source.member)
        file.seek(entry.header_offset + 26)  # the lengths of the name and the extra field, which precede the bytes
        return entry, entry.header_offset + 30 + sum(struct.unpack("<HH", file.read(4)))


class _MemberAsGzip(io.RawIOBase):
    """A deflated member behind a gzip header, since indexed_gzip reads nothing else."""

    def __init__(self, source: Packed) -> None:
        entry, start = _entry(source)
        self._path, self._start, self._at = source.path, start - len(_GZIP_HEADER), 0
        self._length = len(_GZIP_HEADER) + entry.compress_size + 8  # where gzip has its checksum

    def seek(self, offset: int, whence: int = 0) -> int:
        self._at = offset + (0, self._at, self._length)[whence]
        return self._at

    def read(self, size: int = -1) -> bytes:
        with self._path.open("rb") as file:
            file.seek(self._start + self._at)
            data = file.read(max(0, min(size, self._length - self._at)))
        header = _GZIP_HEADER[self._at : self._at + len(data)]
        self._at += len(data)
        return header + data[len(header) :]

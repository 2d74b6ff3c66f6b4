"""Read one plane of a raw three-dimensional array in a file, even a compressed one, in bounded memory."""

import math
import tempfile
import zlib
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from projnet.errors import InputError
from projnet.io.slices import truncated

_BOOKMARK_SPACING = 2**20  # bytes of output
_MAX_BOOKMARKS = 1024  # over all files; each holds about 40 kB of the decompressor's state


@dataclass(frozen=True, slots=True)
class Compressed:
    """A gzip file, or with `crc` a deflated member of a zip file."""

    path: Path
    stamp: tuple[int, int]  # size and time, so that nothing remembered outlives a change to the file
    start: int = 0
    crc: int | None = None

    @classmethod
    def at(cls, path: Path, start: int = 0, crc: int | None = None) -> "Compressed":
        status = path.stat()
        return cls(path, (status.st_size, status.st_mtime_ns), start, crc)


@dataclass(frozen=True, slots=True)
class RawVolume:
    path: Path
    offset: int  # bytes before the array, after any decompression
    dtype: np.dtype
    shape: tuple[int, int, int]  # slowest axis first
    compressed: Compressed | None = None

    @property
    def end(self) -> int:
        return self.offset + math.prod(self.shape) * self.dtype.itemsize

    def check_complete(self) -> None:
        length = self.path.stat().st_size
        if self.compressed:
            with self.path.open("rb") as file:
                file.seek(-4, 2)
                if int.from_bytes(file.read(), "little") == self.end % 2**32:  # gzip ends with its output's length
                    return
            length = sum(len(block) for block, _ in _inflate(self.compressed))
        if length < self.end:
            raise truncated(self.path)

    def plane(self, axis: int, index: int) -> np.ndarray:
        if axis != 0:  # spread over the whole file
            source = _unpacked(self.compressed) if self.compressed else self.path
            whole = np.memmap(source, self.dtype, "r", self.offset, self.shape)
            return np.array(whole[:, index] if axis == 1 else whole[:, :, index])
        length = self.shape[1] * self.shape[2] * self.dtype.itemsize
        if self.compressed:
            data = _read_compressed(self.compressed, self.offset + index * length, length)
        else:
            with self.path.open("rb") as file:
                file.seek(self.offset + index * length)
                data = file.read(length)
        if len(data) < length:
            raise truncated(self.path)
        return np.frombuffer(data, self.dtype).reshape(self.shape[1:])


class _Bookmark(NamedTuple):
    produced: int
    consumed: int
    state: Any


_bookmarks: dict[Compressed, list[_Bookmark]] = {}


def _inflate(source: Compressed, start: _Bookmark | None = None) -> Iterator[tuple[bytes, _Bookmark]]:
    """Blocks of output, each with the place after it. That place's state is live: copy it to keep it."""
    is_gzip, crc = source.crc is None, 0
    produced, consumed = (start.produced, start.consumed) if start else (0, source.start)
    state = start.state.copy() if start else zlib.decompressobj(31 if is_gzip else -15)
    with source.path.open("rb") as file:
        while True:
            file.seek(consumed)
            data = file.read(16_384)
            if state.eof:
                if not (is_gzip and data.startswith(b"\x1f\x8b")):
                    break
                state = zlib.decompressobj(31)  # parallel compressors write several members
            if not data:
                raise truncated(source.path)
            block = state.decompress(data)
            produced, consumed = produced + len(block), consumed + len(data) - len(state.unused_data)
            crc = crc if is_gzip or start else zlib.crc32(block, crc)
            yield block, _Bookmark(produced, consumed, state)
    if not is_gzip and not start and crc != source.crc:
        raise ValueError("its checksum is wrong")


def _mark(source: Compressed) -> list[_Bookmark]:
    """Decompress a file once, which checks its checksum, and note places from which to start again."""
    marks: list[_Bookmark] = []
    spacing = _BOOKMARK_SPACING
    for _, place in _inflate(source):
        if place.produced >= (marks[-1].produced if marks else 0) + spacing:
            marks.append(place._replace(state=place.state.copy()))
        if len(marks) > _MAX_BOOKMARKS:
            marks, spacing = marks[1::2], 2 * spacing
    _bookmarks[source] = marks
    while sum(map(len, _bookmarks.values())) > _MAX_BOOKMARKS:
        del max(_bookmarks.values(), key=len)[::2]
    return marks


def _read_compressed(source: Compressed, offset: int, length: int) -> bytes:
    marks = _bookmarks[source] if source in _bookmarks else _mark(source)
    before = bisect_right(marks, offset, key=lambda mark: mark.produced)
    parts = []
    for block, place in _inflate(source, marks[before - 1] if before else None):
        if place.produced > offset:
            parts.append(block[max(0, offset - place.produced + len(block)) :])
        if place.produced >= offset + length:
            break
    return b"".join(parts)[:length]


@lru_cache(maxsize=256)  # each holds a file descriptor
def _unpacked(source: Compressed) -> IO[bytes]:
    """A decompressed copy with no name, which the system removes however the process ends."""
    copy = tempfile.TemporaryFile()  # noqa: SIM115
    for block, _ in _inflate(source):
        try:
            copy.write(block)
            copy.flush()
        except OSError as error:
            raise InputError(
                f"Cannot unpack {source.path} in {tempfile.gettempdir()}: {error.strerror}. Set TMPDIR elsewhere."
            ) from error
    return copy

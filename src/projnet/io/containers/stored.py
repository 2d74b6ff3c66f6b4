"""An array that stays on disk until a part of it is asked for, and the errors of reading one."""

import logging
import math
import tempfile
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from projnet.errors import InputError, ProjnetError
from projnet.limits import MAX_ELEMENTS

Index = tuple[slice, ...]

_STRETCH = 2**22  # bytes
_LIBRARIES = ("pydicom", "tifffile", "imagecodecs", "nibabel.global")


@contextmanager
def reading(name: str | Path) -> Iterator[None]:
    """Turn whatever a format's library raises on a bad file into one message."""
    try:
        yield
    except ProjnetError:
        raise
    except EOFError as error:
        raise truncated(name) from error
    except MemoryError as error:
        raise InputError(f"There is not enough memory to read {name}.") from error
    except Exception as error:
        if isinstance(error, OSError) and error.strerror:
            raise InputError(f"Cannot read {name}: {error.strerror}.") from error
        cause = " ".join(str(error).split())[:160].rstrip(".") or type(error).__name__
        raise InputError(f"{name} is damaged or truncated, or of another format ({cause}). Replace it.") from error


@contextmanager
def quietly() -> Iterator[None]:
    """Silence the formats' libraries, in all threads. Many files bend their standard in harmless ways."""
    with ExitStack() as stack, warnings.catch_warnings(action="ignore"):
        for logger in map(logging.getLogger, _LIBRARIES):
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL)
        yield


def truncated(name: str | Path) -> InputError:
    return InputError(f"{name} is truncated: the file ends before its values do. Copy it again, or remove it.")


def check_declared(name: str | Path, shape: tuple[int, ...]) -> None:
    """Refuse to hold an array of this shape in memory if it is over the limit."""
    if math.prod(shape) > MAX_ELEMENTS:
        raise InputError(f"{name} declares {shape} values, but the limits are {MAX_ELEMENTS:,} values at once.")


def check_length(name: str, shape: tuple[int, ...], dtype: np.dtype, length: int) -> None:
    """Refuse raw values that `length` bytes cannot hold."""
    if not dtype.hasobject and math.prod(shape) * dtype.itemsize > length:
        check_declared(name, shape[-2:])  # then the header is at fault, and not the copy
        raise truncated(name)


@dataclass(frozen=True)
class Stored:
    name: str  # for messages
    shape: tuple[int, ...]
    dtype: np.dtype
    fetch: Callable[[Index], Any]  # picklable for the formats of training images, which go to a loader's workers
    chunks: tuple[int, ...] | None = None  # the block that must be decoded whole, if the array is compressed
    attributes: Mapping[str, Any] = field(default_factory=dict)

    def read(self, index: Index = ()) -> np.ndarray:
        """Copy out one slice of each leading axis, or everything."""
        index += (slice(None),) * (len(self.shape) - len(index))
        check_declared(self.name, tuple(len(range(n)[part]) for n, part in zip(self.shape, index, strict=True)))
        check_declared(self.name, self.chunks or ())
        with reading(self.name):
            return np.array(self.fetch(index))

    def at(self, place: Mapping[int, int]) -> np.ndarray:
        """Copy out what lies at one position on some axes, which are dropped. `place` is {axis: position}."""
        index = (slice(place[a], place[a] + 1) if a in place else slice(None) for a in range(len(self.shape)))
        return self.read(tuple(index)).squeeze(tuple(place))

    def transposed(self) -> "Stored":
        chunks = self.chunks and self.chunks[::-1]
        return replace(self, shape=self.shape[::-1], fetch=partial(_transposed, self), chunks=chunks)


def _transposed(array: Stored, index: Index) -> np.ndarray:
    return np.transpose(array.fetch(index[::-1]))


def in_memory(name: str, value: object) -> Stored:
    array = np.asarray(value)
    return Stored(name, array.shape, array.dtype, array.__getitem__)


def decoded_whole(name: str, shape: tuple[int, ...], dtype: np.dtype, decode: Callable[[], np.ndarray]) -> Stored:
    """A frame of which no part can be had without decoding all of it."""
    return Stored(name, tuple(shape), dtype, partial(_part, decode), tuple(shape))


def _part(decode: Callable[[], np.ndarray], index: Index) -> np.ndarray:
    return decode()[index]


def stack_of(name: str, frames: list[Stored], leading: tuple[int, ...] | None = None) -> Stored:
    """Frames of one shape along new `leading` axes. By default there is one, and none for a single frame."""
    first = frames[0]
    if len(frames) == 1 and not leading:
        return first
    numbers = np.arange(len(frames)).reshape(leading or -1)
    for frame in frames:
        if frame.shape != first.shape:
            raise InputError(f"{frame.name} is {frame.shape}, but {first.name} is {first.shape}. Frames must match.")

    def fetch(index: Index) -> np.ndarray:
        chosen = numbers[index[: numbers.ndim]]
        parts = np.stack([frames[number].read(index[numbers.ndim :]) for number in chosen.flat])
        return parts.reshape(*chosen.shape, *parts.shape[1:])

    chunks = (*[1] * numbers.ndim, *first.shape) if any(frame.chunks for frame in frames) else None
    dtype = np.result_type(*{frame.dtype for frame in frames})
    return Stored(name, (*numbers.shape, *first.shape), dtype, fetch, chunks)


def mapped(name: str, file: Path | IO[bytes], shape: tuple[int, ...], dtype: np.dtype, offset: int = 0) -> Stored:
    """Raw values in C order that start `offset` bytes into a file, which must be long enough."""
    check_length(name, shape, dtype, (file.stat().st_size if isinstance(file, Path) else file.seek(0, 2)) - offset)
    return Stored(name, shape, dtype, partial(_copied, file, shape, dtype, offset))


def _copied(file: Path | IO[bytes], shape: tuple[int, ...], dtype: np.dtype, offset: int, index: Index) -> np.ndarray:
    """Only a stretch is mapped at a time, since a map takes address space, and keeps every page that it has touched."""
    if len(shape) < 3 or not math.prod(shape):
        return np.array(np.memmap(file, dtype, "r", offset, shape)[index])
    frames, size = range(shape[0])[index[0]], math.prod(shape[1:]) * dtype.itemsize
    count, parts = max(1, _STRETCH // (size * frames.step)), []
    for part in (frames[start : start + count] for start in range(0, len(frames), count)):
        stretch = np.memmap(file, dtype, "r", offset + part.start * size, (part[-1] + 1 - part.start, *shape[1:]))
        parts.append(np.array(stretch[(slice(None, None, part.step), *index[1:])]))
    return np.concatenate(parts)


def spooled(name: str | Path, blocks: Iterable[bytes]) -> IO[bytes]:
    """An open file that holds the blocks. It has no name, so even a killed process does not leave it behind."""
    try:
        file = tempfile.TemporaryFile()  # noqa: SIM115
        file.writelines(blocks)
        file.flush()
    except OSError as error:
        if error.errno is None:  # a decoder's complaint, and not the system's
            raise
        raise InputError(
            f"Cannot unpack {name} in {tempfile.gettempdir()}: {error.strerror}. Set TMPDIR to a folder with room."
        ) from error
    return file


def unpacked(array: Stored, along: int, positions: Sequence[int], stack: ExitStack) -> Stored:
    """Decode these rising positions along an axis once, into a scratch file. Slices cut across compressed projections
    would otherwise decode the whole scan again for every batch."""
    assert array.chunks
    ranges: list[Any] = [positions if axis == along else range(n) for axis, n in enumerate(array.shape)]

    def block(ranges: list[Any]) -> np.ndarray:
        values = array.read(tuple(slice(each[0], each[-1] + 1) for each in ranges))
        return values.take(np.subtract(ranges[along], ranges[along][0]), along)

    axis = max(range(len(ranges)), key=lambda a: len(ranges[a]) / array.chunks[a])  # type: ignore[index]
    order = (axis, *(a for a in range(len(ranges)) if a != axis))
    step = array.chunks[axis]
    parts = (ranges[axis][start : start + step] for start in range(0, len(ranges[axis]), step))
    blocks = (block([*ranges[:axis], part, *ranges[axis + 1 :]]) for part in parts)
    ordered = (each.transpose(order).astype(array.dtype, copy=False).tobytes() for each in blocks)
    file = stack.enter_context(spooled(array.name, ordered))
    raw = mapped(array.name, file, tuple(len(ranges[a]) for a in order), array.dtype)

    def fetch(wanted: Index) -> np.ndarray:
        return raw.fetch(tuple(wanted[a] for a in order)).transpose(np.argsort(order))

    return Stored(array.name, tuple(map(len, ranges)), array.dtype, fetch)

"""An array that stays on disk until a part of it is asked for."""

import math
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from projnet.errors import InputError, ProjnetError
from projnet.limits import MAX_ELEMENTS

Index = tuple[slice, ...]

_STRETCH = 2**22  # bytes


class ColourPicture(InputError):
    def __init__(self, path: Path) -> None:
        super().__init__(f"{path} is a colour picture. A scan needs one measured value for each pixel.")


@contextmanager
def reading(name: str | Path) -> Iterator[None]:
    """Turn whatever a format's library raises on a bad file into one message."""
    try:
        yield
    except ProjnetError:
        raise
    except (FileNotFoundError, PermissionError) as error:
        raise InputError(f"Cannot read {name}: {error.strerror or error}.") from error
    except Exception as error:
        reason = (str(error).splitlines() or [type(error).__name__])[0][:200]
        raise InputError(f"Cannot read {name}: it is damaged, truncated or of another format ({reason}).") from error


def cut_short(path: Path) -> InputError:
    return InputError(f"{path} is truncated: it ends before its last frame. Copy it again.")


def check_declared(name: str | Path, shape: tuple[int, ...]) -> None:
    """Refuse to hold an array of this shape in memory if it is over the limit."""
    if math.prod(shape) > MAX_ELEMENTS:
        raise InputError(f"{name} declares {shape} values to be read at once; the limit is {MAX_ELEMENTS:,}.")


@dataclass(frozen=True)
class Stored:
    name: str  # for messages
    shape: tuple[int, ...]
    dtype: np.dtype
    fetch: Callable[[Index], Any]
    chunks: tuple[int, ...] | None = None  # the block that must be decoded whole, if the array is compressed
    attributes: Mapping[str, Any] = field(default_factory=dict)

    def read(self, index: Index = ()) -> np.ndarray:
        """Copy out one slice of each leading axis, or everything."""
        index += (slice(None),) * (len(self.shape) - len(index))
        check_declared(self.name, tuple(len(range(n)[part]) for n, part in zip(self.shape, index, strict=True)))
        check_declared(self.name, self.chunks or ())
        with reading(self.name):
            return np.array(self.fetch(index))

    def transposed(self) -> "Stored":
        return replace(
            self,
            shape=self.shape[::-1],
            fetch=lambda index: np.transpose(self.fetch(index[::-1])),
            chunks=self.chunks and self.chunks[::-1],
        )


def in_memory(name: str, value: object) -> Stored:
    array = np.asarray(value)
    return Stored(name, array.shape, array.dtype, array.__getitem__)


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


def mapped(
    name: str, file: Path | IO[bytes], shape: tuple[int, ...], dtype: np.dtype, offset: int = 0, fortran: bool = False
) -> Stored:
    """Raw values in a file. It is mapped afresh for each stretch, since a map keeps every page that it has touched."""
    if fortran:
        return mapped(name, file, shape[::-1], dtype, offset).transposed()

    def copy(index: Index) -> np.ndarray:
        return np.array(np.memmap(file, dtype, "r", offset, shape)[index])

    def fetch(index: Index) -> np.ndarray:
        if len(shape) < 3:
            return copy(index)
        frames, count = range(shape[0])[index[0]], max(1, _STRETCH // (math.prod(shape[1:]) * dtype.itemsize))
        parts = (frames[start : start + count] for start in range(0, len(frames), count))
        return np.concatenate([copy((slice(part.start, part.stop, part.step), *index[1:])) for part in parts])

    return Stored(name, shape, dtype, fetch)


@contextmanager
def scratch_file(name: str) -> Iterator[IO[bytes]]:
    """A file without a name, which even a killed process does not leave behind."""
    with ExitStack() as stack:
        try:
            yield stack.enter_context(tempfile.TemporaryFile())
        except OSError as error:
            raise InputError(
                f"Cannot unpack {name} in {tempfile.gettempdir()}: {error.strerror}. Set TMPDIR to a folder with room."
            ) from error


def unpacked(array: Stored, index: Index, stack: ExitStack) -> Stored:
    """Decode `array[index]` once into a scratch file. Slices cut across compressed projections would otherwise
    decode the whole scan again for every batch."""
    assert array.chunks
    ranges = [range(n)[part] for n, part in zip(array.shape, index, strict=True)]
    axis = max(range(len(ranges)), key=lambda a: len(ranges[a]) / array.chunks[a])  # type: ignore[index]
    order = (axis, *(a for a in range(len(ranges)) if a != axis))
    file = stack.enter_context(scratch_file(array.name))
    for start in range(0, len(ranges[axis]), array.chunks[axis]):
        part = ranges[axis][start : start + array.chunks[axis]]
        block = array.read((*index[:axis], slice(part.start, part.stop, part.step), *index[axis + 1 :]))
        file.write(block.transpose(order).astype(array.dtype, copy=False).tobytes())
    file.flush()
    raw = mapped(array.name, file, tuple(len(ranges[a]) for a in order), array.dtype)

    def fetch(wanted: Index) -> np.ndarray:
        return raw.fetch(tuple(wanted[a] for a in order)).transpose(np.argsort(order))

    return Stored(array.name, tuple(map(len, ranges)), array.dtype, fetch)

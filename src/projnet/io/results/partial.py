"""The finished slices of a volume, kept beside its output so that several jobs can add to it, and a stopped run go on.

Each slice has layers: its image, and perhaps its error map. `shape` is (layers, *the image's).
"""

import glob
import json
import math
import shutil
import tempfile
import zlib
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout

from projnet.errors import InputError

_COPIED_BYTES = 2**25


class Slices(ABC):
    """Finished slices, in any order."""

    folder: Path | None = None  # that holds them, and has room for scratch files

    def __init__(self, count: int, shape: tuple[int, ...], is_complex: bool) -> None:
        self.count, self.shape, self.dtype = count, shape, np.dtype("<c8" if is_complex else "<f4")
        self.reports: dict[int, dict[str, Any]] = {}  # one for each finished slice

    def lacks(self, indices: Sequence[int]) -> bool:
        return any(index not in self.reports for index in indices)

    def put(self, first: int, images: np.ndarray, reports: list[dict[str, Any]]) -> None:
        """Keep those of these consecutive slices that are not there yet."""
        for index, (image, report) in enumerate(zip(images, reports, strict=True), first):
            if index not in self.reports:
                self._keep(index, image, report)
                self.reports[index] = report

    def plane(self, index: int, layer: int = 0, number: int = 0) -> np.ndarray:
        """A slice's image, or one plane of it."""
        plane = self._plane(index, layer * math.prod(self.shape[1:-2]) + number)
        return plane.real if layer else plane  # beside a complex image, the map is stored as complex

    def slices(self, layer: int = 0, by_planes: bool = False) -> Iterator[np.ndarray]:
        """Each slice's planes in turn; or `by_planes`, every slice's first one, then every slice's second."""
        places = [(index, number) for index in range(self.count) for number in range(math.prod(self.shape[1:-2]))]
        for index, number in sorted(places, key=lambda place: place[::-1]) if by_planes else places:
            yield self.plane(index, layer, number)

    @abstractmethod
    def _keep(self, index: int, image: np.ndarray, report: dict[str, Any]) -> None: ...

    @abstractmethod
    def _plane(self, index: int, number: int) -> np.ndarray: ...


class VolumeInMemory(Slices):
    """Finished slices that are not to be written."""

    def __init__(self, count: int, shape: tuple[int, ...], is_complex: bool) -> None:
        super().__init__(count, shape, is_complex)
        self.images = np.empty((count, *shape), self.dtype)

    def _keep(self, index: int, image: np.ndarray, report: dict[str, Any]) -> None:
        self.images[index] = image

    def _plane(self, index: int, number: int) -> np.ndarray:
        return self.images[index].reshape(-1, *self.shape[1:][-2:])[number]


class PartialVolume(Slices):
    """Runs of consecutive raw slices, each with a journal that has a line for each. Only those that match it count.

    A writer only ever begins a run of its own, so that writers need not know of one another.
    """

    folder: Path

    def __init__(self, folder: Path, count: int, shape: tuple[int, ...], is_complex: bool) -> None:
        super().__init__(count, shape, is_complex)
        self.folder, self._bytes = folder, self.dtype.itemsize * math.prod(shape)
        self._runs: dict[int, int] = {}  # of each slice, where its run begins
        self._writing = range(0)

    def refresh(self, wanted: range | None = None) -> None:
        """Take in what others have finished, of all slices or of these."""
        for name in (path.stem for path in self.folder.glob("journal*.jsonl")):
            values, journal = self._files(first := int(name.partition("-")[2] or 0))
            with suppress(ValueError, TypeError, FileNotFoundError), values.open("rb") as stream:
                for index, line in enumerate(journal.read_bytes().split(b"\n")[:-1], first):
                    if index in (wanted or range(self.count)) and index not in self.reports:
                        checksum, report = json.loads(line)
                        stream.seek((index - first) * self._bytes)
                        if zlib.crc32(stream.read(self._bytes)) != checksum:
                            break
                        self.reports[index], self._runs[index] = report, first

    def _files(self, first: int) -> tuple[Path, Path]:
        number = f"-{first}" if first else ""
        return self.folder / f"slices{number}.f32", self.folder / f"journal{number}.jsonl"

    def _keep(self, index: int, image: np.ndarray, report: dict[str, Any]) -> None:
        carries_on = bool(self._writing) and index == self._writing.stop
        self._writing = range(self._writing.start if carries_on else index, index + 1)
        block = image.astype(self.dtype).tobytes()
        line = json.dumps([zlib.crc32(block), report]).encode() + b"\n"
        for path, content in zip(self._files(self._writing.start), (block, line), strict=True):
            with path.open("ab" if carries_on else "wb") as stream:
                stream.write(content)
        self._runs[index] = self._writing.start

    def _plane(self, index: int, number: int) -> np.ndarray:
        first, size = self._runs[index], math.prod(self.shape[1:][-2:])
        offset = (index - first) * self._bytes + number * size * self.dtype.itemsize
        return np.fromfile(self._files(first)[0], self.dtype, size, offset=offset).reshape(self.shape[1:][-2:])


def gathered(planes: Iterator[np.ndarray], shape: tuple[int, ...], folder: Path | None) -> np.ndarray:
    """One array. Given a `folder`, a large one is mapped from a file that has no name, and lies beside that folder."""
    planes = chain([first := next(planes)], planes)
    if folder is None or math.prod(shape) * first.itemsize <= _COPIED_BYTES:
        return np.stack(list(planes)).reshape(shape)
    with tempfile.TemporaryFile(dir=folder.parent) as file:
        file.writelines(plane.tobytes() for plane in planes)
        return np.memmap(file, first.dtype, "c", shape=shape)


def attempts(output: Path) -> list[Path]:
    """The folders of unfinished work for this output, with any settings."""
    return list(output.parent.glob(glob.escape(output.name[-100:]) + "." + "[0-9a-f]" * 12 + ".partial"))


@contextmanager
def writing(folder: Path, output: Path, lock: str = "lock") -> Iterator[None]:
    """Hold a lock in a folder of unfinished work, and explain what the disk refuses."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with FileLock(folder / lock, timeout=0):
            yield
    except Timeout:
        raise InputError(f"Another run is writing {output}. Wait for it, or choose another output=.") from None
    except OSError as error:
        reason = error.strerror or error
        raise InputError(f"Cannot write {output}: {reason}. Free some space or choose another folder.") from error


@contextmanager
def partial_volume(
    output: Path, fingerprint: str, count: int, shape: tuple[int, ...], is_complex: bool
) -> Iterator[PartialVolume]:
    """Open the work that was done for this output with these inputs and settings. Success removes it."""
    folder, volume = output.with_name(f"{output.name[-100:]}.{fingerprint[:12]}.partial"), None
    try:
        with writing(folder, output):
            volume = PartialVolume(folder, count, shape, is_complex)
            for lock in {lock for attempt in attempts(output) for lock in attempt.glob("lock*")} - {folder / "lock"}:
                with suppress(FileNotFoundError), FileLock(lock, timeout=0):  # another run's, or its job's
                    pass
            volume.refresh()
            yield volume
    finally:
        if volume is not None and not any(folder.glob("journal*")):
            shutil.rmtree(folder, ignore_errors=True)
    # Attempts with other settings are of no use either, now that the output exists.
    for stale in attempts(output):
        with suppress(OSError):
            with FileLock(stale / "lock", timeout=0):
                pass
            shutil.rmtree(stale)

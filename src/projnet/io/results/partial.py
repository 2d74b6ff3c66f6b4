"""The finished slices of a volume, kept beside its output so that an interrupted run can go on.

Each slice has layers: its image, and perhaps its error map. `shape` is (layers, *the image's).
"""

import glob
import json
import os
import shutil
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout

from projnet.errors import InputError

_COPIED_BYTES = 2**25


class VolumeInMemory:
    """Finished slices that are not to be written."""

    def __init__(self, count: int, shape: tuple[int, ...], is_complex: bool) -> None:
        self._images = np.empty((count, *shape), np.complex64 if is_complex else np.float32)
        self.reports: list[dict[str, Any]] = []

    def append(self, images: np.ndarray, reports: list[dict[str, Any]]) -> None:
        self._images[len(self.reports) : len(self.reports) + len(images)] = images
        self.reports += reports

    def slices(self, layer: int = 0) -> Iterator[np.ndarray]:
        return (plane for layers in self._images for plane in _planes(layers, layer))

    def array(self) -> np.ndarray:
        return self._images


class PartialVolume:
    """Raw slices in order, and a journal with one line for each. Only slices that match their line count."""

    def __init__(self, folder: Path, shape: tuple[int, ...], is_complex: bool) -> None:
        self._values, self._journal, self._shape = folder / "slices.f32", folder / "journal.jsonl", shape
        self._dtype = np.dtype("<c8" if is_complex else "<f4")
        self._bytes = self._dtype.itemsize * int(np.prod(shape))
        self.reports: list[dict[str, Any]] = []  # one for each finished slice
        self._values.touch()
        self._journal.touch()
        kept = 0
        with self._values.open("rb") as values, self._journal.open("rb") as journal, suppress(ValueError, TypeError):
            for line in journal:
                checksum, report = json.loads(line)
                if not line.endswith(b"\n") or zlib.crc32(values.read(self._bytes)) != checksum:
                    break
                self.reports.append(report)
                kept += len(line)
        os.truncate(self._values, len(self.reports) * self._bytes)
        os.truncate(self._journal, kept)

    def append(self, images: np.ndarray, reports: list[dict[str, Any]]) -> None:
        blocks = [image.astype(self._dtype).tobytes() for image in images]
        with self._values.open("ab") as values:
            values.writelines(blocks)
        with self._journal.open("a", encoding="ascii", newline="") as journal:
            for block, report in zip(blocks, reports, strict=True):
                journal.write(json.dumps([zlib.crc32(block), report]) + "\n")
        self.reports += reports

    def slices(self, layer: int = 0) -> Iterator[np.ndarray]:
        """The images, and the planes of those that are volumes."""
        with self._values.open("rb") as values:
            for _ in self.reports:
                yield from _planes(np.frombuffer(values.read(self._bytes), self._dtype).reshape(self._shape), layer)

    def array(self) -> np.ndarray:
        """All the images. Large ones are mapped, which takes no memory and outlives the file's name."""
        mapped = np.memmap(self._values, self._dtype, "c", shape=(len(self.reports), *self._shape))
        return mapped if mapped.nbytes > _COPIED_BYTES else np.array(mapped)


def _planes(layers: np.ndarray, layer: int) -> np.ndarray:
    image = layers[layer].real if layer else layers[layer]  # beside a complex image, the map is stored as complex
    return image.reshape(-1, *image.shape[-2:])


@contextmanager
def partial_volume(output: Path, fingerprint: str, shape: tuple[int, ...], is_complex: bool) -> Iterator[PartialVolume]:
    """Open the work that was done for this output with these inputs and settings. Success removes it."""
    prefix = f"{output.name[-100:]}."
    folder = output.with_name(f"{prefix}{fingerprint[:12]}.partial")
    volume = None
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with FileLock(folder / "lock", timeout=0):
            volume = PartialVolume(folder, shape, is_complex)
            yield volume
    except Timeout:
        raise InputError(f"Another run is writing {output}. Wait for it, or choose another output=.") from None
    except OSError as error:
        reason = error.strerror or error
        raise InputError(f"Cannot write {output}: {reason}. Free some space or choose another folder.") from error
    finally:
        if volume is not None and not volume.reports:
            shutil.rmtree(folder, ignore_errors=True)
    # Attempts with other settings are of no use either, now that the output exists.
    for stale in output.parent.glob(glob.escape(prefix) + "[0-9a-f]" * 12 + ".partial"):
        with suppress(OSError):
            with FileLock(stale / "lock", timeout=0):
                pass
            shutil.rmtree(stale)

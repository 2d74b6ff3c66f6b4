"""What every image format is reduced to: a list of slices, known from their headers and read on demand."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from projnet.errors import InputError
from projnet.io.containers.stored import quietly, reading
from projnet.limits import MAX_SIZE, MAX_SLICES


@dataclass(frozen=True, slots=True)
class Slice:
    path: Path
    format: str
    shape: tuple[int, int]
    decode: Callable[[], np.ndarray]  # picklable, so that a slice can go to a loader's worker
    frame: int | None = None  # its place in a file of several
    spacing: tuple[float, float] = (1.0, 1.0)  # between rows, between columns
    hounsfield: bool = False  # the file declares HU
    patient: str = ""
    series: str = ""
    number: float = 0.0  # its place in the acquisition
    position: float | None = None  # along the series
    oddity: str = ""  # what it is, if it should be used only when there is nothing better
    notice: str = ""  # what its user should know

    def read(self) -> np.ndarray:
        """The (rows, columns) float32 values, all finite."""
        with reading(self.path), quietly(), np.errstate(over="ignore"):
            image = np.array(self.decode(), np.float32, order="C")
        where = f"{self.path}" if self.frame is None else f"Slice {self.frame} of {self.path}"
        if image.shape != self.shape:
            raise InputError(f"{where} holds {image.shape} pixels, but {self.shape} were declared. Replace the file.")
        if bad := image.size - np.count_nonzero(np.isfinite(image)):
            raise InputError(f"{where} has {bad} NaN or infinite pixels. Fill them in, or remove the file.")
        return image


class NotAnImage(InputError):
    """A sound file that holds no CT slice. The message says what it is; in a folder it is skipped with a notice."""


def check_shape(path: Path, slices: int, rows: int, columns: int) -> None:
    """Refuse a declared shape that is empty or past the limits."""
    declared = f"{path} declares {slices} x {rows} x {columns} pixels"
    if min(slices, rows, columns) < 1:
        raise InputError(f"{declared}, so it is empty. Replace or remove it.")
    if max(rows, columns) > MAX_SIZE or slices > MAX_SLICES:
        raise InputError(f"{declared}; the limits are {MAX_SLICES} slices of {MAX_SIZE} x {MAX_SIZE}.")


def check_dtype(path: Path, dtype: np.dtype | None) -> None:
    if dtype is None or dtype.kind not in "biuf":
        raise InputError(f"{path} holds values of type {dtype}, but an image needs real numbers.")


def pixel_spacing(between_rows: float, between_columns: float) -> tuple[float, float]:
    """A header's spacing, or square pixels where it is unset."""
    spacing = float(between_rows), float(between_columns)
    return spacing if all(0 < step < np.inf for step in spacing) else (1.0, 1.0)

"""DICOM: classic and enhanced CT, with or without a preamble, raw or compressed."""

from functools import partial
from pathlib import Path

import numpy as np
import pydicom
from pydicom.pixels import pixel_array

from projnet.io.slices import Slice, check_shape, pixel_spacing


def index(path: Path) -> list[Slice]:
    with path.open("rb") as file:
        header = pydicom.dcmread(file, force=True, stop_before_pixels=True)
    rows, columns = int(header.Rows), int(header.Columns)
    check_shape(path, 1, rows, columns)
    decode = partial(_decode, path, float(header.get("RescaleSlope", 1)), float(header.get("RescaleIntercept", 0)))
    spacing = pixel_spacing(*header.get("PixelSpacing", (1, 1)))
    return [Slice(path, "DICOM", (rows, columns), decode, spacing=spacing, hounsfield=True)]


def _decode(path: Path, slope: float, intercept: float) -> np.ndarray:
    return pixel_array(path) * slope + intercept

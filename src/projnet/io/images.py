"""Find the CT slices in a file or a folder, and read them."""

from pathlib import Path

import numpy as np

from projnet.errors import InputError
from projnet.io.slices import Slice, reading


def find_slices(path: Path) -> list[Slice]:
    from projnet.io import dicom

    slices = []
    for file in sorted(path.rglob("*.dcm")) if path.is_dir() else [path]:
        with reading(file):
            slices += dicom.index(file)
    if not slices:
        raise InputError(f"{path} holds no images.")
    return slices


def read_images(path: str | Path) -> np.ndarray:
    """The (slices, rows, columns) float32 images of a file or folder, in HU where the file has them."""
    return np.stack([item.read() for item in find_slices(Path(path))])

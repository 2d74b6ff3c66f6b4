"""NIfTI volumes, as axial slices that lie as DICOM's do: the patient's front at the top, their left on the right."""

import math
from functools import partial
from pathlib import Path
from typing import Any

import nibabel
import numpy as np

from projnet.io.planes import Compressed, RawVolume
from projnet.io.slices import Slice, check_dtype, check_shape, pixel_spacing


def index(path: Path) -> list[Slice]:
    image: Any = nibabel.load(path)
    stored = image.dataobj
    i, j, k, *times = [*map(int, stored.shape), 1, 1]
    shape, repeats = (i, j, k), math.prod(times)
    (across, down, through), forwards = _orientation(image, shape)
    count = shape[through]
    check_shape(path, count * repeats, shape[down], shape[across])
    check_dtype(path, stored.dtype)

    compressed = Compressed.at(path) if path.suffix.lower() == ".gz" else None
    length = math.prod(shape) * stored.dtype.itemsize
    volumes = [RawVolume(path, stored.offset + n * length, stored.dtype, (k, j, i), compressed) for n in range(repeats)]
    volumes[-1].check_complete()

    steps = nibabel.affines.voxel_sizes(image.affine)
    spacing = pixel_spacing(steps[down], steps[across])
    arrange = partial(
        _decode, down < across, forwards[down], forwards[across], float(stored.slope), float(stored.inter)
    )
    planes = [(volume, plane) for volume in volumes for plane in range(count)[:: forwards[through]]]
    return [
        Slice(
            path,
            "NIfTI",
            (shape[down], shape[across]),
            partial(arrange, volume, 2 - through, plane),
            frame=frame if len(planes) > 1 else None,
            spacing=spacing,
        )
        for frame, (volume, plane) in enumerate(planes)
    ]


def _orientation(image: Any, shape: tuple[int, ...]) -> tuple[list[int], list[int]]:
    """The array's axes that run along columns, rows and slices; and for each axis, 1 or -1 to reverse it."""
    if not (image.header["sform_code"] or image.header["qform_code"]):
        return [0, 1, 2], [1, 1, 1]
    world, signs = nibabel.io_orientation(np.diag([-1, -1, 1, 1]) @ image.affine).T  # NIfTI's RAS to DICOM's LPS
    if np.isnan(world).any():
        return [0, 1, 2], [1, 1, 1]
    axes = np.argsort(world).tolist()
    axes.sort(key=lambda axis: shape[axis] == 1)  # a single plane is a slice, whichever way it faces
    return axes, signs.astype(int).tolist()


def _decode(
    transpose: bool, down: int, across: int, slope: float, intercept: float, volume: RawVolume, axis: int, index: int
) -> np.ndarray:
    plane = volume.plane(axis, index)
    return (plane.T if transpose else plane)[::down, ::across] * slope + intercept

"""NIfTI volumes, as axial slices that lie as DICOM's do: the patient's front at the top, their left on the right."""

import math
from functools import partial
from pathlib import Path
from typing import Any

import nibabel
import numpy as np

from projnet.io.containers.packed import Packed, packed
from projnet.io.containers.stored import Stored, mapped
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

    layout = ((repeats, k, j, i), stored.dtype, stored.offset)
    if path.suffix.lower() == ".gz":
        volumes = packed(str(path), Packed(path, path.stat().st_mtime_ns), *layout)
    else:
        volumes = mapped(str(path), path, *layout)

    steps = nibabel.affines.voxel_sizes(image.affine)
    spacing = pixel_spacing(steps[down], steps[across])
    arrange = partial(
        _decode, down < across, forwards[down], forwards[across], float(stored.slope), float(stored.inter)
    )
    planes = [{0: time, 3 - through: plane} for time in range(repeats) for plane in range(count)[:: forwards[through]]]
    return [
        Slice(
            path,
            "NIfTI",
            (shape[down], shape[across]),
            partial(arrange, volumes, place),
            frame=frame if len(planes) > 1 else None,
            spacing=spacing,
        )
        for frame, place in enumerate(planes)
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
    transpose: bool, down: int, across: int, slope: float, intercept: float, volumes: Stored, place: dict[int, int]
) -> np.ndarray:
    plane = volumes.at(place)
    return (plane.T if transpose else plane)[::down, ::across] * slope + intercept

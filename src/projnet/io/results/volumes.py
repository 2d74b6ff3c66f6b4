"""Write a volume slice by slice as .npy, TIFF, NIfTI, HDF5 or DICOM."""

import gzip
import json
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from projnet.errors import InputError
from projnet.io.atomic import atomic_path
from projnet.io.units import MILLIMETRES

_SUFFIXES = {
    **dict.fromkeys([".npy"], "npy"),
    **dict.fromkeys([".tif", ".tiff"], "tiff"),
    **dict.fromkeys([".nii", ".nii.gz"], "nifti"),
    **dict.fromkeys([".h5", ".hdf5", ".hdf"], "hdf5"),
    **dict.fromkeys([".dcm"], "dicom"),
}


@dataclass(frozen=True)
class Volume:
    shape: tuple[int, ...]  # (rows, columns) or (slices, rows, columns)
    slices: Callable[[], Iterator[np.ndarray]]  # (rows, columns), from the first at each call
    pixel_size: float
    slice_spacing: float
    unit: str | None  # of both lengths
    record: dict[str, Any]

    @property
    def count(self) -> int:
        return math.prod(self.shape[:-2])

    @property
    def millimetres(self) -> tuple[float, float]:
        """Pixel size and slice spacing, for formats that know no other unit."""
        scale = MILLIMETRES[self.unit or "mm"]
        return self.pixel_size * scale, self.slice_spacing * scale


def output_format(path: Path) -> str:
    """The format that a name asks for. A name without a suffix is a folder for a DICOM series."""
    for suffix, kind in _SUFFIXES.items():
        if path.name.lower().endswith(suffix):
            return kind
    if not path.suffix:
        return "dicom"
    raise InputError(f"output={path} must end in one of {', '.join(_SUFFIXES)}, or in nothing for a DICOM folder.")


def check_format(path: Path, record: dict[str, Any]) -> None:
    """Refuse a format that would mislabel the result."""
    if output_format(path) == "dicom" and "problem" in record:
        raise InputError(f"DICOM is written only for CT, and this is {record['problem']}. Use .nii, .tif, .h5 or .npy.")


def is_folder(path: Path, slices: int) -> bool:
    """Whether a result of this name is a folder, not one file."""
    return output_format(path) == "dicom" and not (path.suffix and slices == 1)


def write_volume(path: Path, volume: Volume) -> None:
    """Write the file or folder whole, or not at all."""
    check_format(path, volume.record)
    writer = {"npy": _npy, "tiff": _tiff, "nifti": _nifti, "hdf5": _hdf5, "dicom": _dicom}[output_format(path)]
    with atomic_path(path) as draft:
        writer(draft, volume)


def _npy(path: Path, volume: Volume) -> None:
    kind = "<c8" if np.iscomplexobj(next(volume.slices())) else "<f4"
    with path.open("wb") as stream:
        np.lib.format.write_array_header_1_0(stream, {"descr": kind, "fortran_order": False, "shape": volume.shape})
        stream.writelines(image.astype(kind).tobytes() for image in volume.slices())


def _tiff(path: Path, volume: Volume) -> None:
    import tifffile

    big = 4 * math.prod(volume.shape) > 2**32 - 2**26  # ImageJ's flavour of TIFF ends at 4 GiB
    tifffile.imwrite(
        path,
        volume.slices(),
        shape=volume.shape,
        dtype="float32",
        photometric="minisblack",
        imagej=not big,
        bigtiff=big,
        resolution=(1 / volume.pixel_size, 1 / volume.pixel_size),
        resolutionunit="NONE",
        metadata={
            "axes": "ZYX"[-len(volume.shape) :],
            "spacing": volume.slice_spacing,
            "unit": volume.unit or "pixel",
            "Info": json.dumps(volume.record),
        },
    )


def _nifti(path: Path, volume: Volume) -> None:
    import nibabel

    header = nibabel.Nifti1Header() if volume.count < 2**15 else nibabel.Nifti2Header()
    header.set_data_shape((volume.shape[-1], volume.shape[-2], volume.count))
    header.set_data_dtype("float32")
    pixel, spacing = volume.millimetres
    # As in an axial DICOM slice, columns run to the left and rows to the back: both against NIfTI's axes.
    affine = np.diag([-pixel, -pixel, spacing, 1.0])
    affine[:2, 3] = pixel * (volume.shape[-1] - 1) / 2, pixel * (volume.shape[-2] - 1) / 2
    header.set_qform(affine, code="scanner")
    header.set_sform(affine, code="scanner")
    header.set_xyzt_units("mm" if volume.unit else "unknown")
    header["descrip"] = b"projnet reconstruction, for research only"
    with gzip.open(path, "wb", compresslevel=1) if path.suffix.lower() == ".gz" else path.open("wb") as stream:
        header.write_to(stream)
        stream.write(bytes(header.get_data_offset() - stream.tell()))
        for image in volume.slices():
            stream.write(image.tobytes())


def _hdf5(path: Path, volume: Volume) -> None:
    import h5py

    # Through a Python file, a full disk is an ordinary OSError and leaves the HDF5 library usable.
    with path.open("w+b") as stream, h5py.File(stream, "w") as file:
        dataset = file.create_dataset("image", volume.shape, "float32")
        for position, image in enumerate(volume.slices()):
            dataset[position if len(volume.shape) == 3 else ...] = image
        dataset.attrs.update(pixel_size=volume.pixel_size, slice_spacing=volume.slice_spacing)
        dataset.attrs["length_unit"] = volume.unit or "unknown"
        file.attrs["settings"] = json.dumps(volume.record)


def _dicom(path: Path, volume: Volume) -> None:
    from projnet.io.results.dicom_series import series

    datasets = series(volume.slices, volume.millimetres, volume.unit, volume.record.get("method", ""))
    if not is_folder(path, volume.count):
        next(datasets).save_as(path, enforce_file_format=True)
        return
    path.mkdir()
    for position, dataset in enumerate(datasets):
        dataset.save_as(path / f"slice_{position:05d}.dcm", enforce_file_format=True)

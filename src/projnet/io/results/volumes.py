"""Write a volume slice by slice as .npy, TIFF, OME-TIFF, OME-Zarr, NIfTI, HDF5, DICOM or PNG."""

import gzip
import json
import math
import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from projnet.errors import InputError
from projnet.io.results.voxels import Volume
from projnet.io.units import MILLIMETRES

_SUFFIXES = {
    **dict.fromkeys([".npy"], "npy"),
    **dict.fromkeys([".ome.tif", ".ome.tiff"], "ome-tiff"),
    **dict.fromkeys([".zarr"], "zarr"),
    **dict.fromkeys([".tif", ".tiff"], "tiff"),
    **dict.fromkeys([".nii", ".nii.gz"], "nifti"),
    **dict.fromkeys([".h5", ".hdf5", ".hdf"], "hdf5"),
    **dict.fromkeys([".dcm"], "dicom"),
    **dict.fromkeys([".png"], "png"),
}
_INDEX = re.compile(r"\{index(?::0?(\d)d?)?\}")
_HDF5_CHUNK = (16, 256, 256)
RANKS = dict.fromkeys(_SUFFIXES.values(), (2, 3, 4, 5)) | {"png": (2, 3), "dicom": (2, 3), "tiffs": (2, 3)}


def output_format(path: Path) -> str:
    """The format that a name asks for. A name without a suffix is a folder for a DICOM series."""
    if _INDEX.search(str(path)):
        if not _INDEX.search(path.name) or path.suffix.lower() not in (".tif", ".tiff") or not path.parent.name:
            raise InputError(
                f"output={path} must name TIFF files in a folder of their own, as slices/{{index}}.tif does."
            )
        return "tiffs"
    for suffix, kind in _SUFFIXES.items():
        if path.name.lower().endswith(suffix):
            return kind
    if not path.suffix:
        return "dicom"
    raise InputError(f"output={path} must end in one of {', '.join(_SUFFIXES)}, or in nothing for a DICOM folder.")


def place_of(path: Path) -> Path:
    """The file or the folder that a result of this name is."""
    return path.parent if output_format(path) == "tiffs" else path


def check_format(path: Path, record: dict[str, Any]) -> None:
    """Refuse a format that would mislabel the result."""
    if output_format(path) == "dicom" and "problem" in record:
        raise InputError(f"DICOM is written only for CT, and this is {record['problem']}. Use .nii, .tif, .h5 or .npy.")
    if output_format(path) == "png" and "white" not in record:
        raise InputError("PNG is written only for one grey or colour picture of 8 or 16 bits. Use .tif, .h5 or .npy.")


def is_folder(path: Path, slices: int) -> bool:
    """Whether a result of this name is a folder, not one file."""
    kind = output_format(path)
    return kind in ("zarr", "tiffs") or (kind == "dicom" and not (path.suffix and slices == 1))


def write_volume(path: Path, volume: Volume, named: Path | None = None) -> None:
    """Write the file or folder, in the format that its name, or another, asks for."""
    named = named or path
    check_format(named, volume.record)
    writers: dict[str, Callable[[Path, Volume], None]] = {"npy": _npy, "tiff": _tiff, "ome-tiff": _ome_tiff}
    writers |= {"tiffs": partial(_tiffs, named.name), "zarr": _zarr, "nifti": _nifti, "hdf5": _hdf5, "dicom": _dicom}
    writers["png"] = _png
    writers[output_format(named)](path, volume)


def _npy(path: Path, volume: Volume) -> None:
    kind = "<c8" if np.iscomplexobj(next(volume.slices())) else np.dtype(volume.dtype).str
    with path.open("wb") as stream:
        np.lib.format.write_array_header_1_0(stream, {"descr": kind, "fortran_order": False, "shape": volume.shape})
        stream.writelines(image.astype(kind).tobytes() for image in volume.slices())


def _png(path: Path, volume: Volume) -> None:
    import imagecodecs

    kind = np.min_scalar_type(white := np.iinfo(volume.dtype).max if volume.window else volume.record["white"])
    pixels = np.stack(list(volume.slices()), -1).round().clip(0, white).astype(kind)
    path.write_bytes(imagecodecs.png_encode(pixels))


def _write_tiff(path: Path, volume: Volume, metadata: dict[str, Any], ome: bool) -> None:
    import tifffile

    volume = volume.ordered("tzc")
    # ImageJ's flavour of TIFF ends at 4 GiB.
    big = np.dtype(volume.dtype).itemsize * math.prod(volume.shape) > 2**32 - 2**26
    flavour = {"ome": ome, "imagej": not (big or ome), "bigtiff": big, "photometric": "minisblack"}
    flavour |= {"resolution": (1 / volume.pixel_size,) * 2, "resolutionunit": "NONE"}
    metadata = {"axes": volume.axes.upper(), **metadata}
    tifffile.imwrite(path, volume.slices(), shape=volume.shape, dtype=volume.dtype, metadata=metadata, **flavour)  # type: ignore[arg-type]


def _tiff(path: Path, volume: Volume) -> None:
    metadata = {"spacing": volume.slice_spacing, "unit": volume.unit or "pixel", "Info": json.dumps(volume.record)}
    line = dict(zip(("c1", "c0"), volume.calibration, strict=True)) | {"cf": 0, "vunit": "value"}  # ImageJ's keys
    _write_tiff(path, volume, metadata | (line if volume.window else {}), ome=False)


def _ome_tiff(path: Path, volume: Volume) -> None:
    metadata: dict[str, Any] = {"Description": json.dumps(volume.record)}
    for axis, size in zip("ZYX", volume.voxel, strict=True):
        metadata[f"PhysicalSize{axis}"] = size
        metadata[f"PhysicalSize{axis}Unit"] = (volume.unit or "pixel").replace("u", "\u00b5")
    _write_tiff(path, volume, metadata, ome=True)


def _tiffs(pattern: str, folder: Path, volume: Volume) -> None:
    folder.mkdir()
    record = {key: value for key, value in volume.record.items() if key not in ("slices", "angles_deg")}
    for index, plane in enumerate(volume.slices()):
        name = _INDEX.sub(lambda found: str(index).zfill(int(found[1] or 5)), pattern)  # noqa: B023
        _tiff(folder / name, replace(volume, shape=plane.shape, slices=[plane].__iter__, record=record))


def _zarr(path: Path, volume: Volume) -> None:
    from projnet.io.results.ome_zarr import write_ome_zarr

    write_ome_zarr(path, volume)


def _nifti(path: Path, volume: Volume) -> None:
    import nibabel

    volume = volume.ordered("ctz")
    sides = dict(zip(volume.axes, volume.shape, strict=True))
    header = nibabel.Nifti1Header() if volume.count < 2**15 else nibabel.Nifti2Header()
    header.set_data_shape([sides.get(axis, 1) for axis in "xyz"] + [sides[axis] for axis in "tc" if axis in sides])
    header.set_data_dtype(volume.dtype)
    if volume.window:
        header.set_slope_inter(*volume.calibration)
    pixel, spacing = volume.millimetres
    # As in an axial DICOM slice, columns run to the left and rows to the back: both against NIfTI's axes.
    affine = np.diag([-pixel, -pixel, spacing, 1.0])
    affine[:2, 3] = pixel * (volume.shape[-1] - 1) / 2, pixel * (volume.shape[-2] - 1) / 2
    if volume.directions:
        *steps, middle = np.array(volume.directions) * [-1, -1, 1]
        affine[:3, :3] = np.transpose(steps) * [pixel, pixel, spacing]
        affine[:3, 3] = middle - affine[:3, :2] @ [volume.shape[-1] // 2, volume.shape[-2] // 2]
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
        chunks = tuple(map(min, (1, 1, *_HDF5_CHUNK)[-len(volume.shape) :], volume.shape))
        dataset, planes = file.create_dataset("image", volume.shape, volume.dtype, chunks=chunks), volume.slices()
        if len(volume.shape) == 2:
            dataset[...] = next(planes)
        for time in np.ndindex(volume.shape[:-3]) if len(volume.shape) > 2 else ():
            for first in range(0, count := volume.shape[-3], _HDF5_CHUNK[0]):  # whole chunks, which are written once
                last = min(first + _HDF5_CHUNK[0], count)
                dataset[(*time, slice(first, last))] = np.stack(list(islice(planes, last - first)))
        if volume.unit:  # as Fiji and ilastik read it
            dataset.attrs["element_size_um"] = 1000 * MILLIMETRES[volume.unit] * np.array(volume.voxel)
        if volume.window:
            dataset.attrs["window"] = volume.window
        dataset.attrs.update(pixel_size=volume.pixel_size, slice_spacing=volume.slice_spacing)
        dataset.attrs["axes"] = volume.axes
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

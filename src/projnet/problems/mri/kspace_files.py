"""K-space from NumPy, MAT, HDF5 in fastMRI's layout, BART's .cfl, and ISMRMRD."""

import math
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch

from projnet.errors import InputError
from projnet.io.containers.formats import open_container
from projnet.io.containers.stored import Stored, in_memory, mapped, reading
from projnet.io.text import read_text
from projnet.problems.mri.fourier import to_images
from projnet.problems.mri.kspace import KSpace
from projnet.problems.mri.raw_data import non_cartesian, parse_encoding, read_ismrmrd
from projnet.problems.selection import Selection

_AXES = {"s": "slices", "c": "coils", "y": "rows", "x": "columns"}
_NAMES = ("kspace", "ksp", "data", "raw", "k")
_TRAJECTORIES = ("k", "traj", "trajectory", "ktraj", "coord", "coords", "dcf")
_FEWEST = 16  # samples along a side


def is_kspace_format(path: Path) -> bool:
    """Whether it is BART's, ISMRMRD or fastMRI's."""
    import h5py

    if path.suffix.lower() in (".h5", ".hdf5", ".mrd"):
        with suppress(OSError, KeyError, RuntimeError), h5py.File(path, "r") as file:  # a reader will name the fault
            return "kspace" in file or "dataset/xml" in file
    return path.suffix.lower() == ".cfl"


def open_kspace(source: Path | np.ndarray, selection: Selection, stack: ExitStack) -> KSpace:
    """The file's slices, which can be read until `stack` closes."""
    if isinstance(source, Path) and source.suffix.lower() in (".cfl", ".hdr"):
        return _bart(source, selection)
    container = open_container(source, stack)
    arrays = {key: _complex(array) for key, array in container.arrays.items()}
    groups = [key.removesuffix("/xml") for key in arrays if key.endswith("/xml")]
    if raw := next((group for group in groups if f"{group}/data" in arrays and selection.key in (None, group)), None):
        if selection.axes:
            raise InputError("scan.axes does not apply to an ISMRMRD file, which names its own.")
        return read_ismrmrd(container.path, raw, stack)

    likely = [key for key, array in arrays.items() if array.dtype.kind == "c" and len(array.shape) > 1]
    named = [key for name in _NAMES for key in likely if key.lower() == name]
    array = selection.array(arrays, named[:1] or likely or list(arrays), container.path)
    if array.dtype.kind != "c":
        raise InputError(
            f"{array.name} holds {array.dtype}, and k-space is complex. If an axis has the real and the imaginary "
            "parts, join them first. A magnitude image cannot be reconstructed again."
        )
    for key, other in arrays.items():
        if other is not array and key.lower() in _TRAJECTORIES and math.prod(other.shape) >= max(array.shape):
            raise non_cartesian(container.path, f"it holds a trajectory, {key}")
    fastmri = container.format == "hdf5" and array is arrays.get("kspace")
    usual = {3: "syx", 4: "scyx"}.get(len(array.shape)) if fastmri and _has_slices(array, arrays) else None
    kspace = _arranged(array, selection.axes or usual, container.files)
    if fastmri and "ismrmrd_header" in arrays:
        header = np.asarray(arrays["ismrmrd_header"].read()).item()
        encoding = parse_encoding(header, container.path)
        return replace(kspace, shown=encoding.shown, spacing=encoding.spacing)  # its rows are the readout
    return kspace


def _has_slices(array: Stored, arrays: dict[str, Stored]) -> bool:
    """A plain file may call one slice's coils `kspace` too. fastMRI's single-coil files have more beside it."""
    return len(array.shape) == 4 or any(key.startswith(("reconstruction_", "ismrmrd_header")) for key in arrays)


def _complex(array: Stored) -> Stored:
    """MATLAB's HDF5 files keep complex numbers as pairs."""
    if array.dtype.names != ("real", "imag"):
        return array

    def fetch(index: tuple[slice, ...]) -> np.ndarray:
        pairs = array.fetch(index)
        return pairs["real"] + 1j * pairs["imag"]

    return replace(array, dtype=np.dtype(np.complex64), fetch=fetch)


def _arranged(array: Stored, axes: str | None, files: list[Path]) -> KSpace:
    """Axes of length one need no letter."""
    long = [axis for axis, side in enumerate(array.shape) if side > 1]
    places = list(range(len(array.shape))) if axes and len(axes) == len(array.shape) else long
    sides = [array.shape[axis] for axis in places]
    axes = axes or _guessed_axes(sides, array.name)
    if len(axes) != len(places) or len(set(axes)) < len(axes) or not {"y", "x"} <= set(axes) <= _AXES.keys():
        raise InputError(
            f"scan.axes={axes} does not fit {array.name}, of shape {array.shape}. Name each axis by a letter: "
            "y and x for the plane, c for coils and s for slices, as in cyx."
        )
    place, size = dict(zip(axes, places, strict=True)), dict(zip(axes, sides, strict=True))
    if min(size["y"], size["x"]) < _FEWEST:
        raise InputError(f"{array.name} would have planes of {size['y']} x {size['x']} samples. Check scan.axes.")
    order = [place[letter] for letter in "cyx" if letter in place]

    def fetch(position: int) -> np.ndarray:
        wanted = (slice(position, position + 1) if axis == place.get("s") else slice(None) for axis in everything)
        values = np.moveaxis(array.read(tuple(wanted)), order, range(-len(order), 0))
        return values.reshape(-1, size["y"], size["x"])

    everything = range(len(array.shape))
    layout = ", ".join(f"{size[letter]} {_AXES[letter]}" for letter in axes) + f" (scan.axes={axes})"
    return KSpace(array.name, size.get("s", 1), fetch, layout, files)


def _guessed_axes(sides: list[int], name: str) -> str:
    """Coils are fewer than samples. They come before the plane in Python, and after it in MATLAB."""
    if not 2 <= len(sides) <= 4:
        raise InputError(f"{name} has the axes {tuple(sides)}. K-space must be ([slices,] [coils,] rows, columns).")
    if len(sides) == 4 and max(sides[2:]) < min(sides[:2]):
        raise InputError(f"{name} is {tuple(sides)}. Say which axis has the coils: scan.axes=yxcs or scan.axes=yxsc.")
    if len(sides) == 3:
        return ("cyx", "ycx", "yxc")[sides.index(min(sides))]
    return "scyx" if len(sides) == 4 else "yx"


def _bart(path: Path, selection: Selection) -> KSpace:
    """BART's axes are the readout, two phase encodings, the coils, and then others."""
    values, header = path.with_suffix(".cfl"), path.with_suffix(".hdr")
    with reading(header):
        lines = read_text(header).splitlines()
        shape = tuple(map(int, next(line for line in lines if not line.startswith("#")).split()))
    shape += (1,) * (4 - len(shape))
    with reading(values):
        if values.stat().st_size != 8 * math.prod(shape):
            raise InputError(f"{values} is truncated, or does not belong to {header}, which declares {shape}.")
    if (trajectory := values.with_stem(f"{values.stem}_traj")).exists():
        raise non_cartesian(values, f"a trajectory, {trajectory.name}, lies beside it")
    array = mapped(str(values), values, (math.prod(shape[4:]), *shape[3::-1]), np.dtype("<c8")).transposed()
    if selection.axes:
        return _arranged(array, selection.axes, [values, header])
    if min(shape[:3]) > 1:  # a volume: the readout is whole, so it can be cut into slices
        if array.shape[4] > 1:
            raise InputError(f"{values} holds several volumes, {shape}. Cut one out with bart slice.")
        array = in_memory(array.name, to_images(torch.from_numpy(array.read()[..., 0]), (0,)).numpy())
        return _arranged(array, "syxc", [values, header])
    plane = tuple(side for side in shape[:3] if side > 1)
    array = mapped(str(values), values, (*plane, *array.shape[3:])[::-1], array.dtype).transposed()
    return _arranged(array, "yxcs", [values, header])

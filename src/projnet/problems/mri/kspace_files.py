"""K-space from NumPy, MAT, HDF5 in fastMRI's layout, BART's .cfl, ISMRMRD, and Siemens raw data."""

import math
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np
import torch

from projnet.errors import InputError
from projnet.io.containers.formats import Container, open_container
from projnet.io.containers.stored import Stored, in_memory, mapped, reading
from projnet.io.text import read_text
from projnet.problems.mri.fourier import to_images
from projnet.problems.mri.kspace import Fetch, KSpace
from projnet.problems.mri.raw_data import parse_encoding, read_ismrmrd
from projnet.problems.mri.siemens import read_siemens
from projnet.problems.selection import Selection

_AXES = {"t": "times", "e": "echoes", "s": "slices", "z": "partitions", "c": "coils", "y": "rows", "x": "columns"}
_AXES["r"] = "parts, real and imaginary"
_NAMES = ("kspace", "ksp", "data", "raw", "k")
_REFERENCES = ("calib", "calibration", "acs", "refscan", "kcalib")
_TRAJECTORIES = ("k", "traj", "trajectory", "ktraj", "coord", "coords")
_FEWEST = 16  # samples along a side

Named = str | float | Path | None  # a file, or an array beside the data


def is_kspace_format(path: Path) -> bool:
    """Whether it is BART's, ISMRMRD, fastMRI's, or named as a Siemens scanner names its raw data."""
    import h5py

    if path.suffix.lower() in (".h5", ".hdf5", ".mrd"):
        with suppress(OSError, KeyError, RuntimeError), h5py.File(path, "r") as file:  # a reader will name the fault
            return "kspace" in file or "dataset/xml" in file
    return _is_bart(path) or path.match("meas_*.dat")


def _is_bart(path: Path) -> bool:
    """BART's own commands take the name without its suffix."""
    stem = path.with_suffix("") if path.suffix.lower() == ".hdr" else path
    return path.suffix.lower() == ".cfl" or (not stem.is_file() and Path(f"{stem}.cfl").is_file())


def open_kspace(
    source: Path | np.ndarray, selection: Selection, stack: ExitStack, trajectory: Named = None, reference: Named = None
) -> KSpace:
    """The file's slices, which can be read until `stack` closes."""
    if isinstance(source, Path) and (_is_bart(source) or source.suffix.lower() == ".hdr"):
        kspace = _bart(source, selection, trajectory, stack)
    elif isinstance(source, Path) and source.suffix.lower() == ".dat":
        if selection.axes or trajectory is not None:
            raise InputError("A Siemens file names its own axes and trajectory. Leave those settings out.")
        kspace = read_siemens(source, stack)
    else:
        kspace = _in_container(open_container(source, stack), selection, trajectory, stack)
    if reference is not None:
        kspace.reference = open_beside(reference, "calibration", kspace, stack)
    return kspace


def open_beside(name: Named, key: str, kspace: KSpace, stack: ExitStack) -> Fetch:
    """A reference scan or coil maps, for each of the slices. One may serve all of them, or all frames of a slice."""
    if str(name) in kspace.beside:
        other = _arranged(kspace.beside[str(name)], kspace.axes, [], least=1, lenient=True)
    elif _is_bart(path := Path(str(name)).expanduser()):
        other = _bart(path, Selection(), None, stack)
    else:
        container = open_container(path, stack)
        if len(arrays := [array for array in map(_complex, container.arrays.values()) if len(array.shape) > 1]) != 1:
            raise InputError(f"operator.{key}={name} must be a file with one array, or name an array beside the data.")
        other = _arranged(arrays[0], kspace.axes, container.files, least=1, lenient=True)
    kspace.files += other.files
    if other.count not in (1, kspace.count, kspace.leading.get("s")) or len(other.fetch(0)) != len(kspace.fetch(0)):
        raise InputError(f"operator.{key}={name} has {other.layout}, which does not fit {kspace.layout}.")
    return lambda position: other.fetch(position % other.count)


def _in_container(container: Container, selection: Selection, trajectory: Named, stack: ExitStack) -> KSpace:
    arrays = {key: _complex(array) for key, array in container.arrays.items()}
    groups = [key.removesuffix("/xml") for key in arrays if key.endswith("/xml")]
    if raw := next((group for group in groups if f"{group}/data" in arrays and selection.key in (None, group)), None):
        if selection.axes or trajectory is not None:
            raise InputError("An ISMRMRD file names its own axes and trajectory. Leave those settings out.")
        return read_ismrmrd(container.path, raw, stack)

    likely = [key for key, array in arrays.items() if array.dtype.kind == "c" and len(array.shape) > 1]
    likely = [key for key in likely if key.lower() not in _REFERENCES] or likely
    named = [key for name in _NAMES for key in likely or arrays if key.lower() == name]
    array = selection.array(arrays, named[:1] or likely or list(arrays), container.path)
    if array.dtype.kind != "c" and not ("r" in selection.axes if selection.axes else array.shape[-1:] == (2,)):
        raise InputError(
            f"{array.name} holds {array.dtype}, and k-space is complex. If an axis has the real and the imaginary "
            "parts, name it r in scan.axes. A magnitude image cannot be reconstructed again."
        )
    beside = {key: other for key, other in arrays.items() if other is not array}
    found = (
        key
        for key, other in beside.items()
        if key.lower() in _TRAJECTORIES and math.prod(other.shape) >= max(array.shape)
    )
    if (trajectory := next(found, None) if trajectory is None else trajectory) is not None:
        return _off_grid(array, selection.axes, container.files, trajectory, beside, stack)
    fastmri = container.format == "hdf5" and array is arrays.get("kspace")
    usual = {3: "syx", 4: "scyx"}.get(len(array.shape)) if fastmri and _has_slices(array, arrays) else None
    kspace = _arranged(array, selection.axes or usual, container.files)
    kspace.beside = beside
    if references := [key for key in beside if key.lower() in _REFERENCES and beside[key].dtype.kind == "c"]:
        kspace.reference = open_beside(references[0], "calibration", kspace, stack)
    if fastmri and "ismrmrd_header" in arrays:
        header = np.asarray(arrays["ismrmrd_header"].read()).item()
        encoding = parse_encoding(header, container.path)
        return replace(kspace, shown=encoding.shown, spacing=encoding.spacing)  # its rows are the readout
    return kspace


def _off_grid(
    array: Stored, axes: str | None, files: list[Path], name: Named, beside: dict[str, Stored], stack: ExitStack
) -> KSpace:
    """Spokes take the place of rows, and their samples that of columns."""
    size = None
    if str(name) in beside:
        points = beside[str(name)].read()
    elif _is_bart(path := Path(str(name)).expanduser()):  # in cycles per field of view
        stored, own = _bart_array(path)
        points, files = stored.read().real.reshape(stored.shape[:3], order="F").T, [*files, *own]
        if points[..., 2:].any() or math.prod(stored.shape[3:]) > 1:
            raise InputError(f"{path} is a 3D trajectory, or differs between frames. One 2D trajectory can be read.")
        size = 2 * math.ceil(np.abs(points).max() - 0.51)
        points = points[..., :2] / size
    else:
        container = open_container(path, stack)
        points, files = Selection().array(container.arrays, list(container.arrays), path).read(), [*files, path]
    points = np.stack([points.imag, points.real], -1) if np.iscomplexobj(points) else points  # kx + i ky
    if points.ndim != 3 or points.shape[-1] != 2:
        raise InputError(f"The trajectory {name} is {points.shape}. It must be (spokes, samples, 2), or kx + i ky.")
    points = points.swapaxes(0, 1) if points.shape[0] > points.shape[1] and str(name) in beside else points  # MATLAB's
    sides = [side for side in array.shape if side > 1]
    if not axes and len(sides) <= 4:
        for layout in ("yx", "xy", "cyx", "xyc", "yxc", "scyx", "xycs"):
            if len(layout) == len(sides) and tuple(sides[layout.index(axis)] for axis in "yx") == points.shape[:2]:
                axes = axes or layout
    kspace = _arranged(array, axes or "cyx", files, least=1)
    if kspace.fetch(0).shape[1:] != points.shape[:2]:
        raise InputError(f"{array.name} is {array.shape}, which does not fit a trajectory of {points.shape}.")
    layout = kspace.layout.replace("rows", "spokes").replace("columns", "samples") + f", along the trajectory {name}"
    points = np.ascontiguousarray(points, np.float32)
    return replace(kspace, layout=layout, trajectory=lambda _: points, matrix=(size, size) if size else None)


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


def _arranged(
    array: Stored, axes: str | None, files: list[Path], least: int = _FEWEST, lenient: bool = False
) -> KSpace:
    """Axes of length one need no letter. If `lenient`, the array may lack those of time, echo and slice."""
    long = [axis for axis, side in enumerate(array.shape) if side > 1]
    for letter in "r" * (array.dtype.kind == "c") + "tes" if lenient and axes else "":
        axes = axes.replace(letter, "") if axes and len(axes) > len(long) else axes
    places = list(range(len(array.shape))) if axes and len(axes) == len(array.shape) else long
    sides, guessed = [array.shape[axis] for axis in places], not axes
    if not axes:
        parts = "r" * (array.dtype.kind != "c" and sides[-1:] == [2])
        axes = _with_partitions(array, _guessed_axes(sides[: len(sides) - len(parts)], array.name) + parts, places)
    place, size = dict(zip(axes, places, strict=False)), dict(zip(axes, sides, strict=False))
    fits = len(axes) == len(places) == len(place) and {"y", "x"} <= set(axes) <= _AXES.keys()
    if not fits or size.get("r", 2) != 2 or {"s", "z"} <= set(axes):
        raise InputError(
            f"scan.axes={axes} does not fit {array.name}, of shape {array.shape}. Name each axis by a letter, as in "
            "cyx: y and x for the plane, c for coils, s for slices or z for a third phase encoding, t for time, e for "
            "echoes, and r for the real and the imaginary part."
        )
    if min(size["y"], size["x"]) < least:
        raise InputError(f"{array.name} would have planes of {size['y']} x {size['x']} samples. Check scan.axes.")
    leading = {letter: size[letter] for letter in "tes" if size.get(letter, 1) > 1}
    inner = [letter for letter in "rzcyx" if letter in place]

    def fetch(position: int) -> np.ndarray:
        chosen = dict(
            zip((place[letter] for letter in leading), np.unravel_index(position, [*leading.values(), 1]), strict=False)
        )
        wanted = (
            slice(chosen[axis], chosen[axis] + 1) if axis in chosen else slice(None) for axis in range(len(array.shape))
        )
        values = np.moveaxis(array.read(tuple(wanted)), [place[letter] for letter in inner], range(-len(inner), 0))
        values = values.reshape(size.get("r", 1), -1, size["y"], size["x"])
        return values[0] + 1j * values[1] if "r" in size else values[0]

    layout = ", ".join(f"{size[letter]} {_AXES[letter]}" for letter in axes) + f" (scan.axes={axes})"
    kspace = KSpace(array.name, leading, fetch, layout, list(files), guessed=guessed, axes=axes)
    return _sliced(kspace, size["z"]) if "z" in size else kspace


def _sliced(kspace: KSpace, partitions: int) -> KSpace:
    """A volume's slices: across its partitions if those are all measured, and else across an axis that is."""

    @lru_cache(1)
    def slices(volume: int) -> np.ndarray:
        values = kspace.slice(volume).unflatten(0, (partitions, -1))
        measured = (values != 0).any(1)
        whole = [axis for axis in range(3) if measured.sum() >= 0.98 * measured.any(axis).sum() * measured.shape[axis]]
        if not whole:
            raise InputError(f"{kspace.name} is undersampled along all three axes, so it cannot be cut into slices.")
        axis = (0, 2, 3)[whole[0]]
        images = to_images(values, (axis,)) * measured.any(whole[0], keepdim=True)[:, None]
        return images.transpose(0, 1).movedim(axis or 1, 0).numpy()

    count = len(slices(0))
    layout = kspace.layout + f", cut into {count} slices across a fully measured axis"
    return replace(
        kspace, leading=kspace.leading | {"s": count}, fetch=lambda at: slices(at // count)[at % count], layout=layout
    )


def _guessed_axes(sides: list[int], name: str) -> str:
    """Coils are fewer than samples. They come before the plane in Python, and after it in MATLAB."""
    if not 2 <= len(sides) <= 5:
        raise InputError(f"{name} has the axes {tuple(sides)}. Name them with scan.axes, as in scan.axes=tescyx.")
    if len(sides) >= 4 and max(sides[2:]) < min(sides[:2]):
        raise InputError(f"{name} is {tuple(sides)}. Say which axis has the coils: scan.axes=yxcs or scan.axes=yxsc.")
    return ("cyx", "ycx", "yxc")[sides.index(min(sides))] if len(sides) == 3 else "tscyx"[-len(sides) :]


def _with_partitions(array: Stored, axes: str, places: list[int]) -> str:
    """Slices and coils are about equally bright. Along a third phase encoding, the middle outshines the rest."""
    if not axes.startswith("scyx") or math.prod(array.shape) > 2**27:
        return axes
    middle = [
        slice(side // 2 - 1, side // 2 + 2) if axis in places[2:4] else slice(None)
        for axis, side in enumerate(array.shape)
    ]
    energy = np.square(np.abs(array.read(tuple(middle))).astype(float)).reshape(
        *(array.shape[axis] for axis in places[:2]), -1
    )
    for profile, letters in ((energy.sum((0, 2)), "cz"), (energy.sum((1, 2)), "zc")):
        if len(profile) >= 8 and abs(profile.argmax() - len(profile) // 2) <= 1 and profile.max() > 0.4 * profile.sum():
            return letters + axes[2:]
    return axes


def _bart_array(path: Path) -> tuple[Stored, list[Path]]:
    """With at least five axes, in BART's order."""
    stem = path.with_suffix("") if path.suffix.lower() in (".cfl", ".hdr") else path
    values, header = Path(f"{stem}.cfl"), Path(f"{stem}.hdr")
    with reading(header):
        lines = read_text(header).splitlines()
        shape = tuple(map(int, next(line for line in lines if not line.startswith("#")).split()))
    shape += (1,) * (4 - len(shape))
    with reading(values):
        if values.stat().st_size != 8 * math.prod(shape):
            raise InputError(f"{values} is truncated, or does not belong to {header}, which declares {shape}.")
    array = mapped(str(values), values, (math.prod(shape[4:]), *shape[3::-1]), np.dtype("<c8")).transposed()
    return array, [values, header]


def _bart(path: Path, selection: Selection, trajectory: Named, stack: ExitStack) -> KSpace:
    """BART's axes are the readout, two phase encodings, the coils, and then others."""
    array, files = _bart_array(path)
    values, shape = files[0], array.shape
    plane = tuple(side for side in shape[:3] if side > 1)
    flat = mapped(str(values), values, (*plane, *shape[3:])[::-1], array.dtype).transposed()
    if trajectory is not None or (beside := values.with_stem(f"{values.stem}_traj")).exists():
        return _off_grid(flat, selection.axes or "xycs", files, beside if trajectory is None else trajectory, {}, stack)
    if selection.axes:
        return _arranged(array, selection.axes, files)
    if len(plane) == 3:  # a volume: the readout is whole, so it can be cut into slices
        if shape[4] > 1:
            raise InputError(f"{values} holds several volumes, {shape}. Cut one out with bart slice.")
        array = in_memory(array.name, to_images(torch.from_numpy(array.read()[..., 0]), (0,)).numpy())
        return _arranged(array, "syxc", files)
    return _arranged(flat, "yxcs", files)

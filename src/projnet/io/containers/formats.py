"""Open a file of any supported format as a flat table of named arrays. The content decides the format."""

import math
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from projnet.errors import InputError
from projnet.io.containers.detectors import open_txrm
from projnet.io.containers.folders import OPENERS, is_pattern, open_folder
from projnet.io.containers.frames import tiff_stacks
from projnet.io.containers.numpy_files import open_npy, open_npz
from projnet.io.containers.packed import scratch_copy
from projnet.io.containers.stored import Index, Stored, check_declared, in_memory, quietly, reading

_HDF5 = b"\x89HDF\r\n\x1a\n"
_STARTS = {
    "npy": (b"\x93NUMPY",),
    "npz": (b"PK",),
    "tiff": (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
    "fits": (b"SIMPLE  =",),
    "png": (b"\x89PNG",),
    "txrm": (b"\xd0\xcf\x11\xe0",),
}
_MAX_ENTRIES = 100_000


@dataclass
class Container:
    path: Path
    format: str  # npy | npz | mat | hdf5 | tiff | mrc | fits | edf | png | txrm | folder
    arrays: dict[str, Stored] = field(default_factory=dict)  # by path inside the file, such as exchange/data
    files: list[Path] = field(default_factory=list)  # every file that the values come from
    broken: list[str] = field(default_factory=list)  # links that lead nowhere
    others: list[Path] = field(default_factory=list)  # what a folder holds besides its frames


def detect_format(path: Path) -> str | None:
    if path.is_dir() or is_pattern(path):
        return "folder"
    with reading(path), path.open("rb") as stream:
        head = stream.read(4104)
    if kind := next((kind for kind, starts in _STARTS.items() if head.startswith(starts)), None):
        return kind
    if any(head.startswith(_HDF5, offset) for offset in (0, 512, 1024, 2048, 4096)):
        return "hdf5"
    if head.lstrip().startswith(b"{") and b"Dim_1" in head:
        return "edf"
    if head[208:212] == b"MAP " or (len(head) > 1024 and path.suffix.lower() in (".mrc", ".mrcs", ".st", ".ali")):
        return "mrc"
    return "mat" if head.startswith(b"MATLAB") else None


def open_container(path: Path | np.ndarray, stack: ExitStack) -> Container:
    """List the arrays of a file or of a folder of frames. They can be read until `stack` closes."""
    if isinstance(path, np.ndarray):
        return Container(Path("The array"), "npy", {"": in_memory("The array", path)})
    kind = detect_format(path)
    if kind is None:
        state = "is empty" if path.stat().st_size == 0 else "is damaged or of a format that projnet does not read"
        raise InputError(
            f"{path} {state}. Scans may be .npy, .npz, TIFF, HDF5, MAT (v5 or later), MRC, FITS, EDF, PNG or TXRM."
        )
    container = Container(path, kind, files=[path])
    with reading(path), quietly():
        if kind == "folder":
            container.arrays, container.others = open_folder(path)
            files = sorted(file for array in container.arrays.values() for file in array.attributes["files"])
            container.files = [path, *files] if path.is_dir() else files
        elif kind == "tiff":
            container.arrays, container.files = tiff_stacks(path)
        elif kind == "npz":
            container.arrays = open_npz(path)
            stack.callback(scratch_copy.cache_clear)
        elif kind == "txrm":
            container.arrays = open_txrm(path, stack)
        elif kind in ("mat", "hdf5"):
            (_mat if kind == "mat" else _hdf5)(container, stack)
        else:
            container.arrays[""] = OPENERS.get(kind, open_npy)(path)
    return container


def _mat(container: Container, stack: ExitStack) -> None:
    from scipy.io import loadmat, whosmat

    def add(key: str, value: object) -> None:
        if isinstance(value, dict):
            for name, item in value.items():
                add(f"{key}/{name}", item)
        elif isinstance(value, np.ndarray | np.generic | str | int | float):
            container.arrays[key] = in_memory(f"{container.path} ({key})", value)

    stream = stack.enter_context(container.path.open("rb"))
    # Some data sets come with their whole system matrix, which is sparse and of no use here.
    variables = {name: shape for name, shape, kind in whosmat(stream) if kind != "sparse"}
    for shape in variables.values():
        check_declared(container.path, shape)
    for name, value in loadmat(stream, variable_names=list(variables), simplify_cells=True).items():
        if name in variables:
            add(name, value)


def _hdf5(container: Container, stack: ExitStack) -> None:
    import h5py

    def walk(group: h5py.Group, prefix: str, parents: tuple[h5py.Group, ...]) -> Iterator[tuple[str, h5py.Dataset]]:
        # h5py's own visitor skips the soft and external links that NeXus files are made of.
        for name in group:
            item = group.get(name)
            if item is None:
                container.broken.append(prefix + name)
            elif isinstance(item, h5py.Group) and item not in parents and not name.startswith("#"):
                yield from walk(item, f"{prefix}{name}/", (*parents, item))
            elif isinstance(item, h5py.Dataset) and item.shape is not None:
                yield prefix + name, item

    root = stack.enter_context(h5py.File(container.path, "r"))
    with container.path.open("rb") as stream:
        matlab = stream.read(6) == b"MATLAB"
    for key, dataset in walk(root, "", (root["/"],)):
        if len(container.arrays) == _MAX_ENTRIES:
            raise InputError(f"{container.path} has over {_MAX_ENTRIES:,} data sets. Copy the scan to its own file.")
        array = _dataset(f"{container.path} ({key})", dataset, container.files)
        if matlab or "MATLAB_class" in array.attributes:
            container.format, array = "mat", array.transposed()
        container.arrays[key] = array


def _dataset(name: str, dataset: Any, files: list[Path]) -> Stored:
    home = Path(dataset.file.filename)
    linked = [source.file_name for source in dataset.virtual_sources()] if dataset.is_virtual else []
    linked += [entry[0] for entry in dataset.external or []]
    sources = [home, *(home.parent / file for file in linked if file != ".")]
    # HDF5 looks beside the main file when an absolute path is stale.
    sources = [file if file.exists() else home.parent / file.name for file in sources]
    missing = [file for file in sources if not file.exists()]
    files.extend(file for file in dict.fromkeys(sources) if file not in files and file not in missing)

    @cache
    def is_written() -> bool:
        if not dataset.chunks:
            return bool(linked or dataset.id.get_storage_size())
        counts = (-(-n // chunk) for n, chunk in zip(dataset.shape, dataset.chunks, strict=True))
        return bool(dataset.id.get_num_chunks() >= math.prod(counts))

    def fetch(index: Index) -> Any:
        # In both cases HDF5 would hand back zeros without a word.
        if missing:
            raise InputError(f"{name} takes its values from {missing[0]}, which is missing.")
        if not is_written():
            raise InputError(f"{name} declares {dataset.shape} values, but not all were written. Was the scan aborted?")
        try:
            return dataset[index]
        except OSError:
            _check_filters(name, dataset)
            raise

    compressed = dataset.chunks and dataset.id.get_create_plist().get_nfilters()
    attributes = {key: dataset.attrs[key] for key in ("units", "unit", "axes", "MATLAB_class") if key in dataset.attrs}
    return Stored(name, dataset.shape, dataset.dtype, fetch, dataset.chunks if compressed else None, attributes)


def _check_filters(name: str, dataset: Any) -> None:
    from h5py import h5z

    properties = dataset.id.get_create_plist()
    for code, *_ in map(properties.get_filter, range(properties.get_nfilters())):
        if not h5z.filter_avail(code):
            raise InputError(
                f"{name} is compressed with HDF5 filter {code}, which is not installed. Set HDF5_PLUGIN_PATH to a "
                "folder that has it, such as that of the hdf5plugin package, or save the scan with gzip."
            )

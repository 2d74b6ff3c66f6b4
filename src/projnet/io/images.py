"""Find the CT slices in a file or a folder, and read them."""

import logging
import os
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np
from natsort import natsort_key

from projnet.errors import InputError
from projnet.io import arrays
from projnet.io.containers.stored import quietly, reading
from projnet.io.slices import NotAnImage, Slice
from projnet.limits import MAX_ELEMENTS

log = logging.getLogger(__name__)

_FORMATS = "DICOM, NIfTI, NumPy, TIFF or PNG"
_MASK = r"(seg|segmentation|mask|label)s?(tr|ts)?"


def read_images(path: str | os.PathLike[str]) -> np.ndarray:
    """Read images as they are stored: nothing is resampled or clipped. What is skipped is logged.

    Args:
        path: a DICOM, NIfTI, NumPy, TIFF or PNG file, or a folder of them whose slices have one size.

    Returns:
        (slices, rows, columns) in float32, in HU where the file has them. A DICOM series is in its spatial order.
    """
    path = Path(path).expanduser()
    slices = find_slices(path, list_files(path))
    first = slices[0]
    if other := next((item for item in slices if item.shape != first.shape), None):
        raise InputError(
            f"{path} holds slices of different sizes: {first.shape} in {first.path} and {other.shape} in {other.path}. "
            "Read one series or file at a time."
        )
    if len(slices) * first.shape[0] * first.shape[1] > MAX_ELEMENTS:
        raise InputError(
            f"{path} holds {len(slices)} slices of {first.shape}, past the limit of {MAX_ELEMENTS} values in memory. "
            "Read a part of it, or pass it as data.root, which reads one slice at a time."
        )
    if (series := len({item.series for item in slices})) > 1:
        log.warning("%s holds %d series; they follow one another in the result.", path, series)
    images = np.empty((len(slices), *first.shape), np.float32)
    for image, item in zip(images, slices, strict=True):
        image[:] = item.read()
    return images


def list_files(path: Path) -> list[Path]:
    """The file `path`, or all that is not hidden below the folder `path`, with 2 before 10. Follows links."""
    with reading(path):
        if not path.exists():
            raise InputError(f"{path} does not exist. Give a folder or a file of {_FORMATS} images.")
    if path.name.upper() == "DICOMDIR":  # it stands for its disc
        path = path.parent
    return list(_walk(path, ())) if path.is_dir() else [path]


def find_slices(path: Path, files: Sequence[Path], any_modality: bool = False) -> list[Slice]:
    """The slices in `files`, which lie in `path`, from their headers. Each DICOM series is in its spatial order."""
    skipped: dict[str, list[Path]] = defaultdict(list)
    slices = []
    readers = {file: reader for file in files if (reader := _reader(file))}
    if len(readers) > 5000:
        log.info("Reading the headers of %d files in %s.", len(readers), path)
    extras = _extras(readers)
    for file, reader in readers.items():
        if file in extras:
            skipped[extras[file]].append(file)
            continue
        try:
            with reading(file), quietly():
                ct_only = file != path and not any_modality
                slices += _index_dicom(file, ct_only) if reader is _index_dicom else reader(file)
        except NotAnImage as error:
            skipped[str(error)].append(file)
    if any(not item.oddity for item in slices):
        for item in slices:
            if item.oddity:
                skipped[item.oddity].append(item.path)
        slices = [item for item in slices if not item.oddity]
    if not slices:
        reasons = "; ".join(f"{found[0].name} is {reason}" for reason, found in list(skipped.items())[:3])
        reasons = reasons or (f"{files[0].name} is not one" if files else "the folder is empty")
        raise InputError(f"{path} holds no {'' if any_modality else 'CT '}images ({reasons}). Give {_FORMATS} files.")

    notices: dict[str, list[Path]] = defaultdict(list)
    for item in slices:
        if item.oddity or item.notice:
            notices["; ".join(filter(None, [item.oddity, item.notice]))].append(item.path)
    for reason, found in skipped.items():
        log.warning("Skipped %s: %s.", _some(found), reason)
    for notice, found in notices.items():
        log.warning("Using %s: %s.", _some(found), notice)
    return _in_order(slices)


def _walk(folder: Path, above: tuple[Path, ...]) -> Iterator[Path]:
    if (real := folder.resolve()) in above:  # a link back up
        return
    with reading(folder), os.scandir(folder) as listing:
        entries = [entry for entry in listing if not entry.name.startswith((".", "__MACOSX"))]
        kinds = [(each.name, each.is_dir()) for each in entries if each.is_dir() or each.is_file() or each.is_symlink()]
    for name, is_folder in sorted(kinds, key=lambda kind: _natural(kind[0])):
        yield from _walk(folder / name, (*above, real)) if is_folder else [folder / name]


def _natural(name: str) -> tuple[object, str]:
    # Stored fingerprints depend on accented letters sorting by their code. As raw bytes, natsort leaves them alone.
    raw = re.sub(r"\D+", lambda part: os.fsencode(part[0]).decode("ascii", "surrogateescape"), name.lower())
    return natsort_key(raw), name


def _reader(file: Path) -> Callable[[Path], list[Slice]] | None:
    name = file.name.lower()
    for suffixes, reader in (
        ((".dcm", ".dicom", ".ima"), _index_dicom),
        ((".nii", ".nii.gz"), _index_nifti),
        ((".npy",), arrays.index_npy),
        ((".npz",), arrays.index_npz),
        ((".tif", ".tiff"), arrays.index_tiff),
        ((".png",), arrays.index_png),
    ):
        if name.endswith(suffixes):
            return reader
    with reading(file), file.open("rb") as stream:
        head = stream.read(132)
    # Without a preamble, DICOM starts with one of the first tags of group 2 or 8, in either byte order.
    bare = re.match(rb"([\x02\x08]\0[\0-\x18]\0|\0\x08\0[\0-\x18])([A-Z]{2}|.\0\0\0)", head, re.DOTALL)
    return _index_dicom if head[128:] == b"DICM" or bare else None


def _index_dicom(file: Path, ct_only: bool = True) -> list[Slice]:
    from projnet.io import dicom

    return dicom.index(file, ct_only)


def _index_nifti(file: Path) -> list[Slice]:
    from projnet.io import nifti

    return nifti.index(file)


def _extras(readers: dict[Path, Callable[[Path], list[Slice]]]) -> dict[Path, str]:
    """The image files that come with CT images without being any, and what each is."""
    discs = {file.parent for file in readers if file.name.upper() == "DICOMDIR"}
    volumes = (file for file, reader in readers.items() if reader is not arrays.index_png)
    originals = {file.with_name(Path(file.name.removesuffix(".gz")).stem) for file in volumes}
    originals |= readers.keys()  # volume.tif.png
    extras = {}
    for file, reader in readers.items():
        if reader is _index_dicom:
            continue
        if discs.intersection(file.parents):
            extras[file] = "part of a DICOM disc's viewer"
        elif reader is arrays.index_png and file.parent / re.sub(r"[._-]preview$", "", file.stem) in originals:
            extras[file] = "a preview of another file"
        elif re.search(rf"(?<![a-z]){_MASK}(?![a-z])", file.name.lower()) or re.fullmatch(
            _MASK, file.parent.name.lower()
        ):
            extras[file] = "a segmentation, by its name"
    return extras if len(extras) < len(readers) else {}


def _in_order(slices: list[Slice]) -> list[Slice]:
    """Sort each DICOM series by position, in the direction in which it is numbered."""
    groups: dict[tuple[str, str | Path], list[Slice]] = defaultdict(list)
    for item in slices:
        groups[item.patient, item.series or (item.path.parent if item.format == "DICOM" else item.path)].append(item)
    for group in groups.values():
        positions = {item.position for item in group}
        if len(positions) == len(group) and None not in positions:
            group.sort(key=lambda item: item.position or 0.0)
            if group[0].number > group[-1].number:
                group.reverse()
        else:  # frames of one file, or several passes over the same positions
            folders = {folder: rank for rank, folder in enumerate(dict.fromkeys(item.path.parent for item in group))}
            group.sort(key=lambda item: (folders[item.path.parent], item.number))
    return [item for group in groups.values() for item in group]


def _some(files: list[Path]) -> str:
    others = len(set(files)) - 1
    return f"{files[0]} and {others} more" if others else str(files[0])

"""Fully sampled k-space as true images, for training and scoring."""

from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from projnet.datasets.catalog import split_folders
from projnet.datasets.sources import evenly_spaced
from projnet.datasets.splits import DataSettings
from projnet.errors import InputError
from projnet.io.containers.numpy_files import open_npy
from projnet.io.images import list_files
from projnet.problems.mri.fourier import centred, root_sum_of_squares, to_images
from projnet.problems.mri.kspace import check_kspace, sampled_in
from projnet.problems.mri.kspace_files import open_kspace
from projnet.problems.mri.simulation import resampled
from projnet.problems.selection import Selection
from projnet.seeding import generator

_SUFFIXES = (".h5", ".hdf5", ".mrd", ".cfl", ".mat")


@dataclass(frozen=True)
class CoilSet:
    """One slice's complex coil images."""

    name: str
    path: Path
    position: int

    def image(self, size: int) -> np.ndarray:
        """(coils, size, size). K-space is cut to that size, so the field of view stays whole."""
        with ExitStack() as stack:
            kspace = open_kspace(self.path, Selection(), stack)
            values = kspace.slice(self.position)
        if kspace.trajectory:
            raise InputError(
                f"{self.path} is not Cartesian. Training and scoring need fully sampled, Cartesian k-space."
            )
        check_kspace(values, kspace.name)
        sampled = sampled_in(values)
        for used in (sampled.any(0), sampled.any(1)):  # zeros around the measured block are padding
            if used.nonzero().diff(dim=0).max() > 1 or sampled.sum() < sampled.any(0).sum() * sampled.any(1).sum():
                raise InputError(f"{self.path} is undersampled. Training and scoring need fully sampled k-space.")
        images = resampled(centred(to_images(values), kspace.shown or values.shape[1:]), size)
        return (images / root_sum_of_squares(images).max()).numpy()


def find_coil_sets(settings: DataSettings, split: str) -> list[CoilSet] | None:
    """The split's slices, or None if the root holds no k-space. Without split folders, each file is a subject."""
    root = Path(str(settings.root)).expanduser().absolute()
    files = [file for file in list_files(root) if _holds_kspace(file)]
    if not files:
        return None
    if folders := split_folders(root):
        files = [file for file in files if split in folders and file.is_relative_to(folders[split])]
    else:
        files.sort(key=lambda file: generator(settings.seed, "split", file.name).random())
        val, test = (
            max(round(fraction * len(files)), fraction > 0)
            for fraction in (settings.val_fraction, settings.test_fraction)
        )
        files = sorted({"val": files[:val], "test": files[val : val + test], "train": files[val + test :]}[split])
    if not files:
        raise InputError(f"{root} has no k-space for {split}. Give it train, val and test folders, or more files.")
    found = []
    for file in files:
        with ExitStack() as stack:
            count = open_kspace(file, Selection(), stack).count
        found += [CoilSet(f"{file.relative_to(root).as_posix()}[{at}]", file, at) for at in range(count)]
    return evenly_spaced(found, settings.limit(split))


def with_coils(images: Tensor, coils: int) -> Tensor:
    """Coil images as so many: their principal components, or with blank ones added."""
    if len(images) > coils:
        flat = images.flatten(1)
        return torch.einsum("cv,crs->vrs", torch.linalg.eigh(flat @ flat.mH).eigenvectors[:, -coils:].conj(), images)
    return torch.cat([images, images.new_zeros(coils - len(images), *images.shape[1:])])


def _holds_kspace(file: Path) -> bool:
    if file.suffix.lower() != ".npy":
        return file.suffix.lower() in _SUFFIXES
    try:
        return open_npy(file).dtype.kind == "c"
    except (ValueError, OSError, EOFError):  # the reader of images will say what is wrong
        return False

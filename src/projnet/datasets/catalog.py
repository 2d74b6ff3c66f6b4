"""The slices under a data root, sorted into train, val and test."""

import logging
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

from projnet.datasets.splits import SPLITS, DataSettings
from projnet.datasets.subjects import hold_out, warn_of_overlap
from projnet.errors import InputError
from projnet.io.containers.stored import reading
from projnet.io.images import find_slices, list_files
from projnet.io.slices import Slice

log = logging.getLogger(__name__)

_FOLDERS = {"train": ("train", "training"), "val": ("val", "valid", "validation"), "test": ("test", "testing")}


class Catalog:
    """Headers only. A fault in one split's folder is raised when that split is asked for."""

    def __init__(self, root: Path, files: list[Path], settings: DataSettings) -> None:
        self.root, self._settings = root, settings
        self.scales: dict[str, tuple[float, float]] = {}  # (air, water) by file format, once guessed
        self._splits: dict[str, list[Slice]] = {}
        self._faults: dict[str, str] = {}
        folders = split_folders(root)
        self._ready_made = bool(folders.keys() - {"train"})
        members: dict[Path, list[Path]] = {folder: [] for folder in (root, *folders.values())}
        for file in files:
            top = root.joinpath(*file.parts[len(root.parts) :][:1])
            members[top if top in members else root].append(file)
        if "train" in folders and (stray := next((file for file in members[root] if file.parent != root), None)):
            log.warning("Ignoring what lies outside the train, val and test folders, such as %s.", stray)

        for split, folder in ({"train": root} | folders).items():
            try:
                self._splits[split] = find_slices(folder, members[folder], settings.values == "range")
            except InputError as error:
                lacks_train = folder == root and self._ready_made and not members[root]
                self._faults[split] = f"{root} has no train folder." if lacks_train else str(error)
        warn_of_overlap(root, self._splits)
        # What decides the scale of the values: held-out folders only if nothing else can.
        self.references = [self._splits[split] for split in SPLITS if split in self._splits]

        fractions = {"val": settings.val_fraction} if "val" not in folders else {}
        if not self._ready_made:
            fractions["test"] = settings.test_fraction
        if fractions and "train" in self._splits:
            self._splits |= hold_out(self._splits["train"], settings.group_by, fractions, settings.seed)
        elif fractions and ("train" in folders or not self._ready_made):
            self._faults |= dict.fromkeys(fractions, self._faults["train"])

    def slices(self, split: str) -> list[Slice]:
        """Never empty, except for `val` when no subject can be spared for it."""
        if split in self._faults:
            raise InputError(self._faults[split])
        found = self._splits.get(split, [])
        if found or split == "val":
            return found
        if split == "train":
            raise InputError("data.val_fraction and data.test_fraction leave no subject to train on. Lower them.")
        if self._ready_made:
            raise InputError(f"{self.root} has no test folder. Add one, or score with split=val.")
        if self._settings.test_fraction == 0:
            raise InputError("There is no test split, because data.test_fraction is 0.")
        stand_in = "val" if self._splits["val"] else "train"
        log.warning(
            "%s has too few subjects for a test split, so test repeats %s. Its scores are fair only for a model "
            "that was %s elsewhere.",
            self.root,
            stand_in,
            "tuned" if stand_in == "val" else "trained",
        )
        return self._splits[stand_in]


def open_catalog(settings: DataSettings) -> Catalog:
    """Reads the headers, and logs its notices, once for as long as the files stay the same."""
    root = Path(str(settings.root)).expanduser().absolute()
    files = list_files(root)
    stamps = []
    for file in files:
        with reading(file):
            status = file.stat()
        stamps.append((file, status.st_size, status.st_mtime_ns))
    unlimited = replace(settings, train_limit=None, val_limit=None, test_limit=None)
    return _cached(root, tuple(stamps), tuple(split_folders(root)), unlimited)


@lru_cache(maxsize=1)
def _cached(
    root: Path, stamps: tuple[tuple[Path, int, int], ...], _splits: tuple[str, ...], settings: DataSettings
) -> Catalog:
    return Catalog(root, [file for file, _, _ in stamps], settings)


def split_folders(root: Path) -> dict[str, Path]:
    present = sorted(entry for entry in root.iterdir() if entry.is_dir()) if root.is_dir() else []
    folders = {}
    for split, names in _FOLDERS.items():
        matches = [folder for folder in present if folder.name.lower() in names]
        if len(matches) > 1:
            raise InputError(f"{root} has both {matches[0].name} and {matches[1].name}. Keep one folder for {split}.")
        if matches:
            folders[split] = matches[0]
    return folders

"""The images of a split, from files or generated, as attenuation relative to water on the operator's grid."""

import hashlib
import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Protocol

import numpy as np
import torch

from projnet.datasets.catalog import Catalog, open_catalog
from projnet.datasets.resampling import fit_square
from projnet.datasets.splits import DataSettings, Split
from projnet.datasets.values import SCALES, guess_scale
from projnet.errors import InputError
from projnet.io.containers.stored import reading
from projnet.io.slices import Slice
from projnet.limits import MAX_SIZE, check_range
from projnet.settings import check

log = logging.getLogger(__name__)

Phantom = Callable[[str, str, int, DataSettings], np.ndarray]  # draws an image, given its name, kind and size


@dataclass(frozen=True, slots=True)
class _Stored:
    name: str
    source: Slice
    air: float
    water: float  # NaN, like `air`, for an image that is scaled by its own range

    def attenuation(self) -> np.ndarray:
        if np.isnan(self.water):
            values = self.source.read()
            return (values - values.min()) / (np.ptp(values) or 1)
        return np.maximum((self.source.read() - self.air) / (self.water - self.air), 0)

    def image(self, size: int) -> np.ndarray:
        return fit_square(self.attenuation(), size, self.source.spacing)


@dataclass(frozen=True, slots=True)
class _Generated:
    name: str
    kind: str
    settings: DataSettings
    draw: Phantom

    def image(self, size: int) -> np.ndarray:
        return self.draw(self.name, self.kind, size, self.settings)


class Supplied(Protocol):
    """An image that a problem reads in its own way. It may be complex, and have leading axes."""

    @property
    def name(self) -> str: ...

    @property
    def path(self) -> Path: ...

    def image(self, size: int) -> np.ndarray: ...


class ImageSet:
    """Square images, each read or drawn when it is asked for."""

    def __init__(
        self, items: Sequence[_Stored | _Generated | Supplied], size: int, draw: Callable[..., np.ndarray] | None = None
    ) -> None:
        self._items, self._draw = items, draw
        self.size = size
        self.names = [item.name for item in items]
        self.generated = all(isinstance(item, _Generated) for item in items)  # true of val too, if a root has none

    def __len__(self) -> int:
        return len(self._items)

    def __getitem__(self, index: int) -> torch.Tensor:
        """A (size, size) float32 image of attenuation relative to water."""
        return self.at_size(index, self.size)

    def at_size(self, index: int, size: int) -> torch.Tensor:
        return torch.from_numpy(self._items[index].image(size))

    def __iter__(self) -> Iterator[torch.Tensor]:
        return (self[index] for index in range(len(self)))

    def original(self, index: int) -> torch.Tensor:
        """The image as a square of its own resolution."""
        item = self._items[index]
        return torch.from_numpy(item.image(max(item.source.shape) if isinstance(item, _Stored) else self.size))

    @property
    def files(self) -> list[int]:
        """The indices of the images that come from files."""
        return [index for index, item in enumerate(self._items) if isinstance(item, _Stored)]

    def stored(self, index: int) -> np.ndarray:
        """The image in the shape that its file has."""
        item = self._items[index]
        return item.attenuation() if isinstance(item, _Stored) else item.image(self.size)

    def phantom(self, name: str, kind: str, size: int) -> torch.Tensor:
        """One more generated image, which its name decides."""
        if self._draw is None:
            raise InputError("These images come with no phantoms.")
        return torch.from_numpy(self._draw(name, kind, size))

    @cached_property
    def fingerprint(self) -> str:
        """Changes with the images or their order, but not when their folder moves."""
        digest, previous = hashlib.sha256(), None
        for item in self._items:
            if not isinstance(item, _Stored | _Generated):
                digest.update(item.name.encode("utf-8", "surrogateescape"))
                digest.update(_sample_bytes(item.path) if item.path != previous else b"")
                previous = item.path
                continue
            detail = item.settings.seed if isinstance(item, _Generated) else f"{item.air:.6g} {item.water:.6g}"
            digest.update(f"{item.name}\0{detail}\0".encode("utf-8", "surrogateescape"))
            if isinstance(item, _Stored) and item.source.path != previous:
                previous = item.source.path
                digest.update(_sample_bytes(previous))
        return digest.hexdigest()[:16]


def open_images(settings: DataSettings, split: str, size: int, draw: Phantom) -> ImageSet:
    """The `train`, `val` or `test` images at `size` x `size`."""
    check("split", split, Split)
    check_range("operator.size", size, 1, MAX_SIZE, integer=True)
    items: list[_Stored | _Generated] = []
    if settings.root is not None:
        catalog = open_catalog(settings)
        stored = _stored(catalog, evenly_spaced(catalog.slices(split), settings.limit(split)), settings.values)
        if split == "train":
            _spot_check(stored)
            items = [*stored, *_phantoms(draw, settings, split, settings.extra_phantoms)]
        elif stored:
            items = [*_without_blanks(stored, split)]
        else:
            log.warning(
                "%s has no subject to spare for val, so val is generated phantoms. Add a val folder; or, if the files "
                "show different subjects, set data.group_by=series, folder or file.",
                catalog.root,
            )
    chosen = items or evenly_spaced(_phantoms(draw, settings, split, settings.phantoms(split)), settings.limit(split))
    return ImageSet(chosen, size, partial(_drawn, draw, settings))


def _drawn(draw: Phantom, settings: DataSettings, name: str, kind: str, size: int) -> np.ndarray:
    """A function of its own, so that a set can be pickled."""
    return draw(name, kind, size, settings)


def evenly_spaced(items: list, count: int | None) -> list:
    """The middle item of each of `count` equal parts."""
    if count is None or count >= len(items):
        return items
    return [items[(2 * part + 1) * len(items) // (2 * count)] for part in range(count)]


def _stored(catalog: Catalog, slices: list[Slice], values: str | Sequence[float]) -> list[_Stored]:
    base = catalog.root if catalog.root.is_dir() else catalog.root.parent
    items = []
    for item in slices:
        if values == "range":
            scale = (np.nan, np.nan)
        elif item.hounsfield:
            scale = SCALES["hu"]
        elif values == "auto":
            scale = _guessed_scale(catalog, item.format)
        else:
            scale = SCALES[values] if isinstance(values, str) else (values[0], values[1])
        name = item.path.relative_to(base).as_posix() + ("" if item.frame is None else f"[{item.frame}]")
        items.append(_Stored(name, item, *scale))
    return items


def _spot_check(items: list[_Stored]) -> None:
    """Meet damage and NaN now, not hours into a run, as far as a few seconds of reading can."""
    # DICOM is slow to decode, holds integers, and has had its length checked.
    for is_dicom, pixels in ((True, 2**22), (False, 2**27)):
        slices = [item.source for item in items if (item.source.format == "DICOM") == is_dicom]
        total = sum(item.shape[0] * item.shape[1] for item in slices)
        for item in evenly_spaced(slices, max(1, len(slices) * pixels // max(total, 1))):
            item.read()


def _without_blanks(items: list[_Stored], split: str) -> list[_Stored]:
    """A uniform image, such as the air at a volume's end, has no SNR, and would spoil the mean."""
    kept = [item for item in items if np.ptp(item.attenuation()) > 0]
    if not kept:
        raise InputError(f"All the {split} images, such as {items[0].source.path}, are blank. Check data.values.")
    if len(kept) < len(items):
        log.warning("Left %d blank images out of %s, because they cannot be scored.", len(items) - len(kept), split)
    return kept


def _guessed_scale(catalog: Catalog, kind: str) -> tuple[float, float]:
    """One decision for all the files of a format, whichever split is asked for."""
    if kind not in catalog.scales:
        pools = ([item for item in pool if item.format == kind and not item.hounsfield] for pool in catalog.references)
        catalog.scales[kind] = guess_scale(evenly_spaced(next(filter(None, pools)), 16))
    return catalog.scales[kind]


def _phantoms(draw: Phantom, settings: DataSettings, split: str, count: int) -> list[_Generated]:
    kinds = ("body", "lab") if settings.phantom_kind == "mixed" else (settings.phantom_kind,)
    turns = ((index, kinds[index % len(kinds)]) for index in range(count))
    return [_Generated(f"{split}/{kind}_phantom_{index:04d}", kind, settings, draw) for index, kind in turns]


def _sample_bytes(path: Path, block: int = 65_536, blocks: int = 16) -> bytes:
    """A file of up to 1 MiB whole; of a larger one, blocks from end to end. Then its length."""
    with reading(path), path.open("rb") as file:
        length = path.stat().st_size
        if length <= block * blocks:
            return file.read() + b"%d" % length
        parts = []
        for part in range(blocks):
            file.seek(part * (length - block) // (blocks - 1))
            parts.append(file.read(block))
        return b"".join(parts) + b"%d" % length

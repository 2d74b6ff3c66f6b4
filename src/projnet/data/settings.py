"""Which images make up each split."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from projnet.errors import InputError
from projnet.limits import check_choice, check_range

SPLITS = ("train", "val", "test")
MAX_PHANTOMS = 1_000_000


@dataclass(frozen=True)
class DataSettings:
    """The keys of conf/data/default.yaml."""

    root: str | Path | None = None
    values: str | tuple[float, float] = "auto"
    group_by: str = "auto"
    val_fraction: float = 0.1
    test_fraction: float = 0.1
    seed: int = 0
    train_limit: int | None = None
    val_limit: int | None = None
    test_limit: int | None = None
    phantom_kind: str = "body"
    train_phantoms: int = 256
    val_phantoms: int = 8
    test_phantoms: int = 8
    extra_phantoms: int = 0
    phantom_blur: float = 0.0
    phantom_haze: float = 0.0

    def __post_init__(self) -> None:
        if self.root == "":
            raise InputError("data.root is empty. Give a folder, or leave the key out for generated phantoms.")
        if self.values not in ("auto", "hu", "attenuation"):
            pair: Any = self.values
            if isinstance(pair, str) or not isinstance(pair, Sequence) or len(pair) != 2:
                raise InputError(f"data.values must be auto, hu, attenuation or [AIR,WATER], not {self.values!r}.")
            air, water = pair
            check_range("Air in data.values", air, float("-inf"))
            check_range("Water in data.values", water, air, above=True)
            object.__setattr__(self, "values", (float(air), float(water)))
        check_choice("data.group_by", self.group_by, ("auto", "series", "folder", "file"))
        check_choice("data.phantom_kind", self.phantom_kind, ("body", "lab", "mixed"))
        check_range("data.val_fraction", self.val_fraction, 0, 1)
        check_range("data.test_fraction", self.test_fraction, 0, 1)
        check_range("data.val_fraction + data.test_fraction", self.val_fraction + self.test_fraction, 0, 1)
        check_range("data.seed", self.seed, 0, integer=True)
        check_range("data.extra_phantoms", self.extra_phantoms, 0, MAX_PHANTOMS, integer=True)
        check_range("data.phantom_blur", self.phantom_blur, 0, 100)
        check_range("data.phantom_haze", self.phantom_haze, 0, 1)
        for split in SPLITS:
            check_range(f"data.{split}_phantoms", self.phantoms(split), 1, MAX_PHANTOMS, integer=True)
            if self.limit(split) is not None:
                check_range(f"data.{split}_limit", self.limit(split), 1, integer=True)

    def phantoms(self, split: str) -> int:
        return getattr(self, f"{split}_phantoms")

    def limit(self, split: str) -> int | None:
        return getattr(self, f"{split}_limit")

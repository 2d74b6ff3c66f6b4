"""Which images make up each split."""

from collections.abc import Sequence
from typing import Annotated, Literal, get_args

from annotated_types import Ge, Le, Len

from projnet.errors import InputError
from projnet.settings import Count, Settings, Share, Text, Whole

Split = Literal["train", "val", "test"]
SPLITS = get_args(Split)
Phantoms = Annotated[int, Ge(1), Le(1_000_000)]


class DataSettings(Settings, section="data", conf="data/default.yaml"):
    root: Text | None
    values: Literal["auto", "hu", "attenuation", "range"] | Annotated[Sequence[float], Len(2, 2)]
    group_by: Literal["auto", "series", "folder", "file"]
    val_fraction: Share
    test_fraction: Share
    seed: Whole
    train_limit: Count | None
    val_limit: Count | None
    test_limit: Count | None
    phantom_kind: Literal["body", "lab", "materials", "composites", "machined", "emitters", "mixed"]
    train_phantoms: Phantoms
    val_phantoms: Phantoms
    test_phantoms: Phantoms
    extra_phantoms: Annotated[int, Ge(0), Le(1_000_000)]
    phantom_blur: Annotated[float, Ge(0), Le(100)]
    phantom_haze: Share

    def check_together(self) -> None:
        if self.root == "":
            raise InputError("data.root is empty. Give a folder, or leave the key out for generated phantoms.")
        if not isinstance(self.values, str) and self.values[0] >= self.values[1]:
            raise InputError(f"Water in data.values, [AIR,WATER], must be above air, and {self.values[1]} is not.")
        if self.val_fraction + self.test_fraction > 1:
            raise InputError("data.val_fraction + data.test_fraction must be at most 1.")

    def phantoms(self, split: str) -> int:
        return getattr(self, f"{split}_phantoms")

    def limit(self, split: str) -> int | None:
        return getattr(self, f"{split}_limit")

"""What an evaluation found, as plain values that the tables, figures and report are made from."""

from dataclasses import dataclass, field

import numpy as np

from projnet.evaluation.conditions import Condition
from projnet.evaluation.search import Search

LABELS = {
    "fbp": "FBP",
    "rl": "Richardson-Lucy",
    "tv": "TV",
    "tv_oracle": "TV (oracle)",
    "fbpconv": "FBPconv",
    "rpgd": "RPGD",
}
SCORES = ("snr", "sinogram_snr", "psnr", "ssim")

Row = dict[str, float]  # one slice's scores, time and settings


def label_of(method: str) -> str:
    """Beside the keys of `LABELS`, a method is `rpgd:NAME` for one of several checkpoints, or `own:NAME`."""
    kind, _, name = method.partition(":")
    return name if kind == "own" else f"{LABELS[kind]} {name}".strip()


@dataclass(frozen=True)
class Cell:
    """One method in one condition."""

    rows: dict[int, Row]  # by the slice's index in the test split
    search: Search | None = None
    image: np.ndarray | None = None  # the pictured slice

    def values(self, key: str) -> np.ndarray:
        return np.array([row[key] for row in self.rows.values()], dtype=float)

    def mean(self, key: str) -> float:
        return float(self.values(key).mean())


@dataclass(frozen=True)
class Convergence:
    condition: Condition
    slices: list[int]
    settings: dict[str, float]  # gamma and C
    curves: dict[str, dict[str, np.ndarray]]  # algorithm, then quantity: (iterations, slices), NaN once diverged


@dataclass
class Results:
    names: list[str]  # of the test slices
    shown: dict[str | None, int]  # by group, the pictured slice's index
    cells: dict[Condition, dict[str, Cell]] = field(default_factory=dict)
    ablation: dict[tuple[Condition, int], Cell] = field(default_factory=dict)  # by condition and stage
    convergence: Convergence | None = None
    notes: list[str] = field(default_factory=list)
    truths: dict[Condition, np.ndarray] = field(default_factory=dict)  # the pictured slice, as each one frames it
    absolute_unit: bool = True  # the images are shown in HU

    @property
    def methods(self) -> list[str]:
        return list(next(iter(self.cells.values())))

"""An MRI scan's settings, and the ranges from which training draws them."""

from collections.abc import Sequence
from typing import Annotated, Literal

import numpy as np
from annotated_types import Ge, Le, Len
from torch import Tensor

from projnet.errors import InputError
from projnet.limits import MAX_SIZE
from projnet.problems.mri.encoding import CoilSampling
from projnet.problems.mri.masks import Pattern, make_mask
from projnet.seeding import generator, log_uniform
from projnet.settings import Settings, Share, Text, Whole

Acceleration = Annotated[float, Ge(1), Le(64)]
Coils = Annotated[int, Ge(1), Le(256)]
_DEFAULTS = {"mask": "equispaced", "acceleration": 4, "center_lines": 24, "size": 256, "coils": 8, "fold": 1, "seed": 0}
_MOST_WITHOUT_CENTRE = 4  # acceleration
_FOLDS = (1.05, 1.4)
_PARTIAL = (0.62, 0.88)  # of k-space, in a partial Fourier scan or one padded with zeros


class MRISettings(Settings, section="operator", conf="operator/mri.yaml"):
    """None means not given."""

    problem: Literal["mri"]
    sets: Literal[1, 2] | None
    complex: bool
    mask: Pattern | None
    acceleration: Acceleration | None
    center_lines: Whole | None
    seed: Whole | None
    size: Annotated[int, Ge(16), Le(MAX_SIZE)] | None
    coils: Coils | None
    fold: Annotated[float, Ge(1), Le(2)] | None
    calibration: Text | None
    maps: Text | None
    trajectory: Text | None

    def filled(self) -> "MRISettings":
        return MRISettings(**_DEFAULTS | self.given())

    def pattern(self, shape: tuple[int, ...]) -> Tensor:
        keys = self.filled().given()
        return make_mask(
            keys["mask"], shape, keys["acceleration"], keys["center_lines"], generator(keys["seed"], "mask")
        )

    def build(self) -> CoilSampling:
        """The operator of a simulated scan."""
        keys = self.filled().given()
        for key in keys.keys() & {"calibration", "maps", "trajectory"}:
            raise InputError(f"operator.{key} needs a measured scan, as input=FILE.")
        H = CoilSampling(self.pattern((keys["size"], keys["size"])), keys["coils"], self.sets)
        H.settings = self.filled()
        return H


class Protocols(Settings, section="instrument", conf="variety/mri.yaml"):
    acceleration: Annotated[Sequence[Acceleration], Len(2, 2)]
    center_lines: Annotated[Sequence[Annotated[int, Ge(6)]], Len(2, 2)]
    coils: Annotated[Sequence[Coils], Len(2, 2)]
    single_share: Share
    random_share: Share
    poisson_share: Share
    fold_share: Share
    partial_share: Share
    reference_share: Share = 0.0

    def draw(self, size: int, rng: np.random.Generator) -> CoilSampling:
        if self.reference_share and rng.random() < self.reference_share:
            return self._with_reference(size, rng)
        kind, acceleration = rng.random(), log_uniform(self.acceleration, rng)
        mask = "poisson" if kind < self.poisson_share else "random"
        if kind >= self.poisson_share + self.random_share:
            mask, acceleration = "equispaced", round(acceleration)
        H = MRISettings(
            mask=mask,
            acceleration=acceleration,
            center_lines=round(log_uniform(self.center_lines, rng)),
            seed=int(rng.integers(2**31)),
            size=size,
            coils=1 if rng.random() < self.single_share else round(log_uniform(self.coils, rng)),
            fold=rng.uniform(*_FOLDS) if rng.random() < self.fold_share else 1,
        ).build()
        if rng.random() < self.partial_share:
            lines = H.sampled if rng.random() < 0.3 else H.sampled.T
            missing = round(size * (1 - rng.uniform(*_PARTIAL)))
            before = rng.choice([missing, missing // 2])
            lines[:before] = lines[size - (missing - before) :] = False
        return H

    def _with_reference(self, size: int, rng: np.random.Generator) -> CoilSampling:
        """Even lines through the centre too, which coils alone must unfold, so few are left out."""
        coils = round(log_uniform(self.coils, rng))
        step = int(rng.integers(2, min(max(coils // 2, 2), _MOST_WITHOUT_CENTRE) + 1))
        H = MRISettings(acceleration=step, center_lines=0, size=size, coils=coils).build()
        H.sampled = H.sampled.roll(int(rng.integers(step)), 1)
        H.reference_lines = round(log_uniform(self.center_lines, rng))
        return H

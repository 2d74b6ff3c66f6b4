"""The numbers that were tuned for a model, which say how RPGD runs with it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Annotated, Any, Self

import torch
from annotated_types import Len
from torch import Tensor

from projnet.errors import InputError
from projnet.metrics import snr
from projnet.models.conditioning import coverage
from projnet.operators.interface import Operator
from projnet.operators.roughness import estimated_snr
from projnet.settings import Count, NonNegative, Positive, Whole, check
from projnet.tensors import per_item

_BOUNDS: dict[str, Any] = {"usual": Count, "most": Count, "dense": Count, "sparse": NonNegative, "voxels": NonNegative}
_BOUNDS |= dict.fromkeys(("head_start", "arc_head_start", "settling"), Whole)
_BOUNDS |= {"in_volume": Annotated[Sequence[Count], Len(2, 2)]}


@dataclass(frozen=True)
class Ramp:
    """A value that goes from `noisy` to `clean` between two SNRs of the measurements."""

    noisy_db: float
    clean_db: float
    noisy: float
    clean: float

    def __call__(self, snr_db: Tensor) -> Tensor:
        cleanness = ((snr_db - self.noisy_db) / (self.clean_db - self.noisy_db)).clamp(0, 1)
        return self.noisy + (self.clean - self.noisy) * cleanness.nan_to_num(1)  # a blank measurement gives 0 / 0


@dataclass(frozen=True)
class IterationRule:
    """How a conditioned network's run goes, given what the scan covers. The defaults were tuned on CT's `val`.

    A run may start warm, from TV. Its iterations move freely, but for the last few, which damp alpha and so average
    the network's orientations. docs/algorithm.md has the formulas.
    """

    usual: int = 10  # iterations
    most: int = 40
    missing: float = 0.15  # a scan that lacks this fraction of the low frequencies gets the most
    sparse: float = 0.15  # a scan with less fine coverage than this gets more iterations,
    side: int = 512  # by as many times as its image is narrower than this
    head_start: int = 16  # iterations of TV in a volume's warm start
    arc_head_start: int = 100  # likewise for an image that lacks low frequencies
    head_start_weight: float = 0.3  # that TV's weight, relative to its first guess
    voxels: int = 50_000_000  # a volume's iterations take in about so many voxels together,
    in_volume: Sequence[int] = (3, 18)  # but their number stays within these bounds
    settling: int = 4  # damped iterations
    free_C: float = 2.0
    settling_C: float = 0.6
    dense: int = 3  # iterations, with no warm start, for a tomogram that is at least
    dense_side: int = 768  # so wide, and has at least
    dense_coverage: float = 0.3  # this fine coverage, which half a view for each pixel of its side gives

    @classmethod
    def parse(cls, keys: Mapping[str, Any]) -> Self:
        """From the `passes` section of a training's config."""
        kinds = {field.name: _BOUNDS.get(field.name, Positive) for field in fields(cls)}
        for key in keys.keys() - kinds.keys():
            raise InputError(f"There is no setting passes.{key}. The settings are {', '.join(kinds)}.")
        return cls(**{key: check(f"passes.{key}", value, kinds[key]) for key, value in keys.items()})

    def count(self, H: Operator, device: torch.device) -> int:
        """The iterations for a scan by `H`."""
        if self.is_dense(H, device):
            return self.dense
        fine, lacking = coverage(H, device)[0], self._lacking(H, device)
        usual = self.usual * max(self.side / H.image_shape[-1], 1) if fine < self.sparse else self.usual
        if H.plane:
            usual = min(max(self.voxels / math.prod(H.image_shape), self.in_volume[0]), self.in_volume[1])
            return round(usual * (1 + lacking))
        return round(min(usual + (self.most - usual) * lacking, self.most))

    def tv_iterations(self, H: Operator, device: torch.device) -> int:
        """Of the warm start. TV is quick only with an operator's filter."""
        if H.dual_filter() is None or self.is_dense(H, device):
            return 0
        if H.plane:
            return round(self.head_start * (1 + self._lacking(H, device)))
        return self.arc_head_start if self._lacking(H, device) == 1 else 0

    def is_dense(self, H: Operator, device: torch.device) -> bool:
        """Whether the scan is large and has many views, so that it gets few iterations."""
        return H.image_shape[-1] >= self.dense_side and self.has_many_views(H, device)

    def has_many_views(self, H: Operator, device: torch.device) -> bool:
        """Whether it is a tomogram with about half a view for each pixel of its side, from all directions."""
        filtered = H.dual_filter() is not None
        return filtered and coverage(H, device)[0] >= self.dense_coverage and self._lacking(H, device) < 0.5

    def _lacking(self, H: Operator, device: torch.device) -> float:
        return min(max(1 - coverage(H, device)[1], 0) / self.missing, 1)

    def factors(self, count: int) -> list[float]:
        """C for a run of so many iterations. The last repeats."""
        return [self.free_C] * (min(count, self.most) - 1 - self.settling) + [self.settling_C]


Passes = IterationRule  # its released name


@dataclass(frozen=True)
class Recipe:
    """What `auto` means in RPGD's settings. A checkpoint stores one. The defaults serve an unknown projector.

    Attributes:
        gamma: a number, or "auto" to follow `gamma_ramp`.
        turns: use the self-ensemble.
        finish: end with a gradient step, whose size follows `finish_ramp`.
        guard: end with the data-consistency step.
        guided: the network is conditioned on the step, the noise and the coverage.
        own_operator: it learnt that with a user's operator, and not with one of projnet's.
        problem: the one that it was trained for, or None for any whose images have an absolute unit.
        passes: the rule for the iterations, in place of `C` and `max_iterations`.
        gamma_ramp: gamma by the measurement's SNR. A network that is not told the noise smooths a clean scan too much,
            which a longer step undoes. This ramp and the next were tuned on `val` with the clinical model.
        views_per_pixel: the measurement's rows for each pixel of the image's side at which `gamma_ramp` holds.
        finish_ramp: the last step's size, by the SNR to which the image explains the measurement.
        unrelaxed_move: a conditioned network is shown the last move divided by its alpha. Otherwise its input, and so
            the image at which it settles, changes as alpha shrinks, and late iterates drift.
    """

    gamma: float | str = 2.0
    turns: bool = False
    finish: bool = False
    guard: bool = False
    guided: bool = False
    own_operator: bool = False
    problem: str | None = None
    passes: IterationRule | None = None
    C: float = 0.8
    max_iterations: int = 40
    gamma_ramp: Ramp = Ramp(34.0, 51.0, 0.8, 2.5)
    views_per_pixel: float = 45 / 512
    finish_ramp: Ramp = Ramp(46.0, 59.0, 0.0, 0.85)
    unrelaxed_move: bool = False

    @classmethod
    def from_dict(cls, keys: Mapping[str, Any]) -> Self:
        """The inverse of `dataclasses.asdict`."""
        nested: dict[str, Any] = {name: Ramp(**keys[name]) for name in ("gamma_ramp", "finish_ramp")}
        return cls(**{**keys, **nested, "passes": keys["passes"] and IterationRule.parse(keys["passes"])})

    def names_problem_of(self, H: Operator) -> bool:
        """If so, the network was trained on `H`'s adapted operators, and within its constraints."""
        return self.problem is not None and self.problem == H.problem_name

    def guides(self, H: Operator) -> bool:
        """Whether the network can be conditioned for `H`. Another kind of operator's channels would mislead it."""
        if self.problem:
            return self.guided and self.names_problem_of(H)
        return self.guided and len((H.plane or H).image_shape) == 2 and (H.problem_name is None) == self.own_operator

    def step_sizes(self, gamma: float | str, y: Tensor, H: Operator) -> Tensor:
        """Gamma for each of the measurements `y`: the given number, or for "auto" one that suits their noise."""
        ndim = len(H.measurement_shape)
        gamma = self.gamma if gamma == "auto" and self.passes else gamma
        if gamma != "auto":
            return torch.full(y.shape[:-ndim], float(gamma), dtype=torch.float64, device=y.device)
        density = math.prod((H.plane or H).measurement_shape[-2:-1]) / H.image_shape[-1] / self.views_per_pixel
        return self.gamma_ramp(estimated_snr(y, ndim) - 20 * math.log10(density))

    def finished(self, x: Tensor, y: Tensor, H: Operator) -> Tensor:
        """A batch after the last gradient step. An image without negative values gains none."""
        y = H.completed(y, explained := H(x))
        sizes = per_item(self.finish_ramp(snr(explained.detach(), y.detach(), len(H.measurement_shape))), x)
        stepped = x.addcmul(sizes, H.descent(y - explained, "filtered"))
        if x.is_complex():
            return stepped
        return torch.where(per_item(x.flatten(1).amin(1), x) < 0, stepped, stepped.clamp_min(0))

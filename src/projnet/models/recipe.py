"""The numbers that were tuned for a model, which say how RPGD runs with it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from projnet.metrics import snr
from projnet.models.guidance import coverage
from projnet.operators.interface import Operator
from projnet.solvers.noise_level import estimated_snr
from projnet.tensors import per_item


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
class Passes:
    """A run of fixed length: passes that move freely, then a few that settle, and so average the last orientations."""

    usual: int = 10
    most: int = 40  # for a scan that misses coarse shapes, as a limited arc does
    missing: float = 0.15  # the share of them that it takes to be given the most
    sparse: float = 0.15  # with less fine coverage, more passes still gain
    side: int = 512  # a sparse scan of a smaller image can afford more, in proportion
    # Iterations of TV come first where they get further than passes do for their cost: in a volume, and in a short arc.
    head_start: int = 16
    arc_head_start: int = 100
    head_start_weight: float = 0.3  # of TV's first guess, which is about the best weight on `val` volumes
    voxels: int = 50_000_000  # a volume then gets as many passes as take in so many,
    in_volume: Sequence[int] = (3, 18)  # within these bounds
    settling: int = 4
    free_C: float = 2.0
    settling_C: float = 0.6

    def count(self, H: Operator, device: torch.device) -> int:
        fine, lacking = coverage(H, device)[0], self._lacking(H, device)
        usual = self.usual * max(self.side / H.image_shape[-1], 1) if fine < self.sparse else self.usual
        if H.section:
            usual = min(max(self.voxels / math.prod(H.image_shape), self.in_volume[0]), self.in_volume[1])
            return round(usual * (1 + lacking))
        return round(min(usual + (self.most - usual) * lacking, self.most))

    def tv_iterations(self, H: Operator, device: torch.device) -> int:
        """Of the head start. TV is quick only with an operator's filter."""
        if H.dual_filter() is None:
            return 0
        if H.section:
            return round(self.head_start * (1 + self._lacking(H, device)))
        return self.arc_head_start if self._lacking(H, device) == 1 else 0

    def _lacking(self, H: Operator, device: torch.device) -> float:
        return min(max(1 - coverage(H, device)[1], 0) / self.missing, 1)

    def factors(self, count: int) -> list[float]:
        """C for a run of so many passes."""
        return [self.free_C] * (min(count, self.most) - 1 - self.settling) + [self.settling_C]


@dataclass(frozen=True)
class Recipe:
    """What `auto` means in RPGD's settings. The defaults serve a projector about which nothing is known.

    The ramps serve networks that are not told the noise. They were tuned on `val` with the clinical model.
    """

    gamma: float | str = 2.0  # for `reconstruct` and the commands; "auto" follows `gamma_ramp`
    turns: bool = False
    finish: bool = False
    guard: bool = False
    guided: bool = False  # the network is shown the guides
    own_operator: bool = False  # it learnt to read them with a user's operator, and not with one of projnet's
    problem: str | None = None  # the one that it was trained for, unless its images are attenuation
    passes: Passes | None = None  # in place of the next two
    C: float = 0.8
    max_iterations: int = 40
    # A network trained at gamma = 1 on mixed noise smooths a clean scan too much, which a longer step undoes.
    gamma_ramp: Ramp = Ramp(34.0, 51.0, 0.8, 2.5)
    views_per_pixel: float = 45 / 512  # at which that ramp holds; with more views, noise matters more
    # What a converged image leaves unexplained is noise and lost detail. The smaller it is, the less of it is noise.
    finish_ramp: Ramp = Ramp(46.0, 59.0, 0.0, 0.85)

    def guides(self, H: Operator) -> bool:
        """Whether to show the guides. Another kind of operator's would mislead the network."""
        if self.problem:
            return self.guided and self.problem == H.problem_name
        return self.guided and len((H.section or H).image_shape) == 2 and (H.problem_name is None) == self.own_operator

    def step_sizes(self, gamma: float | str, y: Tensor, H: Operator) -> Tensor:
        """Gamma for each of the measurements `y`: the given number, or for "auto" one that suits their noise."""
        ndim = len(H.measurement_shape)
        gamma = self.gamma if gamma == "auto" and self.passes else gamma
        if gamma != "auto":
            return torch.full(y.shape[:-ndim], float(gamma), dtype=torch.float64, device=y.device)
        density = math.prod((H.section or H).measurement_shape[-2:-1]) / H.image_shape[-1] / self.views_per_pixel
        return self.gamma_ramp(estimated_snr(y, ndim) - 20 * math.log10(density))

    def finished(self, x: Tensor, y: Tensor, H: Operator) -> Tensor:
        """A batch after the last gradient step. An image without negative values gains none."""
        explained = H(x)
        sizes = per_item(self.finish_ramp(snr(explained, y, len(H.measurement_shape))), x)
        stepped = x.addcmul(sizes, H.descent(y - explained, "filtered"))
        if x.is_complex():
            return stepped
        return torch.where(per_item(x.flatten(1).amin(1), x) < 0, stepped, stepped.clamp_min(0))

"""Training on measured scans, with no true image: the network learns to predict measurements that it was not given.

A fifth of each slice's measurements is kept for validation, and no step sees it. Each run reconstructs a slice from
most of the rest, and its loss is its error on the others.
"""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from projnet.datasets.sources import evenly_spaced
from projnet.errors import InputError
from projnet.methods.held_out import Fold
from projnet.operators.interface import Operator
from projnet.problems.measured import Measurement
from projnet.problems.table import problem_of
from projnet.solvers.rpgd import Iterate
from projnet.tensors import norm
from projnet.training.datamodule import EnsembleData, Loader
from projnet.training.ensembles import ON_POLICY
from projnet.training.on_policy import Origin, Sample, Task
from projnet.training.progress import Progress
from projnet.training.schedule import Schedule

_SLICES, _VALIDATED = 16, 3  # the most that are taken of each scan, and of all those for validation
_BLUR = 0.04  # of the target, as in `Fold.error`. With more, thin walls of generated lattices came out too soft
_LEVEL = 10.0  # the root mean square of a blank image's error, far above the floor of the log loss


def slices_of(scan: Measurement) -> list[tuple[Tensor, Operator]]:
    """Those to train on."""
    if not (found := [(y, H) for y, H in problem_of(scan.operator).samples(scan, _SLICES) if y.any()]):
        raise InputError(f"{scan.name} is blank.")
    return found


class HeldOutBatch(NamedTuple):
    """A rank's part of a validation step. Lightning leaves the contents of a function where they are."""

    folds: Any  # a function that gives a list of one `Fold`, or of none


class ScanData(EnsembleData):
    """In the place of `EnsembleData`, for a `ProjectorModule` that starts from a trained, conditioned network.

    Args:
        scans: what `projnet.load` returned, of which up to 16 slices each are read at once; or pairs (y, H).
        schedule: it must have on_policy as its only ensemble.
        seed: of the slices' order and of their splits.
        iteration_rule: what differs from the defaults of `IterationRule`.
    """

    def __init__(
        self,
        scans: Sequence[Measurement | tuple[Tensor, Operator]],
        schedule: Schedule | None = None,
        seed: int = 0,
        *,
        iteration_rule: Mapping[str, Any] | None = None,
    ) -> None:
        self.slices = [
            each for scan in scans for each in (slices_of(scan) if isinstance(scan, Measurement) else [scan])
        ]
        if len({H.problem_name for _, H in self.slices}) != 1:
            raise InputError("Training needs at least one scan, and all must be of one problem.")
        self._begin(self.slices[0][1], schedule, seed, iteration_rule)
        self.val = evenly_spaced(list(range(len(self.slices))), _VALIDATED)
        self._adapted, self._validation = cache(self._adapt), cache(lambda index: Fold.of(*self._adapted(index)))

    def follow(self, schedule: Schedule, progress: Progress) -> None:
        if schedule.names != [ON_POLICY]:
            raise InputError("Training on a scan needs on_policy as the only ensemble, as experiment=scan has it.")
        self.schedule, self.progress, self.train = schedule, progress, range(schedule.images or len(self.slices))
        self._follow_runs(schedule.batch_size)

    def val_dataloader(self) -> Loader:
        def batch(first: int) -> HeldOutBatch:
            return HeldOutBatch(lambda: list(map(self._validation, self.val[first + self.rank :][:1])))

        starts = range(0, len(self.val), self.ranks)
        return Loader(len(starts), lambda: map(batch, starts))

    def _adapt(self, index: int) -> tuple[Tensor, Operator]:
        y, H = self.slices[index][0].to(self.device), self.slices[index][1]
        inner = None if problem_of(H).absolute_unit else H.adapted(y, True)
        return (inner.y, inner.operator) if inner else (y, H)

    def _draw(self, origins: Sequence[Origin]) -> dict[Origin, Any]:
        return {}  # the slices are in memory

    def _task(self, origin: Origin) -> tuple[Task, np.random.Generator]:
        (rng,) = origin.generators()
        fold = Fold.of(*self._adapted(int(rng.integers(len(self.slices)))), (0, int(rng.integers(1, 5))))
        blank = fold.error(fold.H.adjoint(0 * fold.y))
        gain = _LEVEL * blank.numel() ** 0.5 / float(norm(blank))

        def judge(estimate: Tensor, now: Iterate) -> tuple[Tensor, Sample]:
            error = gain * fold.error(fold.H.constrain(estimate)[0], _BLUR)[None]
            return error.abs().double().square().mean(), Sample(error, torch.zeros_like(error), None)

        return Task(fold.y[None], fold.H, judge), rng

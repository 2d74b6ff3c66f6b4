"""What is trained when. The fields are the keys of conf/schedule/default.yaml, which explains them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, chain
from typing import Any

from projnet.errors import InputError
from projnet.limits import MAX_SIZE, check_choice, check_range
from projnet.training.ensembles import ENSEMBLES
from projnet.training.objective import LOSSES, OPTIMIZERS
from projnet.training.trajectories import MAX_LEAP

_DECAYS = ("linear", "cosine", "log")


@dataclass(frozen=True)
class Stage:
    """A run of epochs on a fixed set of ensembles."""

    number: int  # from 1
    epochs: range  # from 0, counted over the whole training
    ensembles: tuple[str, ...]
    lr: tuple[float, float]  # at the first and the last step
    loss: str
    crops: int
    run_lengths: Sequence[int]
    leap: float = 0.0


@dataclass(frozen=True)
class Schedule:
    """Everything about the optimisation that changes its result."""

    epochs: Sequence[int]
    ensembles: Sequence[Sequence[str]]
    lr: Sequence[Sequence[float]]
    decay: str
    warmup_steps: int
    optimizer: str
    momentum: float
    weight_decay: float
    clip: float | None
    loss: str | Sequence[str]
    batch_size: int
    crop_size: int | None
    crops: int | Sequence[int]
    pool: int
    flips: bool
    images: int | None = None
    averaging: int = 0
    run_lengths: Sequence[int] | Sequence[Sequence[int]] = (4, 8, 12, 20, 36)
    leap: float = 0.0
    clamp: bool = False

    def __post_init__(self) -> None:
        self._check_stages()
        check_choice("schedule.decay", self.decay, _DECAYS)
        check_choice("schedule.optimizer", self.optimizer, OPTIMIZERS)
        check_range("schedule.warmup_steps", self.warmup_steps, 0, integer=True)
        check_range("schedule.averaging", self.averaging, 0, integer=True)
        check_range("schedule.momentum", self.momentum, 0, 0.9999)
        check_range("schedule.weight_decay", self.weight_decay, 0)
        for name in ("batch_size", "pool"):
            check_range(f"schedule.{name}", getattr(self, name), 1, 65_536, integer=True)
        self._check_shared_or_by_stage()
        if self.images is not None:
            check_range("schedule.images", self.images, 1, integer=True)
        if self.clip is not None:
            check_range("schedule.clip", self.clip, 0, above=True)
        if self.crop_size is not None:
            check_range("schedule.crop_size", self.crop_size, 8, MAX_SIZE, integer=True)
        for name in ("flips", "clamp"):
            if not isinstance(getattr(self, name), bool):
                raise InputError(f"schedule.{name} must be true or false, not {getattr(self, name)!r}.")
        check_range("schedule.leap", self.leap, 0, MAX_LEAP)

    def _check_stages(self) -> None:
        if not _is_list(self.epochs):
            raise InputError(f"schedule.epochs must list each stage's epochs, such as [6,2,1], not {self.epochs!r}.")
        for count in self.epochs:
            check_range("Each of schedule.epochs", count, 0, 10**6, integer=True)
        if not self.total_epochs:
            raise InputError("schedule.epochs must give at least one stage an epoch.")
        for key, example in (("ensembles", "[[fbp],[fbp,dynamic]]"), ("lr", "[[1e-3,1e-5],[1e-4,1e-5]]")):
            lists = getattr(self, key)
            if not _is_list(lists) or len(lists) < len(self.epochs) or not all(map(_is_list, lists)):
                raise InputError(
                    f"schedule.{key} needs a list for each of the {len(self.epochs)} stages of schedule.epochs, "
                    f"in the form {example}."
                )
        for names in self.ensembles:
            for name in names:
                check_choice("Each of schedule.ensembles", name, tuple(ENSEMBLES))
        for rates in self.lr:
            if len(rates) != 2:
                raise InputError(f"Each of schedule.lr must be a stage's first and last rate, not {rates!r}.")
            for rate in rates:
                check_range("Each rate in schedule.lr", rate, 0, above=self.decay == "log")

    def _check_shared_or_by_stage(self) -> None:
        for name in ("loss", "crops"):
            if len(self._by_stage(getattr(self, name))) < len(self.epochs):
                raise InputError(
                    f"schedule.{name} must be one value, or one for each of the {len(self.epochs)} stages."
                )
        for loss in self._by_stage(self.loss):
            check_choice("schedule.loss", loss, tuple(LOSSES))
        if len(self._runs) < len(self.epochs) or not all(map(_is_list, self._runs)):
            raise InputError("schedule.run_lengths must be a list, such as [4,20], or such a list for each stage.")
        for name, values in (("crops", self._by_stage(self.crops)), ("run_lengths", chain(*self._runs))):
            for value in values:
                check_range(f"schedule.{name}", value, 1, 65_536, integer=True)

    def _by_stage(self, value: Any) -> Sequence[Any]:
        return value if _is_list(value) else [value] * len(self.epochs)

    @property
    def _runs(self) -> Sequence[Any]:
        nested = _is_list(self.run_lengths) and _is_list(self.run_lengths[0])
        return self.run_lengths if nested else [self.run_lengths] * len(self.epochs)

    @property
    def total_epochs(self) -> int:
        return sum(self.epochs)

    @property
    def names(self) -> list[str]:
        """The ensembles that some epoch uses."""
        return [name for name in ENSEMBLES if any(name in stage.ensembles for stage in self.stages())]

    def stages(self) -> list[Stage]:
        """The stages that have any epochs."""
        spans = [range(end - count, end) for count, end in zip(self.epochs, accumulate(self.epochs), strict=True)]
        losses, crops = self._by_stage(self.loss), self._by_stage(self.crops)
        return [
            Stage(
                i + 1,
                span,
                tuple(self.ensembles[i]),
                (self.lr[i][0], self.lr[i][1]),
                losses[i],
                crops[i],
                self._runs[i],
                self.leap,
            )
            for i, span in enumerate(spans)
            if span
        ]

    def stage(self, epoch: int) -> Stage:
        return next(stage for stage in self.stages() if epoch in stage.epochs)

    def steps(self, epoch: int, images: int) -> int:
        """The optimiser steps in an epoch over a training set of so many images."""
        stage = self.stage(epoch)
        return math.ceil(min(images, self.images or images) * len(stage.ensembles) / self.batch_size) * stage.crops

    def learning_rate(self, epoch: int, step: int, images: int) -> float:
        """The rate at a step of an epoch. It depends on nothing else, so there is no scheduler to save."""
        stage, steps = self.stage(epoch), self.steps(epoch, images)
        done, total = (epoch - stage.epochs.start) * steps + step, len(stage.epochs) * steps
        first, last = stage.lr
        t = done / max(total - 1, 1)
        if self.decay == "cosine":
            t = (1 - math.cos(math.pi * t)) / 2
        rate = first * (last / first) ** t if self.decay == "log" else first + (last - first) * t
        return rate * min(1.0, (done + 1) / (min(self.warmup_steps, total // 10) + 1))


def _is_list(value: object) -> bool:
    return isinstance(value, list | tuple) and len(value) > 0

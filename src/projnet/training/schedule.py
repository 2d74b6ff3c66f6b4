"""What is trained when."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, chain
from typing import Annotated, Any, Literal, Self

from annotated_types import Ge, Le, Len, MinLen

from projnet.compat.synonyms import stored_value
from projnet.errors import InputError
from projnet.limits import MAX_SIZE, check_choice
from projnet.settings import Count, NonNegative, Positive, Settings, Share, Whole
from projnet.training.ensembles import ENSEMBLES, ON_POLICY
from projnet.training.objective import LOSSES
from projnet.training.trajectories import MAX_EXTRAPOLATION

Size = Annotated[int, Ge(1), Le(65_536)]
Sizes = Annotated[Sequence[Size], MinLen(1)]
BY_STAGE = ("epochs", "ensembles", "lr", "run_lengths", "loss", "crops")  # the keys that say what the stages are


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
    extrapolation: float = 0.0


class Schedule(Settings, section="schedule", conf="schedule/default.yaml"):
    """Everything about the optimisation that changes its result."""

    epochs: Sequence[Annotated[int, Ge(0), Le(10**6)]]
    ensembles: Sequence[Annotated[Sequence[str], MinLen(1)]]
    lr: Sequence[Annotated[Sequence[NonNegative], Len(2, 2)]]
    decay: Literal["linear", "cosine", "log"]
    warmup_steps: Whole
    optimizer: Literal["muon", "adamw", "sgd"]
    momentum: Annotated[float, Ge(0), Le(0.9999)]
    weight_decay: NonNegative
    clip: Positive | None
    loss: str | Sequence[str]
    batch_size: Size
    crop_size: Annotated[int, Ge(8), Le(MAX_SIZE)] | None
    crops: Size | Sizes
    pool: Size
    flips: bool
    images: Count | None
    averaging: Whole
    run_lengths: Sizes | Sequence[Sizes]
    leap: Annotated[float, Ge(0), Le(MAX_EXTRAPOLATION)]
    clamp: bool
    head_start: Share
    long_runs: Share
    scanners: Size

    def check_together(self) -> None:
        stored = tuple(tuple(stored_value("schedule.ensembles", name) for name in names) for names in self.ensembles)
        object.__setattr__(self, "ensembles", stored)
        if not self.total_epochs:
            raise InputError("schedule.epochs must give at least one stage an epoch.")
        for key, values in self._by_stage().items():
            if len(values) < len(self.epochs):
                raise InputError(
                    f"schedule.{key} needs an entry for each of the {len(self.epochs)} stages of schedule.epochs."
                )
        for name in chain(*self.ensembles):
            check_choice("Each of schedule.ensembles", name, tuple(ENSEMBLES))
        if any(ON_POLICY in names and set(names) != {ON_POLICY} for names in self.ensembles):
            raise InputError("In schedule.ensembles, on_policy (live) needs a stage to itself.")
        for loss in self._by_stage()["loss"]:
            check_choice("schedule.loss", loss, tuple(LOSSES))
        if self.decay == "log" and not all(chain(*self.lr)):
            raise InputError("With schedule.decay=log, each rate in schedule.lr must be above 0.")

    def _by_stage(self) -> dict[str, Any]:
        """The settings that may differ between stages, each with an entry for every stage."""
        count, nested = len(self.epochs), not self.run_lengths or isinstance(self.run_lengths[0], tuple)
        runs = self.run_lengths if nested else (self.run_lengths,) * count
        keys = {"ensembles": self.ensembles, "lr": self.lr, "run_lengths": runs, "loss": self.loss, "crops": self.crops}
        return {key: value if isinstance(value, tuple) else (value,) * count for key, value in keys.items()}

    @property
    def total_epochs(self) -> int:
        return sum(self.epochs)

    @property
    def peak_rate(self) -> float:
        return max(rate for stage in self.stages() for rate in stage.lr)

    @property
    def names(self) -> list[str]:
        """The ensembles that some epoch uses."""
        return [name for name in ENSEMBLES if any(name in stage.ensembles for stage in self.stages())]

    def stages(self) -> list[Stage]:
        """The stages that have any epochs."""
        spans = [range(end - count, end) for count, end in zip(self.epochs, accumulate(self.epochs), strict=True)]
        settings = self._by_stage().items()
        own = [{key: values[i] for key, values in settings} for i in range(len(spans))]
        return [Stage(i + 1, span, extrapolation=self.leap, **own[i]) for i, span in enumerate(spans) if span]

    def lengthened(self, total_epochs: int) -> Self:
        """With the last stage that has any epochs drawn out to this total."""
        epochs = list(self.epochs)
        epochs[self.stages()[-1].number - 1] += total_epochs - self.total_epochs
        return self.changed(epochs=epochs)

    def extends(self, shorter: Self) -> bool:
        """Whether it has the other's stages, and then more epochs of the last one, or more stages."""
        *first, last = shorter.stages()
        ours = self.stages()[: len(first) + 1]
        if self.total_epochs <= shorter.total_epochs or ours[-1].epochs.stop < last.epochs.stop:
            return False
        return [*ours[:-1], replace(ours[-1], epochs=last.epochs)] == [*first, last]

    def stage(self, epoch: int) -> Stage:
        return next(stage for stage in self.stages() if epoch in stage.epochs)

    def steps(self, epoch: int, images: int) -> int:
        """The batches in an epoch over a training set of so many images."""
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

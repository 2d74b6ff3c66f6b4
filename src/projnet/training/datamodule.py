"""Batches that depend only on (seed, epoch, step), whatever the number of ranks and wherever the run resumed.

An epoch's items are its (image, ensemble) pairs, shuffled and dealt to the slots of the global batch. A slot
keeps a few perturbed items, and crops them in turn. A rank makes only its own slots.
"""

import time
from collections import Counter
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import accumulate, product
from typing import Any, NamedTuple

import numpy as np
import torch
from lightning.pytorch import LightningDataModule, Trainer
from torch import Tensor

from projnet.datasets.sources import ImageSet
from projnet.errors import InputError
from projnet.models.recipe import IterationRule
from projnet.operators import Operator
from projnet.operators.interface import Adapted, visible
from projnet.problems.noise import Noise
from projnet.problems.table import problem_of
from projnet.seeding import generator
from projnet.settings import Whole, check
from projnet.training.augmentation import Augmentation
from projnet.training.ensembles import ON_POLICY
from projnet.training.examples import Checked, example
from projnet.training.on_policy import OnPolicyRuns, Origin, Task, supervised
from projnet.training.pool import Item, Pool
from projnet.training.prefetch import prefetched
from projnet.training.progress import Progress
from projnet.training.sampling import Sampler
from projnet.training.schedule import Schedule
from projnet.training.trajectories import Frozen


class Batch(NamedTuple):
    """One rank's part of a step. It may be empty."""

    inputs: Tensor  # (samples, 1, rows, columns)
    targets: Tensor
    ensembles: tuple[str, ...]  # of each sample
    total: int  # samples in this step over all ranks
    measured: Any = None  # in validation, what the inputs were made of: (samples, *H.measurement_shape)
    adapted: Adapted | None = None  # in validation, if the inputs are images of an adapted operator
    scans: Sequence[tuple[Tensor, Operator]] = ()  # each sample's y and H, for a loss that asks for them


class OnPolicyBatch(NamedTuple):
    """One rank's part of a step of on-policy training. Its images differ in size, and stay with their runs."""

    groups: list[int]
    step: int
    ensembles: tuple[str, ...]
    total: int


@dataclass
class Loader:
    """Knows its length, so that Lightning fetches nothing ahead, and makes nothing until a batch is asked for."""

    length: int
    batches: Callable[[], Iterator[Any]]

    def __len__(self) -> int:
        return self.length

    def __iter__(self) -> Iterator[Any]:
        return self.batches()


class EnsembleData(LightningDataModule):
    """Simulates measurements of true images with `H`, on the rank's device, and makes the ensembles of them.

    Args:
        train, val: any sequences of images (rows, columns), such as a list, a stacked tensor or a Dataset.
            Or of measured pairs (y, x), which get no simulated noise, flips or augmentation.
        H: the operator, on square images.
        noise: of the simulated measurements; by default only the angles' jitter.
        schedule: what the keywords of `Stages` change.
        seed: of the order, the crops and the noise.
        variety: another name for `augmentation`.
        augmentation: what is drawn anew for each sample; by default nothing.
        iteration_rule: for on-policy training, what differs from the defaults of `IterationRule`.
        test_images: like `val`, for `Trainer.test`.
        workers: DataLoader processes that read and augment the images ahead of the steps. They change no result.
    """

    train: Any
    val: Any
    test: Any = None
    workers = 0
    keeps_scans = False  # the loss asks for y and H

    def __init__(
        self,
        train: ImageSet | Sequence[Any],
        val: ImageSet | Sequence[Any],
        H: Operator,
        noise: Noise | None = None,
        schedule: Schedule | None = None,
        seed: int = 0,
        variety: Augmentation | None = None,
        *,
        augmentation: Augmentation | None = None,
        iteration_rule: Mapping[str, Any] | None = None,
        test_images: ImageSet | Sequence[Any] | None = None,
        workers: int = 0,
    ) -> None:
        check_trainable(H)
        if not len(train) or not len(val):
            raise InputError("Training needs at least one image to train on, and one to validate on.")
        self._begin(H, schedule, seed, iteration_rule)
        self.noise, self.variety = noise or Noise(), augmentation or variety or Augmentation()
        self.train, self.val, self.test = (
            images if isinstance(images, ImageSet | None) else Checked(images, H, split)
            for split, images in (("train", train), ("val", val), ("test", test_images))
        )
        self.workers = check("workers", workers, Whole)
        simulates = noise or self.variety != Augmentation()
        if simulates and isinstance(self.train, Checked) and isinstance(train[0], tuple):
            raise InputError("Measured pairs (y, x) are used as they are. Leave out noise and augmentation.")
        parts = self.variety.parts()[1]
        if not isinstance(train, ImageSet) and any(part.folder or part.phantom or part.detail for part in parts):
            raise InputError("variety's folder, phantom and detail need the images of a data.root, not a sequence.")

    def _begin(
        self, H: Operator, schedule: Schedule | None, seed: int, iteration_rule: Mapping[str, Any] | None
    ) -> None:
        """What any source of samples needs."""
        super().__init__()
        self.H, self.seed, self.iteration_rule = H, seed, dict(iteration_rule or {})
        self.noise, self.variety, self.schedule, self.progress = (
            Noise(),
            Augmentation(),
            schedule or Schedule(),
            Progress(),
        )
        self.frozen: Frozen = _no_projector
        self.rank, self.ranks, self.device = 0, 1, torch.device("cpu")
        self.seconds: dict[str, float] = Counter()  # type: ignore[assignment]
        self._limits: tuple[Any, Any] = (1.0, 1.0)  # the Trainer's limit_train_batches and val_check_interval
        self._drawn: dict[Origin, Any] = {}
        self._prefetching: Generator | None = None

    def follow(self, schedule: Schedule, progress: Progress) -> None:
        """Make the batches of this schedule, from where `progress` stands."""
        if self.variety.live_keys and schedule.names != [ON_POLICY]:
            raise InputError(
                f"{self.variety.live_keys[0]} needs on_policy (live) as the only one of schedule.ensembles."
            )
        self.schedule, self.progress = schedule, progress
        self._crop = [min(side, schedule.crop_size or side) for side in self.H.image_shape[-2:]]
        self._sampler = Sampler(self.train, self.H, self.noise, self.variety, schedule.flips)
        shared = problem_of(self.H).absolute_unit and not self.H.calibrates
        self._follow_runs(max(schedule.scanners, self.ranks) if shared else schedule.batch_size)

    def _follow_runs(self, groups: int) -> None:
        """A training keeps the groups that it began with. In one that an earlier release began, each is one sample."""
        progress, size = self.progress, self.schedule.batch_size
        progress.groups = (progress.groups or size) if progress.live else min(groups, size)
        rule = IterationRule.parse(self.iteration_rule)
        self.live = OnPolicyRuns(self._task, self.seed, self.schedule, rule, progress.live, progress.groups)

    def setup(self, stage: str) -> None:
        trainer: Any = self.trainer
        self.rank, self.ranks, self.device = trainer.global_rank, trainer.world_size, trainer.strategy.root_device
        if trainer.overfit_batches:
            raise InputError("overfit_batches cannot work, as batches are drawn anew each epoch. Pass fewer images.")
        trainer.reload_dataloaders_every_n_epochs = 1  # stages differ in length
        self._limits = trainer.limit_train_batches, trainer.val_check_interval

    @property
    def steps(self) -> int:
        """The batches of the running epoch."""
        if self.progress.epoch >= self.schedule.total_epochs:
            return 0
        steps, limit = self.schedule.steps(self.progress.epoch, len(self.train)), self._limits[0]
        return min(steps, limit) if isinstance(limit, int) else int(steps * limit)

    def train_dataloader(self) -> Loader:
        epoch, step, first = self.progress.epoch, self.progress.step, self.progress.global_step
        if self.trainer:  # which would take the rest of a resumed epoch for a whole one
            self.trainer.limit_train_batches, self.trainer.val_check_interval = (1.0, 1.0) if step else self._limits
        if epoch >= self.schedule.total_epochs:
            return Loader(0, lambda: iter(()))
        length = self.steps - step if step else self.schedule.steps(epoch, len(self.train))
        if ON_POLICY in self.schedule.stage(epoch).ensembles:
            return Loader(length, lambda: self._on_policy_batches(range(first, first + length)))
        return Loader(length, lambda: self._train_batches(epoch, step))

    def val_dataloader(self) -> Loader:
        return self._scored("val")

    def test_dataloader(self) -> Loader:
        if self.test is None or not len(self.test):
            raise InputError("Trainer.test needs true images: EnsembleData(train, val, H, test_images=test).")
        return self._scored("test")

    def teardown(self, stage: str = "fit") -> None:
        """End the workers."""
        if self._prefetching is not None:
            self._prefetching.close()
        self._prefetching = None

    def on_exception(self, exception: BaseException) -> None:
        self.teardown()

    def _ahead(self, make: Callable[[Any], Any], keys: Iterable[Any], workers: int) -> Iterator[Any]:
        self.teardown()
        self._prefetching = made = prefetched(make, keys, workers)
        while True:
            with self._timed("reading images"):
                result = next(made, None)
            if result is None:
                return
            yield result

    def _draw(self, origins: Sequence[Origin]) -> dict[Origin, Any]:
        return {origin: self._sampler.draw(origin.generators()) for origin in origins}

    def _task(self, origin: Origin) -> tuple[Task, np.random.Generator]:
        drawn = self._drawn.pop(origin, None) or self._draw([origin])[origin]
        return supervised(*self._sampler.for_network(drawn, self.device)), drawn[0].rng

    def _on_policy_batches(self, steps: range) -> Iterator[OnPolicyBatch]:
        groups = list(range(self.rank, self.live.groups, self.ranks))
        upcoming = ([origin for group in groups if (origin := self.live.upcoming(group, step))] for step in steps)
        # That a run has ended is known one round of the pool before its successor begins.
        ahead = self._ahead(self._draw, upcoming, min(self.workers, self.schedule.pool - 1))
        for step, self._drawn in zip(steps, ahead, strict=False):
            with self._timed("starting runs"):
                for group in groups:
                    self.live.prepare(group, step)
            ensembles = (ON_POLICY,) * sum(map(self.live.samples, groups))
            yield OnPolicyBatch(groups, step, ensembles, self.schedule.batch_size)

    def _train_batches(self, epoch: int, first_step: int) -> Iterator[Batch]:
        stage, slots, turns = self.schedule.stage(epoch), self.schedule.batch_size, self.schedule.pool
        samples = generator(self.seed, "images", epoch).permutation(len(self.train))[: self.schedule.images].tolist()
        items = [(sample, place) for sample in samples for place in range(len(stage.ensembles))]
        items = [items[index] for index in generator(self.seed, "order", epoch).permutation(len(items))]
        batches = [items[start : start + slots] for start in range(0, len(items), slots)]
        done, skipped = divmod(first_step, turns * stage.crops)
        pools = [batches[start : start + turns] for start in range(done * turns, len(batches), turns)]
        mine = ([item for batch in pooled for item in batch[self.rank :: self.ranks]] for pooled in pools)
        for pooled, read in zip(pools, self._ahead(partial(self._items, epoch), mine, self.workers), strict=False):
            with self._timed("perturbing"):
                pool = Pool(read, self.H, self.frozen, stage, self._crop, self.device, self.keeps_scans)
            read.clear()
            ends = [0, *accumulate(len(batch[self.rank :: self.ranks]) for batch in pooled)]
            for crop, turn in list(product(range(stage.crops), range(len(pooled))))[skipped:]:
                own = range(ends[turn], ends[turn + 1])
                (inputs, targets), names = pool.crops(own, crop), tuple(pool.ensembles[own.start : own.stop])
                scans = [pool.scans[index] for index in own if self.keeps_scans]
                yield Batch(inputs, targets, names, len(pooled[turn]), scans=scans)
            skipped = 0
            del pool

    def _items(self, epoch: int, wanted: Sequence[tuple[int, int]]) -> list[Item]:
        items, names = [], self.schedule.stage(epoch).ensembles
        for sample, place in wanted:
            name = names[place]
            key = (epoch, sample, name, names[:place].count(name))  # an ensemble listed twice gives two different draws
            (image, y), rng = example(self.train, sample), generator(self.seed, "crops", *key)
            flipped = [axis for axis in (-2, -1) if rng.random() < 0.5]
            image = image.flip(flipped) if self.schedule.flips and y is None else image
            image, H, noise = self.variety.draw(image, self.H, self.noise, generator(self.seed, "variety", *key))
            items.append(Item(name, image, None if H is self.H else H, noise, y, (self.seed, *key), rng))
        return items

    def _scored(self, split: str) -> Loader:
        # Ranks must take equally many steps. Empty batches even them out, where a sampler would repeat images.
        starts = range(0, max(len(getattr(self, split)), 1), self.ranks)
        return Loader(len(starts), lambda: (self._scored_batch(split, start + self.rank) for start in starts))

    def _scored_batch(self, split: str, sample: int) -> Batch:
        if sample >= len(images := getattr(self, split)):
            nothing = torch.empty(0, 1, *self._crop, dtype=self.H.dtype, device=self.device)
            return Batch(nothing, nothing, (), 0)
        (image, y), H = example(images, sample), self.H
        truth = visible(image.to(self.device), H)
        if y is None:
            truth, H, y = problem_of(H).scene(truth, H, self.noise, generator(self.seed, split, sample))
        y = y.to(self.device)
        inner = H.adapted(y, True)
        direct = inner.operator.fbp(inner.y) if inner else H.fbp(y)
        return Batch(direct[None, None], truth[None, None], ("fbp",), 1, y[None], inner)

    @contextmanager
    def _timed(self, activity: str) -> Iterator[None]:
        """The host's time. It does not wait for a GPU."""
        start = time.perf_counter()
        yield
        self.seconds[activity] += time.perf_counter() - start


def data_of(trainer: Trainer) -> EnsembleData:
    data = getattr(trainer, "datamodule", None)
    if not isinstance(data, EnsembleData):
        raise InputError("A ProjectorModule needs datamodule=EnsembleData(train_images, val_images, H).")
    return data


def check_trainable(H: Operator) -> None:
    if not problem_of(H).absolute_unit:
        if len(set(H.image_shape[-2:])) > 1:
            raise InputError(f"Training needs an operator on square images, not on {H.image_shape}.")
    elif len(H.image_shape) != 2 or len(set(H.image_shape)) > 1 or H.dtype.is_complex:
        raise InputError(f"Training needs an operator on real, square images, not on {H.dtype} {H.image_shape}.")


def _no_projector(images: Tensor) -> Tensor:
    raise RuntimeError("An ensemble that calls the frozen projector must set uses_projector.")

"""Batches that depend only on (seed, epoch, step), whatever the number of ranks and wherever the run resumed.

An epoch's items are its (image, ensemble) pairs, shuffled and dealt to the lanes, one lane for each slot of the global
batch. Perturbing a whole image costs far more than a step on a crop, so a lane keeps a small pool of perturbed items
and crops them in turn. A rank makes only its own lanes.
"""

import math
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

import torch
from lightning.pytorch import LightningDataModule
from torch import Tensor

from projnet.datasets.sources import ImageSet
from projnet.errors import InputError
from projnet.operators import Operator
from projnet.operators.interface import visible
from projnet.problems.noise import Noise
from projnet.seeding import generator
from projnet.training.augmentation import Augmentation
from projnet.training.ensembles import ENSEMBLES, LIVE
from projnet.training.live import LiveRuns, Pass
from projnet.training.progress import Progress
from projnet.training.scenes import Scenes
from projnet.training.schedule import Schedule, Stage
from projnet.training.trajectories import Frozen


class Batch(NamedTuple):
    """One rank's share of a step. It may be empty."""

    inputs: Tensor  # (samples, 1, rows, columns)
    targets: Tensor
    ensembles: tuple[str, ...]  # of each sample
    total: int  # samples in this step over all ranks


class LiveBatch(NamedTuple):
    """One rank's share of a step of the live ensemble, whose images differ in size."""

    passes: list[Pass]
    ensembles: tuple[str, ...]
    total: int


class _Item(NamedTuple):
    ensemble: str
    inputs: Tensor  # (count, rows, columns)
    target: Tensor  # (rows, columns)
    picks: list[list[int]]  # of each crop: which input, top row, left column


@dataclass
class _Loader:
    """Knows its length, so that Lightning fetches nothing ahead, and makes nothing until a batch is asked for."""

    length: int
    batches: Callable[[], Iterator[Batch | LiveBatch]]

    def __len__(self) -> int:
        return self.length

    def __iter__(self) -> Iterator[Batch | LiveBatch]:
        return self.batches()


class EnsembleData(LightningDataModule):
    """Makes the ensembles with the operator, on the rank's device, starting from where `progress` stands."""

    def __init__(
        self,
        train: ImageSet,
        val: ImageSet,
        H: Operator,
        noise: Noise,
        schedule: Schedule,
        seed: int,
        progress: Progress,
        variety: Augmentation | None = None,
    ) -> None:
        super().__init__()
        self.train, self.val, self.H, self.noise = train, val, H, noise
        self.schedule, self.seed, self.progress = schedule, seed, progress
        self.variety = variety or Augmentation()
        self.frozen: Frozen = _no_projector
        self.rank, self.ranks, self.device = 0, 1, torch.device("cpu")
        self.seconds: dict[str, float] = Counter()  # type: ignore[assignment]
        self._crop = [min(side, schedule.crop_size or side) for side in H.image_shape]
        if self.variety.live_keys and schedule.names != [LIVE]:
            raise InputError(f"{self.variety.live_keys[0]} needs live as the only one of schedule.ensembles.")
        scenes = Scenes(train, H, noise, self.variety, schedule.flips)
        self.live = LiveRuns(lambda rng: scenes.draw(rng, self.device), seed, schedule.pool, progress.live)

    def setup(self, stage: str) -> None:
        assert self.trainer is not None
        self.rank, self.ranks = self.trainer.global_rank, self.trainer.world_size
        self.device = self.trainer.strategy.root_device

    @property
    def steps(self) -> int:
        """The steps of the running epoch."""
        return self.schedule.steps(self.progress.epoch, len(self.train))

    def train_dataloader(self) -> _Loader:
        epoch, step = self.progress.epoch, self.progress.step
        if LIVE in self.schedule.stage(epoch).ensembles:
            steps = range(self.progress.global_step, self.progress.global_step + self.steps - step)
            return _Loader(len(steps), lambda: map(self._live_batch, steps))
        return _Loader(self.steps - step, lambda: self._train_batches(epoch, step))

    def val_dataloader(self) -> _Loader:
        # Ranks must take equally many steps. Empty batches even them out, where a sampler would repeat images.
        starts = range(0, max(len(self.val), 1), self.ranks)
        return _Loader(len(starts), lambda: (self._val_batch(start + self.rank) for start in starts))

    def _live_batch(self, step: int) -> LiveBatch:
        lanes = range(self.schedule.batch_size)
        with self._timed("live ensemble"):
            passes = [self.live.next_pass(lane, step) for lane in lanes[self.rank :: self.ranks]]
        return LiveBatch(passes, (LIVE,) * len(passes), len(lanes))

    def _train_batches(self, epoch: int, first_step: int) -> Iterator[Batch]:
        stage, lanes = self.schedule.stage(epoch), self.schedule.batch_size
        samples = generator(self.seed, "images", epoch).permutation(len(self.train))[: self.schedule.images].tolist()
        items = [(sample, slot) for sample in samples for slot in range(len(stage.ensembles))]
        order = generator(self.seed, "order", epoch).permutation(len(items)).tolist()
        step = 0
        for start in range(0, len(order), lanes * self.schedule.pool):
            pooled = order[start : start + lanes * self.schedule.pool]
            pool: dict[int, _Item] = {}
            for crop in range(stage.crops):
                for turn in range(math.ceil(len(pooled) / lanes)):
                    step += 1
                    if step <= first_step:
                        continue
                    everyone = pooled[turn * lanes : (turn + 1) * lanes]
                    mine = everyone[self.rank :: self.ranks]
                    for index in mine:
                        if index not in pool:
                            pool[index] = self._item(epoch, stage, *items[index])
                    yield self._batch([pool[index] for index in mine], crop, len(everyone))

    @torch.no_grad()
    def _item(self, epoch: int, stage: Stage, sample: int, slot: int) -> _Item:
        names, name = stage.ensembles, stage.ensembles[slot]
        key = (epoch, sample, name, names[:slot].count(name))  # an ensemble listed twice gives two different draws
        with self._timed("reading images"):
            image = self.train[sample].to(self.device)
        rng = generator(self.seed, "crops", *key)
        flipped = [axis for axis in (0, 1) if rng.random() < 0.5]
        image = image.flip(flipped) if self.schedule.flips else image
        image, H, noise = self.variety.draw(image, self.H, self.noise, generator(self.seed, "variety", *key))
        image, ensemble = visible(image, H), ENSEMBLES[name]
        settings = {field: getattr(stage, field) for field in ensemble.settings}
        with self._timed(f"{name} ensemble"):
            draws = generator(self.seed, "perturbation", *key)
            inputs = ensemble.perturb(image, H, noise, self.frozen, draws, **settings)
        bounds = [len(inputs), *(side - crop + 1 for side, crop in zip(image.shape, self._crop, strict=True))]
        return _Item(name, inputs, image, rng.integers(bounds, size=(stage.crops, 3)).tolist())

    def _batch(self, items: list[_Item], crop: int, total: int) -> Batch:
        rows, columns = self._crop
        inputs, targets = torch.empty(2, len(items), 1, rows, columns, device=self.device)
        for i, item in enumerate(items):
            which, top, left = item.picks[crop]
            inputs[i, 0] = item.inputs[which, top : top + rows, left : left + columns]
            targets[i, 0] = item.target[top : top + rows, left : left + columns]
        return Batch(inputs, targets, tuple(item.ensemble for item in items), total)

    def _val_batch(self, sample: int) -> Batch:
        if sample >= len(self.val):
            return self._batch([], 0, 0)
        image = visible(self.val[sample].to(self.device), self.H)
        inputs = ENSEMBLES["fbp"].perturb(image, self.H, self.noise, self.frozen, generator(self.seed, "val", sample))
        return Batch(inputs[None], image[None, None], ("fbp",), 1)

    @contextmanager
    def _timed(self, activity: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        if self.device.type == "cuda":
            torch.cuda.synchronize(self.device)
        self.seconds[activity] += time.perf_counter() - start


def _no_projector(images: Tensor) -> Tensor:
    raise RuntimeError("An ensemble that calls the frozen projector must set uses_projector.")

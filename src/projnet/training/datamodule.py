"""Batches that depend only on (seed, epoch, step), whatever the number of ranks and wherever the run resumed.

An epoch's items are its (image, ensemble) pairs, shuffled and dealt to the slots of the global batch. Perturbing a
whole image costs far more than a step on a crop, so a slot keeps a small pool of perturbed items and crops them in
turn. A rank makes only its own slots.
"""

import math
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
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
from projnet.tensors import as_tensor
from projnet.training.augmentation import Augmentation
from projnet.training.ensembles import ENSEMBLES, ON_POLICY
from projnet.training.on_policy import OnPolicyRuns, Task, supervised
from projnet.training.progress import Progress
from projnet.training.sampling import Sampler
from projnet.training.schedule import Schedule, Stage
from projnet.training.trajectories import Frozen


class Batch(NamedTuple):
    """One rank's part of a step. It may be empty."""

    inputs: Tensor  # (samples, 1, rows, columns)
    targets: Tensor
    ensembles: tuple[str, ...]  # of each sample
    total: int  # samples in this step over all ranks
    measured: Any = None  # in validation, what the inputs were made of: (samples, *H.measurement_shape)
    adapted: Adapted | None = None  # in validation, if the inputs are images of an adapted operator


class OnPolicyBatch(NamedTuple):
    """One rank's part of a step of on-policy training. Its images differ in size, and stay with their runs."""

    slots: list[int]
    step: int
    ensembles: tuple[str, ...]
    total: int


class _Item(NamedTuple):
    ensemble: str
    inputs: Tensor  # (count, rows, columns)
    target: Tensor  # (rows, columns)
    picks: list[list[int]]  # of each crop: which input, top row, left column


@dataclass
class Loader:
    """Knows its length, so that Lightning fetches nothing ahead, and makes nothing until a batch is asked for."""

    length: int
    batches: Callable[[], Iterator[Any]]

    def __len__(self) -> int:
        return self.length

    def __iter__(self) -> Iterator[Any]:
        return self.batches()


@dataclass
class _Checked:
    """A user's images, each checked when it is read."""

    images: Sequence[Any]
    shape: tuple[int, ...]
    split: str

    def __len__(self) -> int:
        return len(self.images)

    def __getitem__(self, index: int) -> Tensor:
        item, name = self.images[index], f"Image {index} of {self.split}"
        if isinstance(item, tuple):
            raise InputError(f"{name} is a tuple. Give the true images alone: their measurements are simulated.")
        image = as_tensor(item)
        if image.shape not in (self.shape, (1, *self.shape)) or image.is_complex():
            raise InputError(
                f"{name} is {image.dtype} of shape {tuple(image.shape)}, and the operator needs real images of shape "
                f"{self.shape}. Training takes images, not their measurements."
            )
        if not image.isfinite().all() or image.min() < -image.max() / 4:
            raise InputError(f"{name} has NaN, infinite or very negative values. Air must be 0: for HU, 1 + HU / 1000.")
        return (image[0] if image.ndim > len(self.shape) else image).float()


class EnsembleData(LightningDataModule):
    """Simulates measurements of true images with `H`, on the rank's device, and makes the ensembles of them.

    Args:
        train, val: any sequences of images (rows, columns), such as a list, a stacked tensor or a Dataset.
        H: the operator, on square images.
        noise: of the simulated measurements; by default only the angles' jitter.
        schedule: what the keywords of `Stages` change.
        seed: of the order, the crops and the noise.
        variety: another name for `augmentation`.
        augmentation: what is drawn anew for each sample; by default nothing.
        iteration_rule: for on-policy training, what differs from the defaults of `IterationRule`.
    """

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
    ) -> None:
        check_trainable(H)
        if not len(train) or not len(val):
            raise InputError("Training needs at least one image to train on, and one to validate on.")
        self._begin(H, schedule, seed, iteration_rule)
        self.noise, self.variety = noise or Noise(), augmentation or variety or Augmentation()
        self.train: Any = train if isinstance(train, ImageSet) else _Checked(train, H.image_shape[-2:], "train")
        self.val: Any = val if isinstance(val, ImageSet) else _Checked(val, H.image_shape[-2:], "val")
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

    def follow(self, schedule: Schedule, progress: Progress) -> None:
        """Make the batches of this schedule, from where `progress` stands."""
        if self.variety.live_keys and schedule.names != [ON_POLICY]:
            raise InputError(
                f"{self.variety.live_keys[0]} needs on_policy (live) as the only one of schedule.ensembles."
            )
        self.schedule, self.progress = schedule, progress
        self._crop = [min(side, schedule.crop_size or side) for side in self.H.image_shape[-2:]]
        self._sampler = Sampler(self.train, self.H, self.noise, self.variety, schedule.flips)
        rule = IterationRule.parse(self.iteration_rule)
        self.live = OnPolicyRuns(self._draw, self.seed, schedule, rule, progress.live)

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
            return Loader(length, lambda: map(self._on_policy_batch, range(first, first + length)))
        return Loader(length, lambda: self._train_batches(epoch, step))

    def val_dataloader(self) -> Loader:
        # Ranks must take equally many steps. Empty batches even them out, where a sampler would repeat images.
        starts = range(0, max(len(self.val), 1), self.ranks)
        return Loader(len(starts), lambda: (self._val_batch(start + self.rank) for start in starts))

    def _draw(self, rng: np.random.Generator) -> Task:
        return supervised(*self._sampler.draw(rng, self.device))

    def _on_policy_batch(self, step: int) -> OnPolicyBatch:
        slots = range(self.rank, self.schedule.batch_size, self.ranks)
        with self._timed("starting runs"):
            for slot in slots:
                self.live.prepare(slot, step)
        return OnPolicyBatch(list(slots), step, (ON_POLICY,) * len(slots), self.schedule.batch_size)

    def _train_batches(self, epoch: int, first_step: int) -> Iterator[Batch]:
        stage, slots = self.schedule.stage(epoch), self.schedule.batch_size
        samples = generator(self.seed, "images", epoch).permutation(len(self.train))[: self.schedule.images].tolist()
        items = [(sample, place) for sample in samples for place in range(len(stage.ensembles))]
        order = generator(self.seed, "order", epoch).permutation(len(items)).tolist()
        step = 0
        for start in range(0, len(order), slots * self.schedule.pool):
            pooled = order[start : start + slots * self.schedule.pool]
            pool: dict[int, _Item] = {}
            for crop in range(stage.crops):
                for turn in range(math.ceil(len(pooled) / slots)):
                    step += 1
                    if step <= first_step:
                        continue
                    everyone = pooled[turn * slots : (turn + 1) * slots]
                    mine = everyone[self.rank :: self.ranks]
                    for index in mine:
                        if index not in pool:
                            pool[index] = self._item(epoch, stage, *items[index])
                    yield self._batch([pool[index] for index in mine], crop, len(everyone))

    @torch.no_grad()
    def _item(self, epoch: int, stage: Stage, sample: int, place: int) -> _Item:
        names, name = stage.ensembles, stage.ensembles[place]
        key = (epoch, sample, name, names[:place].count(name))  # an ensemble listed twice gives two different draws
        with self._timed("reading images"):
            image = self.train[sample].to(self.device)
        rng = generator(self.seed, "crops", *key)
        flipped = [axis for axis in (-2, -1) if rng.random() < 0.5]
        image = image.flip(flipped) if self.schedule.flips else image
        image, H, noise = self.variety.draw(image, self.H, self.noise, generator(self.seed, "variety", *key))
        source: Noise | Tensor = noise
        F = self.frozen
        if not problem_of(H).absolute_unit:
            image, H, source = problem_of(H).scene(image, H, noise, generator(self.seed, "scene", *key)).adapted()
            F = partial(_constrained, F, H)
        image, ensemble = visible(image, H), ENSEMBLES[name]
        settings = {field: getattr(stage, field) for field in ensemble.settings}
        with self._timed(f"{name} ensemble"):
            draws = generator(self.seed, "perturbation", *key)
            inputs = ensemble.perturb(image, H, source, F, draws, **settings)
        bounds = [len(inputs), *(side - crop + 1 for side, crop in zip(image.shape, self._crop, strict=True))]
        return _Item(name, inputs, image, rng.integers(bounds, size=(stage.crops, 3)).tolist())

    def _batch(self, items: list[_Item], crop: int, total: int) -> Batch:
        rows, columns = self._crop
        inputs, targets = torch.empty(2, len(items), 1, rows, columns, dtype=self.H.dtype, device=self.device)
        for i, item in enumerate(items):
            which, top, left = item.picks[crop]
            inputs[i, 0] = item.inputs[which, top : top + rows, left : left + columns]
            targets[i, 0] = item.target[top : top + rows, left : left + columns]
        return Batch(inputs, targets, tuple(item.ensemble for item in items), total)

    def _val_batch(self, sample: int) -> Batch:
        if sample >= len(self.val):
            return self._batch([], 0, 0)
        image = visible(self.val[sample].to(self.device), self.H)
        truth, H, y = problem_of(self.H).scene(image, self.H, self.noise, generator(self.seed, "val", sample))
        inner = H.adapted(y, True)
        direct = inner.operator.fbp(inner.y) if inner else H.fbp(y)
        return Batch(direct[None, None], truth[None, None], ("fbp",), 1, y[None], inner)

    @contextmanager
    def _timed(self, activity: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        if self.device.type == "cuda":
            torch.cuda.synchronize(self.device)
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


def _constrained(F: Frozen, H: Operator, images: Tensor) -> Tensor:
    return H.constrain(F(images))


def _no_projector(images: Tensor) -> Tensor:
    raise RuntimeError("An ensemble that calls the frozen projector must set uses_projector.")

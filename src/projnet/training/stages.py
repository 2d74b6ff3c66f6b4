"""The callback that walks the schedule."""

import copy
import logging
from typing import Any

import torch
from lightning.pytorch import Callback, Trainer
from lightning.pytorch.callbacks import BatchSizeFinder, LearningRateFinder, StochasticWeightAveraging

from projnet.errors import InputError
from projnet.networks import ConditionedUNet, Projector
from projnet.problems.table import problem_of
from projnet.training.datamodule import Batch, OnPolicyBatch, data_of
from projnet.training.ensembles import ENSEMBLES, ON_POLICY
from projnet.training.progress import Progress
from projnet.training.schedule import Schedule
from projnet.training.tally import Tally

log = logging.getLogger(__name__)
_RIVALS = (BatchSizeFinder, LearningRateFinder, StochasticWeightAveraging)
_SETTLED = 10  # steps between two reads of the losses
_UNSET_EPOCHS = (None, -1, 1000)  # the last is what Lightning takes when it is given no limit


class Stages(Callback):
    """Sets each step's learning rate and each epoch's frozen network, and advances the module's progress.

    The default stages are those of Gupta et al. (IEEE Trans Med Imaging 37:1440, 2018). The target is x, and with the
    previous epoch's network F, the inputs are FBP(y) from stage 1, F(FBP(y)) from stage 2, and x itself from stage 3.
    A `ProjectorModule` adds this callback to a Trainer that has none. It sets no rate for an optimiser or a scheduler
    from a subclass's own `configure_optimizers`.

    Args:
        **schedule: keys of conf/schedule/default.yaml, which replace the data module's. `epochs`, `ensembles` and `lr`
            have an entry for each stage: a count, a list of names, and the (first, last) learning rate.
    """

    def __init__(self, **schedule: Any) -> None:
        self._keys = schedule

    def setup(self, trainer: Any, module: Any, stage: str) -> None:
        self.data = data_of(trainer)
        self.schedule = Schedule.parse(vars(self.data.schedule) | self._keys)
        self.data.follow(self.schedule, module.progress)
        if stage != "fit":
            return
        self._limit = None if trainer.max_epochs in _UNSET_EPOCHS or trainer.fast_dev_run else trainer.max_epochs
        if module.progress.epoch >= max(self.schedule.total_epochs, self._limit or 0):
            raise InputError("This module has finished its schedule. To train on, raise max_epochs or Stages' epochs.")
        off_policy = ON_POLICY not in self.schedule.names
        if off_policy and isinstance(module.network, ConditionedUNet) and trainer.is_global_zero:
            log.warning(
                "Only on-policy training shows a network its conditioning, and this schedule has none. "
                "The result will be a plain projector. See conf/experiment/adapt.yaml."
            )
        for callback in trainer.callbacks:
            if isinstance(callback, _RIVALS):
                raise InputError(f"{type(callback).__name__} sets the rate or the batch size, which the schedule does.")
            monitor, mode = str(getattr(callback, "monitor", "")), getattr(callback, "mode", "")
            if monitor.startswith("val_") and monitor.endswith(("snr", "ssim")) and mode == "min":
                raise InputError(f"A higher {monitor} is better. Give {type(callback).__name__} mode='max'.")

    def on_fit_start(self, trainer: Any, module: Any) -> None:
        """Lightning's own resume replays batches. So to it every run is new, and only its counters start late."""
        progress = module.progress
        self.data.follow(self.schedule, progress)  # a checkpoint may have brought another
        self._lengthen(progress)
        if 0 < self.data.steps <= progress.step:  # saved between an epoch's last step and its end
            self._set_rate(trainer, progress.step - 1)
            self._close_epoch(trainer, module)
            self._lengthen(progress)
        module.check_resumed()
        total, limit = self.schedule.total_epochs, self._limit
        if limit not in (None, total):
            log.warning("max_epochs is %d, but the schedule's stages have %d. The smaller counts.", limit, total)
        if not trainer.fast_dev_run:
            trainer.fit_loop.max_epochs = total if limit is None else min(limit, total)
        loop, updates = trainer.fit_loop, progress.global_step - progress.accumulated
        for counter in (loop.epoch_progress.current, loop.epoch_progress.total):
            counter.ready = counter.started = counter.processed = counter.completed = progress.epoch
        steps = loop.epoch_loop.automatic_optimization.optim_progress.optimizer.step.total
        steps.ready = steps.completed = loop.epoch_loop._batches_that_stepped = updates

    def _lengthen(self, progress: Progress) -> None:
        """`max_epochs` may cut the schedule short. It lengthens only one that a training has finished."""
        total, limit = self.schedule.total_epochs, self._limit
        if limit and limit > total and progress.epoch >= total:
            self.schedule = self.schedule.lengthened(limit)
            self.data.follow(self.schedule, progress)

    @property
    def progress(self) -> Progress:
        return self.data.progress

    def on_train_epoch_start(self, trainer: Trainer, module: Any) -> None:
        if any(ENSEMBLES[name].uses_projector for name in self.schedule.stage(self.progress.epoch).ensembles):
            network = copy.deepcopy(module.network)
            if self.progress.frozen is None:
                weights = self.progress.average or network.state_dict()
                self.progress.frozen = {name: value.cpu().clone() for name, value in weights.items()}
            network.load_state_dict(self.progress.frozen)
            precision = "bfloat16" if module.precision == "bfloat16" else "float32"
            self.data.frozen = Projector(network, precision, problem_of(self.data.H).absolute_unit).to(module.device)

    def on_train_batch_start(self, trainer: Trainer, module: Any, batch: Batch, index: int) -> None:
        self._set_rate(trainer, self.progress.step)

    def _set_rate(self, trainer: Trainer, step: int) -> None:
        """An optimiser that a subclass has made, or has given a scheduler, is left to itself."""
        if trainer.lr_scheduler_configs or trainer.optimizers[0] is not trainer.lightning_module.scheduled:
            return
        rate = self.schedule.learning_rate(self.progress.epoch, step, len(self.data.train))
        for group in trainer.optimizers[0].param_groups:
            group["lr"] = rate * (group["peak_lr"] / (self.schedule.peak_rate or 1) if "peak_lr" in group else 1)

    def on_train_batch_end(self, trainer: Trainer, module: Any, outputs: Any, batch: Batch, index: int) -> None:
        progress, names = self.progress, self.schedule.names
        sums = trainer.strategy.reduce(Tally.by_ensemble(outputs["samples"], batch.ensembles, names), reduce_op="sum")
        module.tally.add(progress.global_step, names, sums)
        # On-policy runs must know at once whether they have ended.
        if isinstance(batch, OnPolicyBatch) or not progress.step % _SETTLED or progress.step + 1 >= self.data.steps:
            module.settle()
        drawn = trainer.progress_bar_callback is not None  # Lightning reads what a bar shows in every step
        module.log("train_loss", sums[:, 0].sum().float() / batch.total, prog_bar=drawn, batch_size=batch.total)
        if self.schedule.averaging:
            self._average(module.network)
        progress.step += 1
        progress.global_step += 1
        progress.accumulated = progress.global_step - trainer.global_step

    def on_train_epoch_end(self, trainer: Trainer, module: Any) -> None:
        module.settle()
        if self.progress.step >= self.data.steps:  # or else Lightning was told to stop within the epoch
            row = self._close_epoch(trainer, module)
            logged = {key: float(value) for key, value in row.items() if key.startswith(("stage", "lr", "loss"))}
            module.log_dict(logged, sync_dist=True)

    def _close_epoch(self, trainer: Trainer, module: Any) -> dict[str, float]:
        progress, stage = self.progress, self.schedule.stage(self.progress.epoch)
        total, count = map(sum, zip(*progress.losses.values(), strict=True))
        progress.rows.append(
            {"epoch": progress.epoch, "stage": stage.number, "step": progress.global_step}
            | {"lr": trainer.optimizers[0].param_groups[0]["lr"], "loss": total / count}
            | {f"loss_{name}": total / count for name, (total, count) in sorted(progress.losses.items())}
            | module.validated
        )
        module.validated = {}
        progress.epoch, progress.step, progress.frozen, progress.losses = progress.epoch + 1, 0, None, {}
        return progress.rows[-1]

    def _average(self, network: torch.nn.Module) -> None:
        """Each step's noise biases the network a little, and a long RPGD run adds that bias up. A mean has less."""
        weights, before = network.state_dict(), self.progress.average
        weight = 1 / min(self.progress.global_step + 1, self.schedule.averaging)
        floats = [name for name, value in weights.items() if value.is_floating_point()]
        starts = [(before or weights)[name].to(weights[name].device) for name in floats]
        means = dict(zip(floats, torch._foreach_lerp(starts, [weights[name] for name in floats], weight), strict=True))
        self.progress.average = {name: means[name] if name in means else each.clone() for name, each in weights.items()}

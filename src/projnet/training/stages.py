"""The callback that walks the schedule."""

import copy
import time
from collections.abc import Callable
from typing import Any

import torch
from lightning.pytorch import Callback, LightningModule, Trainer

from projnet.errors import DivergenceError
from projnet.networks import Projector
from projnet.training.datamodule import Batch, EnsembleData
from projnet.training.ensembles import ENSEMBLES
from projnet.training.module import ProjectorModule
from projnet.training.processes import Interrupted, StopSignals


class Stages(Callback):
    """Sets each step's learning rate and each epoch's frozen network, advances the progress, and has it saved.

    Lightning's own resume replays batches and skips hooks, so it is not used: to Lightning every run is a new one,
    whose first epoch may be short. `save(ends_stage)` is called on rank 0 alone.
    """

    def __init__(
        self,
        module: ProjectorModule,
        data: EnsembleData,
        save: Callable[[bool], None],
        save_minutes: float,
        signals: StopSignals,
    ) -> None:
        self.module, self.data, self.schedule, self.progress = module, data, data.schedule, data.progress
        self._write, self._interval, self._signals = save, 60 * save_minutes, signals
        self._names = self.schedule.names
        self._saved_at = time.monotonic()
        self._stop = 0  # the signal that some rank received

    def on_train_start(self, trainer: Trainer, module: LightningModule) -> None:
        self._signals.install()  # over Lightning's handler, which saves nothing and exits with status 0

    def on_train_epoch_start(self, trainer: Trainer, module: LightningModule) -> None:
        stage = self.schedule.stage(self.progress.epoch)
        self.module.loss = stage.loss
        if any(ENSEMBLES[name].uses_projector for name in stage.ensembles):
            network = copy.deepcopy(self.module.network)
            if self.progress.frozen is None:
                weights = self.progress.average or network.state_dict()
                self.progress.frozen = {name: value.cpu().clone() for name, value in weights.items()}
            network.load_state_dict(self.progress.frozen)
            self.data.frozen = Projector(network, precision=self.module.precision).to(module.device)

    def on_train_batch_start(self, trainer: Trainer, module: LightningModule, batch: Batch, index: int) -> None:
        rate = self.schedule.learning_rate(self.progress.epoch, self.progress.step, len(self.data.train))
        for group in trainer.optimizers[0].param_groups:
            group["lr"] = rate

    def on_train_batch_end(
        self, trainer: Trainer, module: LightningModule, outputs: Any, batch: Batch, index: int
    ) -> None:
        # One exchange carries the losses, and the reasons to save, on which all ranks must agree.
        tally = torch.zeros(len(self._names) + 2, 2, dtype=torch.float64)
        for name, loss in zip(batch.ensembles, outputs["samples"].tolist(), strict=True):
            tally[self._names.index(name)] += torch.tensor([loss, 1.0], dtype=torch.float64)
        tally[-2, 0] = time.monotonic() - self._saved_at >= self._interval
        tally[-1, 0], tally[-1, 1] = self._signals.received, bool(self._signals.received)
        tally = trainer.strategy.reduce(tally.to(module.device), reduce_op="sum")
        if not tally.isfinite().all():
            raise self._diverged()
        *losses, (due, _), (signals, signalled) = tally.tolist()
        self._stop = round(signals / signalled) if signalled else 0

        for name, (total, count) in zip(self._names, losses, strict=True):
            if count:
                before = self.progress.losses.get(name, [0.0, 0.0])
                self.progress.losses[name] = [before[0] + total, before[1] + count]
        if self.schedule.averaging:
            self._average()
        self.progress.step += 1
        self.progress.global_step += 1
        if (due or self._stop) and self.progress.step < self.data.steps:  # the epoch's end saves in any case
            self._save(trainer, ends_stage=False)

    def on_train_epoch_end(self, trainer: Trainer, module: LightningModule) -> None:
        progress, stage = self.progress, self.schedule.stage(self.progress.epoch)
        total, count = map(sum, zip(*progress.losses.values(), strict=True))
        row = {"epoch": progress.epoch, "stage": stage.number, "step": progress.global_step}
        progress.rows.append(
            row
            | {"lr": trainer.optimizers[0].param_groups[0]["lr"], "loss": total / count}
            | {f"loss_{name}": total / count for name, (total, count) in sorted(progress.losses.items())}
            | {f"val_{name}": score.item() for name, score in self.module.scores.compute().items()}
        )
        self.module.scores.reset()
        progress.epoch, progress.step, progress.frozen, progress.losses = progress.epoch + 1, 0, None, {}
        self._save(trainer, ends_stage=progress.epoch == stage.epochs.stop)

    def _average(self) -> None:
        """Each step's noise biases the network a little, and a long RPGD run adds that bias up. A mean has less."""
        weights, before = self.module.network.state_dict(), self.progress.average
        share = 1 / min(self.progress.global_step + 1, self.schedule.averaging)
        self.progress.average = {
            name: (before or weights)[name].to(value.device).lerp(value, share) for name, value in weights.items()
        }

    def _save(self, trainer: Trainer, ends_stage: bool) -> None:
        if not all(weight.isfinite().all() for weight in self.module.network.parameters()):
            raise self._diverged()
        self.data.live.gather()
        if trainer.is_global_zero:
            self._write(ends_stage)
        trainer.strategy.barrier()
        self._saved_at = time.monotonic()
        if self._stop:
            raise Interrupted(self._stop)

    def _diverged(self) -> DivergenceError:
        return DivergenceError(
            f"Training diverged at step {self.progress.global_step}: the loss or a weight is no longer finite. "
            "Earlier checkpoints are kept. Lower schedule.lr, or check the scale of the images."
        )

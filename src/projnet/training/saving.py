"""The callback that keeps a command's run folder up to date, and stops a training without losing a step."""

import logging
import math
import time
from dataclasses import replace
from typing import Any

import torch
from lightning.pytorch import Callback, Trainer, callbacks

from projnet.io.checkpoints import is_plain
from projnet.pipeline.loading import read_checkpoint
from projnet.supervisor import Interrupted, Signals
from projnet.training.cluster import under_bare_shell
from projnet.training.datamodule import Batch
from projnet.training.folder import RunFolder
from projnet.training.reporting import Tracking
from projnet.training.scores import ranked_score
from projnet.training.tally import diverged

log = logging.getLogger(__name__)
_SAVING_SHARE = 0.03  # of the time, in a job that will get no chance to save when it is stopped


class Saving(callbacks.Checkpoint):
    """Lightning calls a checkpoint callback after all others, so their state is final when this one saves it.

    Args:
        folder: None saves nothing.
        kept: the user's callbacks, whose state goes into the checkpoints.
    """

    def __init__(
        self,
        folder: RunFolder | None,
        minutes: float,
        signals: Signals,
        kept: list[Callback],
        tracking: Tracking | None,
    ) -> None:
        self.folder, self.signals, self.kept, self.tracking = folder, signals, kept, tracking
        self._interval = 60 * minutes
        self._stop = 0  # the signal that some rank received
        self._postponed = False  # a callback's wish to stop
        self._unstorable: set[str] = set()
        self._exposed = bool(folder) and under_bare_shell()

    def on_fit_start(self, trainer: Trainer, module: Any) -> None:
        self._updates = module.progress.global_step - module.progress.accumulated
        for callback in self.kept:
            if state := module.progress.callbacks.get(callback.state_key):
                callback.load_state_dict(state)
        if self._exposed:
            log.warning(
                "Slurm kills this job as soon as its script's shell ends, which leaves no time to save. So it saves "
                "more often. To lose nothing, start the command with srun or exec."
            )
        self._next_save = time.monotonic() + (0 if self._exposed else self._interval)

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        self.signals.install()  # over Lightning's handler, which saves nothing and exits with status 0

    def on_train_batch_end(self, trainer: Trainer, module: Any, outputs: Any, batch: Batch, index: int) -> None:
        # No checkpoint holds gradients, so saves and stops wait until the optimiser has used them.
        wished = self._postponed or trainer.should_stop
        if trainer.global_step == self._updates:
            self._postponed, trainer.should_stop = wished, False
            return
        self._updates, self._postponed, trainer.should_stop = trainer.global_step, False, wished
        reasons = [time.monotonic() >= self._next_save, self.signals.stop, bool(self.signals.stop)]
        if trainer.world_size > 1:
            reasons = trainer.strategy.reduce(torch.tensor(reasons, device=module.device), reduce_op="sum").tolist()
        due, signals, signalled = reasons
        self._stop = round(signals / signalled) if signalled else 0
        if (due or self._stop) and module.progress.step < module.data.steps:  # the epoch's end saves in any case
            self._save(trainer, module)

    def on_train_epoch_end(self, trainer: Trainer, module: Any) -> None:
        timers = (each for each in trainer.callbacks if isinstance(each, callbacks.Timer))  # type: ignore[attr-defined]
        out_of_time = any((left := timer.time_remaining()) is not None and left <= 0 for timer in timers)
        epochs, steps = trainer.current_epoch + 1, trainer.global_step
        too_soon = epochs < (trainer.min_epochs or 0) or steps < (trainer.min_steps or 0)  # Lightning will carry on
        module.progress.ended = trainer.should_stop and not too_soon and not out_of_time
        self._save(trainer, module)

    def on_train_end(self, trainer: Trainer, module: Any) -> None:
        """A callback that averages the weights puts its mean in their place only now."""
        if not (self.folder and trainer.is_global_zero and _finished(module)):
            return
        saved, weights = read_checkpoint(self.folder.last), module.network.state_dict()
        if not all(torch.equal(value.cpu(), saved.weights[name]) for name, value in weights.items()):
            log.info("A callback changed the weights at the end. Only last.ckpt holds that change.")
            self.folder.save(replace(saved, weights=weights), ends_stage=False)
        if self.tracking:
            self.tracking.log_models(self.folder)

    def _save(self, trainer: Trainer, module: Any) -> None:
        module.settle()
        if not torch.stack([weight.isfinite().all() for weight in module.network.parameters()]).all():
            raise diverged(module.progress.global_step)
        started = time.monotonic()
        module.data.live.gather()
        if self.folder and trainer.is_global_zero:
            self._write(self.folder, trainer, module)
        trainer.strategy.barrier()
        now = time.monotonic()
        self._next_save = now + min(self._interval, (now - started) / _SAVING_SHARE if self._exposed else math.inf)
        if self._stop and not _finished(module):  # otherwise the job stops in a moment anyway
            raise Interrupted(self._stop)

    def _write(self, folder: RunFolder, trainer: Trainer, module: Any) -> None:
        progress, schedule = module.progress, module.data.schedule
        progress.callbacks = {each.state_key: self._storable(each) for each in self.kept}
        optimizer = self._storable(trainer.optimizers[0]) or {"state": {}}
        checkpoint = replace(module.checkpoint(), optimizer=optimizer, progress=vars(progress))
        ends_stage = not progress.step and progress.epoch == schedule.stage(checkpoint.epoch).epochs.stop
        is_best = not progress.step and ranked_score(progress.candidates)[1] is progress.rows[-1]
        try:
            if self.tracking and not progress.step:  # first, so that a kill may repeat a row but not lose one
                self.tracking.log_epoch(ends_stage)
        finally:
            folder.save(checkpoint, ends_stage, is_best)

    def _storable(self, owner: Any) -> dict[str, Any]:
        """One object that is not a plain value would make the whole checkpoint unreadable."""
        if is_plain(state := owner.state_dict()):
            return state
        if (name := type(owner).__name__) not in self._unstorable:
            log.warning("The state of %s holds more than tensors and plain values. A resume starts it afresh.", name)
            self._unstorable.add(name)
        return {}


def _finished(module: Any) -> bool:
    return module.progress.ended or module.progress.epoch == module.data.schedule.total_epochs

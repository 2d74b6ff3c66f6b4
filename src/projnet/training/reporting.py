"""What a training shows while it runs: a progress bar, a line for each epoch, and the W&B run."""

import logging
import time
from collections.abc import Mapping
from typing import Any

import torch
from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.loggers import Logger
from tqdm import tqdm

from projnet.bars import progress_bar
from projnet.errors import DivergenceError
from projnet.io.tracking import Run
from projnet.methods.rpgd import rpgd
from projnet.metrics import regressed_snr
from projnet.operators.interface import visible
from projnet.training.datamodule import Batch, EnsembleData
from projnet.training.folder import RunFolder
from projnet.training.module import ProjectorModule
from projnet.training.progress import Progress
from projnet.training.scan_data import ScanData
from projnet.training.scores import ranked_score

log = logging.getLogger(__name__)
_SCORE_TEXTS = {
    "val_snr": "; one pass on val: SNR {val_snr:.2f} dB, sinogram SNR {val_sinogram_snr:.2f} dB, SSIM {val_ssim:.4f}",
    "val_rpgd_snr": "; RPGD: SNR {val_rpgd_snr:.2f} dB",
}


class Console(Callback):
    """Unlike Lightning's bar, this one names the stage, and writes to a batch job's log only now and then."""

    def __init__(self, data: EnsembleData, progress: Progress, bar: bool | str) -> None:
        self.data, self.progress = data, progress
        self._options: dict[str, Any] = {} if bar == "auto" else {"drawn": bar, "disable": not bar}
        self._bar: tqdm[Any] | None = None
        self._started = self._validation_started = time.perf_counter()
        self._samples = 0

    def on_train_epoch_start(self, trainer: Trainer, module: LightningModule) -> None:
        title, done = self._title(self.progress.epoch), self.progress.step
        self._bar = progress_bar(desc=title, total=self.data.steps, initial=done, unit="step", **self._options)

    def on_train_batch_end(
        self, trainer: Trainer, module: LightningModule, outputs: Any, batch: Batch, index: int
    ) -> None:
        assert self._bar is not None
        self._samples += batch.total
        losses = {name: f"{total / count:.3g}" for name, (total, count) in self.progress.losses.items()}
        self._bar.set_postfix(losses, refresh=False)
        self._bar.update()

    def on_validation_start(self, trainer: Trainer, module: LightningModule) -> None:
        self._validation_started = time.perf_counter()

    def on_validation_end(self, trainer: Trainer, module: LightningModule) -> None:
        self.data.seconds["validation"] += time.perf_counter() - self._validation_started

    def on_train_epoch_end(self, trainer: Trainer, module: LightningModule) -> None:
        self.close()
        if not self.progress.step:
            row = self.progress.rows[-1]
            scores = "".join(text.format(**row) for key, text in _SCORE_TEXTS.items() if key in row)
            log.info("%s: loss %.4g%s", self._title(self.progress.epoch - 1), row["loss"], scores)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()

    def summary(self) -> str:
        """This process's times, which stay out of the checkpoints and metrics.csv so that those repeat exactly."""
        total = time.perf_counter() - self._started
        parts = ", ".join(f"{name} {s:.1f} s ({s / total:.0%})" for name, s in sorted(self.data.seconds.items()))
        return f"Trained on {self._samples} samples in {total:.1f} s, {self._samples / total:.1f} a second: {parts}."

    def _title(self, epoch: int) -> str:
        schedule = self.data.schedule
        return f"Stage {schedule.stage(epoch).number}, epoch {epoch + 1}/{schedule.total_epochs}"


class Tracking(Logger):
    """The W&B run. It gets what Lightning logs, each epoch's row, and at each stage's end RPGD on one image."""

    name, version = "wandb", None

    def __init__(self, module: ProjectorModule) -> None:
        super().__init__()
        self.run, self.module = Run(), module

    def log_hyperparams(self, *arguments: Any, **keywords: Any) -> None:
        """The run has the whole config already."""

    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        rows = self.module.progress.rows
        in_rows = {"epoch", *self.module.validated, *(rows[-1] if rows else ())}
        if others := {key: value for key, value in metrics.items() if key not in in_rows}:
            self.run.log(others | {"step": self.module.progress.global_step})

    def log_epoch(self, ends_stage: bool) -> None:
        row = self.module.progress.rows[-1]
        self.run.log(row)
        if ends_stage and not isinstance(self.module.data, ScanData):  # which has no true image to show
            self._preview(int(row["stage"]))

    def log_models(self, folder: RunFolder) -> None:
        progress = self.module.progress
        key, best = ranked_score(progress.candidates)
        if best:
            self.run.summary({f"best_{key}": best[key]})
        if best and key == "val_rpgd_snr" and best["step"] != progress.global_step and folder.best.exists():
            self.run.log_artifact(folder.best, int(best["step"]))
        self.run.log_artifact(folder.last, progress.global_step)

    @torch.no_grad()
    def _preview(self, stage: int) -> None:
        batch: Any = next(iter(self.module.data.val_dataloader()))
        H, truth, method = self.module.data.H, batch.targets[0, 0], self.module.solver()
        assert method.projector is not None
        images = {
            "truth": truth,
            "FBP": batch.inputs[0, 0],
            "one pass": visible(method.projector(batch.inputs), H)[0, 0],
        }
        snrs: list[float] = []
        try:
            result = rpgd(
                batch.measured[0],
                H,
                method.projector,
                **vars(method.rpgd),
                callback=lambda k, x: snrs.append(regressed_snr(x[0, 0], truth).item()),
            )
        except DivergenceError:
            log.info("RPGD diverges with this stage's network, so W&B gets no curves for it.")
        else:
            images["RPGD"] = result.image
            curves = {"snr": snrs, "alpha": result.alphas.tolist(), "residual": result.residuals.tolist()}
            self.run.log_curves(f"rpgd_stage{stage}", curves)
        self.run.log_images("val_images", {caption: image.cpu().numpy() for caption, image in images.items()})

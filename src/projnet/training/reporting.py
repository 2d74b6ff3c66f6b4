"""What a training shows while it runs: a progress bar, a line for each epoch, and the W&B run."""

import logging
import time
from typing import Any

import torch
from lightning.pytorch import Callback, LightningModule, Trainer
from tqdm import tqdm

from projnet.bars import progress_bar
from projnet.errors import DivergenceError
from projnet.io.tracking import Run
from projnet.metrics import regressed_snr
from projnet.networks import Projector
from projnet.operators.interface import visible
from projnet.pipeline.learned import rpgd
from projnet.problems.table import measure
from projnet.seeding import generator
from projnet.training.datamodule import Batch, EnsembleData
from projnet.training.module import ProjectorModule

log = logging.getLogger(__name__)
_PREVIEW_ITERATIONS = 20


class Console(Callback):
    """Lightning's own bar would count a resumed run's epochs and steps from zero."""

    def __init__(self, data: EnsembleData, bar: bool | str) -> None:
        self.data, self.progress = data, data.progress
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
        row = self.progress.rows[-1]
        scores = "SNR {val_snr:.2f} dB, sinogram SNR {val_sinogram_snr:.2f} dB, SSIM {val_ssim:.4f}".format(**row)
        log.info("%s: loss %.4g; one pass on val: %s", self._title(self.progress.epoch - 1), row["loss"], scores)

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


class Tracking:
    """Logs each epoch's row, and at each stage's end what RPGD makes of the first validation image."""

    def __init__(self, run: Run, module: ProjectorModule, data: EnsembleData) -> None:
        self.run, self.module, self.data = run, module, data

    def log_epoch(self, ends_stage: bool) -> None:
        self.run.log(self.data.progress.rows[-1])
        if ends_stage and len(self.data.val):
            self._preview()

    @torch.no_grad()
    def _preview(self) -> None:
        data, H = self.data, self.data.H
        truth = visible(data.val[0].to(data.device), H)
        y = measure(truth, H, data.noise, generator(data.seed, "val", 0))
        F = Projector(self.module.network, precision=self.module.precision).to(data.device)
        images = {"truth": truth, "FBP": H.fbp(y)}
        images["one pass"] = visible(F(images["FBP"][None, None])[0, 0], H)
        snrs: list[float] = []
        try:
            result = rpgd(
                y,
                H,
                F,
                max_iterations=_PREVIEW_ITERATIONS,
                callback=lambda k, x: snrs.append(regressed_snr(x[0, 0], truth).item()),
            )
        except DivergenceError:
            log.info("RPGD diverges with this stage's network, so W&B gets no curves for it.")
        else:
            images["RPGD"] = result.image
            curves = {"snr": snrs, "alpha": result.alphas.tolist(), "residual": result.residuals.tolist()}
            self.run.log_curves("rpgd", curves)
        self.run.log_images("val_images", {caption: image.cpu().numpy() for caption, image in images.items()})

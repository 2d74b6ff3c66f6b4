"""The score that a fine-tuning has to beat."""

import logging
from typing import Any

import torch
from lightning.pytorch import Callback

from projnet.models.checkpoint import write_checkpoint
from projnet.training.folder import RunFolder
from projnet.training.scores import ranked_score

log = logging.getLogger(__name__)


class Baseline(Callback):
    """Scores a fine-tuning's starting weights, which stay in best.ckpt until an epoch beats them."""

    def __init__(self, folder: RunFolder | None) -> None:
        self.folder = folder

    @torch.no_grad()
    def on_train_start(self, trainer: Any, module: Any) -> None:
        if module.progress.global_step or not trainer.enable_validation:
            return
        modes = {layer: layer.training for layer in module.modules()}
        module.eval()
        for index, batch in enumerate(module.data.val_dataloader()):
            module.validation_step(batch, index)
        for layer, mode in modes.items():
            layer.training = mode
        module.progress.start = {"epoch": -1, "step": 0} | module.take_scores()
        if self.folder and trainer.is_global_zero:
            write_checkpoint(module.checkpoint(), self.folder.best)
            log.info(
                "The starting weights score %.2f dB.", module.progress.start[ranked_score([module.progress.start])[0]]
            )

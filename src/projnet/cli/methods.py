"""Build the reconstruction method that a config names."""

import logging

import torch
from omegaconf import DictConfig

from projnet.errors import InputError
from projnet.evaluation.methods import LABELS, LEARNED, Method, RPGDSettings, TVSettings
from projnet.io.checkpoints import Checkpoint, read_checkpoint
from projnet.limits import check_choice
from projnet.networks import PRECISIONS

log = logging.getLogger(__name__)


def build_method(cfg: DictConfig, device: torch.device) -> tuple[Method, Checkpoint | None]:
    """The method, and the checkpoint if one is in use. FBP and TV read a named one too, for its geometry."""
    check_choice("method", cfg.method, tuple(LABELS))
    check_choice("precision", cfg.precision, PRECISIONS)
    rpgd, tv = RPGDSettings(**cfg.rpgd), TVSettings(**cfg.tv)
    if cfg.method != "fbp" and cfg.fbp.window != "ram-lak":
        raise InputError(f"fbp.window is for method=fbp only; method={cfg.method} starts from the Ram-Lak FBP.")
    learned = cfg.method in LEARNED
    checkpoint = read_checkpoint(str(cfg.checkpoint or "shipped")) if learned or cfg.checkpoint else None
    projector = None
    if learned and checkpoint is not None:
        projector = checkpoint.projector(cfg.precision).to(device)
        rpgd = rpgd.suited_to(checkpoint)
        _note_stage(cfg.method, checkpoint)
    return Method(cfg.method, projector, rpgd, tv, cfg.fbp.window), checkpoint


def _note_stage(method: str, checkpoint: Checkpoint) -> None:
    if method == "fbpconv" and checkpoint.stage > 1:
        log.info("This network is from stage %d. The paper's FBPconv is stage1.ckpt.", checkpoint.stage)
    if method == "rpgd" and checkpoint.ensembles == {"fbp"}:
        log.warning("This network has seen only FBP images, so RPGD may drift with it. Use a later stage's checkpoint.")

"""`projnet-reconstruct` with no sinogram: simulate measurements of a split's images, and score a method on them."""

import json
import logging
import math
from dataclasses import asdict
from pathlib import Path
from typing import Any, cast

import torch
from omegaconf import DictConfig, OmegaConf
from tqdm import tqdm

from projnet.cli.entry import make_writable, output_dir, sweep_group
from projnet.cli.held_out import open_held_out
from projnet.cli.methods import build_method
from projnet.cli.objects import build_operator
from projnet.data.noise import Noise
from projnet.errors import InputError
from projnet.evaluation.comparison import save_comparison
from projnet.evaluation.methods import LABELS, Reconstruction
from projnet.evaluation.scoring import score, simulate, summarize
from projnet.io.atomic import write_text
from projnet.io.checkpoints import Checkpoint
from projnet.io.tables import write_csv
from projnet.io.tracking import TrackingSettings, start_run
from projnet.limits import check_range
from projnet.operators import Operator, OperatorSettings, Tomography, resolve_device

log = logging.getLogger(__name__)


def job(cfg: DictConfig) -> float:
    """Write metrics.json, images.csv and comparison.png, and return the mean SNR."""
    if cfg.output is not None:
        raise InputError("output= is for a measured scan: add sinogram=FILE. Scores go to output_dir=.")
    if cfg.operator.get("center") == "auto":
        raise InputError("operator.center=auto needs a measured scan: add sinogram=FILE, or leave it out.")
    check_range("batch_size", cfg.batch_size, 1, integer=True)
    check_range("seed", cfg.seed, 0, integer=True)
    device = resolve_device(str(cfg.device))
    noise, tracking = Noise(**cfg.noise), TrackingSettings(**cfg.logger)
    method, checkpoint = build_method(cfg, device)
    H = build_operator(cfg.operator, checkpoint.scanner if checkpoint else None)
    images = open_held_out(cfg.data, checkpoint, cfg.split, H.image_shape[-1])
    folder = output_dir(cfg)
    settings = cast(dict[str, Any], OmegaConf.to_container(cfg, resolve=True))
    settings["rpgd"]["gamma"] = method.rpgd.gamma
    if isinstance(H, Tomography):
        settings["operator"] |= asdict(OperatorSettings.of(H))
    label = LABELS[method.name]
    source = "phantoms" if images.generated else f"images of {cfg.data.root}"
    log.info("Scoring %s on %d %s %s: %s.", label, len(images), cfg.split, source, _geometry(H, checkpoint))
    make_writable(folder)

    shown = len(images) // 2
    kept: list[tuple[int, Reconstruction]] = []  # the shown image's place in its batch, and that batch
    run = start_run(tracking, config=settings, directory=folder, job_type="score", group=sweep_group())
    with run, tqdm(total=len(images), unit="image", leave=False, disable=None) as bar:

        def observe(indices: range, result: Reconstruction) -> None:
            bar.update(len(indices))
            if shown in indices:
                kept.append((indices.index(shown), result))

        rows = score(method, images, H, noise, cfg.seed, batch_size=cfg.batch_size, device=device, observe=observe)
        means = summarize(rows)
        place, result = kept[0]
        truth, y = simulate(images, shown, H, noise, cfg.seed, device)
        estimates = {"FBP": H.fbp(y), label: result.image[place]}

        write_csv(folder / "images.csv", rows)
        save_comparison(folder / "comparison.png", truth, estimates, images.names[shown])
        finite = {key: value if math.isfinite(value) else None for key, value in means.items()}  # JSON has no NaN
        record = finite | {
            "method": method.name,
            "split": cfg.split,
            "phantoms": images.generated,
            "settings": settings,
        }
        write_text(folder / "metrics.json", json.dumps(record, indent=2, default=str) + "\n")

        run.log(means)
        run.summary(means)
        run.log_images("images", {name: image.cpu() for name, image in {"Truth": truth, **estimates}.items()})
        run.log_curves("rpgd", _curves(result, place))
    _print(label, means, folder)
    return means["snr"]


def _geometry(H: Operator, checkpoint: Checkpoint | None) -> str:
    if not isinstance(H, Tomography):
        return type(H).__name__
    now, trained = H.geometry, checkpoint.scanner if checkpoint else None
    text = f"{now.beam} beam, {now.size} x {now.size}, {now.views} views, {now.detectors} detectors"
    if trained and (trained.beam, trained.size, trained.views) != (now.beam, now.size, now.views):
        text += f" (the checkpoint's: {trained.beam} beam, {trained.size} x {trained.size}, {trained.views} views)"
    return text


def _curves(result: Reconstruction, place: int) -> dict[str, torch.Tensor]:
    if result.alphas is None or result.residuals is None:
        return {}
    count = int(result.iterations[place])
    return {"alpha": result.alphas[:count, place].cpu(), "residual": result.residuals[:count, place].cpu()}


def _print(label: str, means: dict[str, float], folder: Path) -> None:
    log.info(
        "%s: SNR %.2f dB, sinogram SNR %.2f dB, PSNR %.2f dB, SSIM %.4f, misfit %.2f %%, %.1f iterations, %.2f s each",
        label,
        *(means[key] for key in ("snr", "sinogram_snr", "psnr", "ssim")),
        100 * means["misfit"],
        means["iterations"],
        means["seconds"],
    )
    if means["stalled"]:
        log.warning(
            "RPGD stalled on %d of %d images: alpha collapsed short of a fixed point. A small rpgd.C does that, "
            "and so does a projector that drifts.",
            means["stalled"],
            means["images"],
        )
    log.info("Wrote metrics.json, images.csv and comparison.png to %s", folder)

"""`projnet-reconstruct` with no input: simulate measurements of a split's images, and score a method on them."""

import json
import logging
import math
from pathlib import Path
from typing import Any, cast

import torch
from omegaconf import DictConfig, OmegaConf

from projnet.bars import progress_bar
from projnet.cli.held_out import open_held_out
from projnet.cli.jobs import make_writable, output_dir, sweep_group
from projnet.cli.objects import build_operator, own_network
from projnet.errors import InputError
from projnet.evaluation.comparison import save_comparison
from projnet.evaluation.scoring import score, simulate, summarize
from projnet.io.atomic import write_text
from projnet.io.spreadsheets import write_csv
from projnet.io.tracking import TrackingSettings, start_run
from projnet.methods.method import LABELS, Solution
from projnet.models.checkpoint import Checkpoint
from projnet.operators import Operator, resolve_device
from projnet.pipeline.choosing import MethodSettings, build_method, named_checkpoint
from projnet.pipeline.loading import keys_for, trained_for
from projnet.problems.noise import Noise
from projnet.problems.table import problem_of
from projnet.settings import Whole, check

log = logging.getLogger(__name__)


def job(cfg: DictConfig) -> float:
    """Write metrics.json, images.csv and comparison.png, and return the mean SNR."""
    if cfg.output is not None:
        raise InputError("output= is for a measured scan: add input=FILE. Scores go to output_dir=.")
    if cfg.error_map:
        raise InputError("error_map=true is for a measured scan: add input=FILE. Scoring knows the true errors.")
    if cfg.method == "auto":
        raise InputError("method=auto is for a measured scan: add input=FILE.")
    check("seed", cfg.seed, Whole)
    folder = output_dir(cfg)
    settings = cast(dict[str, Any], OmegaConf.to_container(cfg, resolve=True))
    chosen = MethodSettings.parse({key: settings[key] for key in MethodSettings.__dataclass_fields__})
    device, noise, tracking = resolve_device(chosen.device), Noise.parse(cfg.noise), TrackingSettings.parse(cfg.logger)
    checkpoint, keys = named_checkpoint(chosen, own_network(settings.get("network", {}))), settings["operator"]
    method, checkpoint = build_method(chosen, cfg.rpgd, cfg.tv, cfg.fbp, None, checkpoint, keys)
    settings["operator"] = keys = dict(keys_for(keys, checkpoint))
    if checkpoint:
        checkpoint.check_operator(settings["operator"])
    H = build_operator(keys, trained_for(keys, checkpoint))
    images = open_held_out(cfg.data, checkpoint, cfg.split, H)
    settings["rpgd"] = vars(method.rpgd).copy()
    if scanner := problem_of(H).settings_of(H):
        settings["operator"] |= vars(scanner)
    label = LABELS[method.name]
    source = "phantoms" if images.generated else f"images of {cfg.data.root}"
    log.info("Scoring %s on %d %s %s: %s.", label, len(images), cfg.split, source, _geometry(H, checkpoint))
    make_writable(folder)

    shown = len(images) // 2
    kept: list[tuple[int, Solution]] = []  # the shown image's place in its batch, and that batch
    run = start_run(tracking, config=settings, directory=folder, job_type="score", group=sweep_group())
    with run, progress_bar(total=len(images), desc="Scoring") as bar:

        def observe(indices: range, result: Solution) -> None:
            bar.update(len(indices))
            if shown in indices:
                kept.append((indices.index(shown), result))

        rows = score(method, images, H, noise, cfg.seed, batch_size=cfg.batch_size, device=device, observe=observe)
        means = summarize(rows)
        place, result = kept[0]
        truth, y = simulate(images, shown, H, noise, cfg.seed, device)
        truth, estimates = H.picture(truth), {"FBP": H.picture(H.fbp(y)), label: H.picture(result.image[place])}

        write_csv(folder / "images.csv", rows)
        save_comparison(folder / "comparison.png", truth, estimates, images.names[shown], problem_of(H).absolute_unit)
        finite = {key: value if math.isfinite(value) else None for key, value in means.items()}  # JSON has no NaN
        record = finite | {
            "method": method.name,
            "split": cfg.split,
            "phantoms": images.generated,
            "settings": settings,
        }
        write_text(folder / "metrics.json", json.dumps(record, indent=2, default=str) + "\n")

        if checkpoint and checkpoint.progress:
            run.use_model(
                checkpoint.settings.get("logger", {}), checkpoint.progress.get("run_id"), checkpoint.global_step
            )
        run.log(means)
        run.summary(means)
        run.log_images("images", {name: image.cpu() for name, image in {"Truth": truth, **estimates}.items()})
        run.log_curves("rpgd", _curves(result, place))
    _print(label, means, folder)
    return means["snr"]


def _geometry(H: Operator, checkpoint: Checkpoint | None) -> str:
    problem, trained = problem_of(H), trained_for(H, checkpoint)
    now = problem.describe(problem.settings_of(H))
    return f"{now} (the checkpoint's: {then})" if trained and (then := problem.describe(trained)) != now else now


def _curves(result: Solution, place: int) -> dict[str, torch.Tensor]:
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

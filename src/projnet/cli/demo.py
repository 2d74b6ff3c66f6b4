"""`python -m projnet.cli.demo`: train on phantoms, then compare FBP, FBPconv and RPGD. It takes training's settings."""

import logging
import sys
from collections.abc import Sequence
from pathlib import Path

from omegaconf import DictConfig

from projnet.cli import train
from projnet.cli.entry import run
from projnet.cli.jobs import fresh_folder
from projnet.cli.overrides import escape

log = logging.getLogger("projnet.cli.demo")  # not __name__, which `python -m` changes


def job(cfg: DictConfig) -> float:
    """Train in a new sub-folder, so that an earlier demo keeps its checkpoints, and return RPGD's SNR."""
    folder = Path("outputs/demo" if cfg.output_dir is None else str(cfg.output_dir))
    training = folder / Path(fresh_folder("train")).name
    cfg.output_dir = escape(str(training))
    train.job(cfg)
    return _compare(cfg, training / "checkpoints", folder / "comparison.png")


def _compare(cfg: DictConfig, checkpoints: Path, picture: Path) -> float:
    from projnet.cli.objects import build_operator
    from projnet.datasets.splits import DataSettings
    from projnet.evaluation.comparison import save_comparison
    from projnet.evaluation.scoring import score, simulate, summarize
    from projnet.methods.method import LABELS, Method
    from projnet.methods.plan import RPGDSettings
    from projnet.pipeline.loading import load_projector
    from projnet.problems.noise import Noise
    from projnet.problems.table import open_split

    H, noise = build_operator(dict(cfg.operator)), Noise(**cfg.noise)
    val, images = (open_split(DataSettings(**cfg.data), split, H.image_shape[-1]) for split in ("val", "test"))
    F = load_projector(checkpoints / "last.ckpt")
    # So short a training gives a projector that drifts in a long run, and the validation images say how soon to stop.
    candidates = [Method("rpgd", F, RPGDSettings(gamma, C)) for gamma in (1, 2, 3) for C in (0.5, 0.8)]
    tuned = max(candidates, key=lambda method: summarize(score(method, val, H, noise, cfg.seed))["snr"])
    log.info("Tuned on val: rpgd.gamma=%g rpgd.C=%g", tuned.rpgd.gamma, tuned.rpgd.C)

    methods = [Method("fbp"), Method("fbpconv", load_projector(checkpoints / "stage1.ckpt")), tuned]
    scene = f"{H.image_shape[0]} x {H.image_shape[1]} pixels from {H.measurement_shape[0]} views"
    log.info("\nMeans over %d test images, %s:\n", len(images), scene)
    log.info("%-8s %9s %18s %10s %7s", "", "SNR (dB)", "sinogram SNR (dB)", "PSNR (dB)", "SSIM")
    for method in methods:
        means = summarize(score(method, images, H, noise, cfg.seed))
        scores = (means[key] for key in ("snr", "sinogram_snr", "psnr", "ssim"))
        log.info("%-8s %9.2f %18.2f %10.2f %7.3f", LABELS[method.name], *scores)

    truth, y = simulate(images, 0, H, noise, cfg.seed)
    save_comparison(picture, truth, {LABELS[method.name]: method(y[None], H).image[0] for method in methods}, scene)
    log.info("\nThe picture is %s", picture)
    return means["snr"]


def main(arguments: Sequence[str] | None = None) -> None:
    run("train", job, ["experiment=demo", *(sys.argv[1:] if arguments is None else arguments)])


if __name__ == "__main__":
    main()

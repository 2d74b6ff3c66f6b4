"""`projnet-reconstruct`: a measured scan to an image, or known images to scores."""

import json
import logging
import os
from functools import partial
from pathlib import Path
from typing import Any

from omegaconf import DictConfig, OmegaConf

import projnet
from projnet.cli.entry import run
from projnet.cli.jobs import output_dir, sweep_group
from projnet.errors import InputError

log = logging.getLogger(__name__)

_SECTIONS = ("scan", "rpgd", "tv", "fbp", "noise")


def job(cfg: DictConfig, launcher: Any = None) -> float | None:
    """Reconstruct `input` if there is one. Otherwise score. Hydra's sweeper gets the SNR, held out or true."""
    # Imported here, so that --help and a mistyped key need not wait for torch.
    if cfg.input is None and cfg.sinogram is None:
        from projnet.cli import score

        return score.job(cfg)
    from projnet.cli.batch import NAME, names_of, run_batch
    from projnet.cli.contact_sheet import save_thumbnail
    from projnet.cli.objects import own_network, own_operator
    from projnet.io.atomic import write_text
    from projnet.io.tracking import TrackingSettings, start_run
    from projnet.pipeline.choosing import MethodSettings
    from projnet.pipeline.tuning import held_out_scores

    config: Any = OmegaConf.to_container(cfg, resolve=True)
    tracking = TrackingSettings.parse(config["logger"])
    paths: dict[str, Any] = {
        key: str(config[key]) for key in ("input", "sinogram", "output") if config[key] is not None
    }
    operator, network = own_operator(config["operator"]) or config["operator"], own_network(config.get("network", {}))
    keys, sections = (
        {key: config[key] for key in names if key in config}
        for names in (MethodSettings.__dataclass_fields__, _SECTIONS)
    )
    settings = MethodSettings.parse(keys)
    scores: dict[str, Any] = {}
    keys |= {
        "keep_image": False,
        "launcher": launcher,
        "dtype": config.get("dtype", "float32"),
        "window": config.get("window"),
    }
    reconstruct = partial(projnet.reconstruct, operator=operator, network=network, **keys, **sections)
    if NAME in paths.get("output", "") and not config.get("tune"):
        if not sweep_group():
            inputs = config["input"] or config["sinogram"]
            run_batch(inputs, paths["output"], lambda source, output: reconstruct(input=source, output=output).record)
            return None
        source = Path(paths.get("input") or paths["sinogram"])
        paths["output"] = paths["output"].replace(NAME, names_of([source])[source])
    if isinstance(config["input"], list):
        raise InputError(f"Several inputs need {NAME} in the output, as in 'output=out/{NAME}.tif'.")
    if config.get("tune"):
        source = paths.get("input") or paths["sinogram"]
        scores = held_out_scores(source, operator, network, sections, settings)
        write_text(output_dir(cfg) / "metrics.json", json.dumps(scores, indent=2) + "\n")
        log.info("Held-out measurements: SNR %.2f dB, misfit %.3g %%", scores["snr"], 100 * scores["misfit"])
    if "output" in paths or not scores:
        paths = paths if "output" in paths else paths | {"output": output_dir(cfg) / "image.npy"}
        record = (result := reconstruct(**paths)).record
        config |= {"rpgd": record.get("rpgd", config["rpgd"])}
        checked = {"snr": snr} if (snr := record.get("check", {}).get("snr", {}).get(record["method"])) else {}
        scores = checked | {key: value for key, value in record.items() if isinstance(value, float)} | scores
        if sweep_group():
            save_thumbnail(result.page.image.values, output_dir(cfg))
            write_text(output_dir(cfg) / "metrics.json", json.dumps(scores, indent=2) + "\n")
    if tracking.enabled:
        folder = output_dir(cfg)
        with start_run(tracking, config=config, directory=folder, job_type="reconstruct", group=sweep_group()) as wandb:
            wandb.summary(scores)
    return scores.get("snr")


def main() -> None:
    # Torch then asks Linux for huge pages, without which a sixth of a large slice's time goes on page faults.
    os.environ.setdefault("THP_MEM_ALLOC_ENABLE", "1")
    run("reconstruct", job)

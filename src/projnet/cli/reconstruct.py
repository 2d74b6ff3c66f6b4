"""`projnet-reconstruct`: a measured scan to an image, or known images to scores."""

from typing import Any

from omegaconf import DictConfig, OmegaConf

import projnet
from projnet.cli.entry import run
from projnet.cli.jobs import output_dir, sweep_group

_SECTIONS = ("scan", "rpgd", "tv", "fbp", "noise")


def job(cfg: DictConfig) -> float | None:
    """Reconstruct `input` if there is one. Otherwise score, and return the mean SNR to Hydra's sweeper."""
    # Imported here, so that --help and a mistyped key need not wait for torch.
    if cfg.input is None and cfg.sinogram is None:
        from projnet.cli import score

        return score.job(cfg)
    from projnet.cli.objects import own_network, own_operator
    from projnet.io.tracking import TrackingSettings, start_run
    from projnet.pipeline.choosing import MethodSettings

    config: Any = OmegaConf.to_container(cfg, resolve=True)
    tracking = TrackingSettings.parse(config["logger"])
    paths: dict[str, Any] = {
        key: str(config[key]) for key in ("input", "sinogram", "output") if config[key] is not None
    }
    result = projnet.reconstruct(
        operator=own_operator(config["operator"]) or config["operator"],
        network=own_network(config.get("network", {})),
        **paths if "output" in paths else paths | {"output": output_dir(cfg) / "image.npy"},
        **{key: config[key] for key in (*_SECTIONS, *MethodSettings.__dataclass_fields__)},
    )
    if tracking.enabled:
        config |= {"rpgd": result.record.get("rpgd", config["rpgd"])}
        folder = output_dir(cfg)
        with start_run(tracking, config=config, directory=folder, job_type="reconstruct", group=sweep_group()) as wandb:
            wandb.summary({key: value for key, value in result.record.items() if isinstance(value, float)})
    return None


def main() -> None:
    run("reconstruct", job)

"""`projnet-reconstruct`: a measured scan to an image, or known images to scores."""

from omegaconf import DictConfig

from projnet.cli.entry import run


def job(cfg: DictConfig) -> float | None:
    """Reconstruct `sinogram` if there is one. Otherwise score, and return the mean SNR to Hydra's sweeper."""
    # Imported here, so that --help and a mistyped key need not wait for torch.
    if cfg.sinogram is None:
        from projnet.cli import score

        return score.job(cfg)
    from projnet.cli import scan

    scan.job(cfg)
    return None


def main() -> None:
    run("reconstruct", job)

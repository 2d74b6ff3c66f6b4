import json
import logging
from pathlib import Path

import numpy as np
import pytest
import torch
from omegaconf import OmegaConf

import projnet
from projnet.cli.entry import compose
from projnet.cli.reconstruct import job


@pytest.fixture(scope="session")
def defaults():
    return OmegaConf.to_container(compose("reconstruct"))  # composing takes longer than these reconstructions


@pytest.fixture
def reconstruct(defaults, tmp_path, monkeypatch, caplog):
    """Run the command in a fresh folder. Returns the image, if it is a .npy file, and its record."""
    monkeypatch.chdir(tmp_path)
    caplog.set_level(logging.INFO, "projnet")

    def run(sinogram, *settings, output="image.npy", method="fbp"):
        cfg = OmegaConf.create(defaults | {"sinogram": str(sinogram), "output": output, "method": method})
        cfg.merge_with_dotlist(list(settings))
        job(cfg)
        return np.load(output) if output.endswith(".npy") else None, json.loads(
            Path(f"{output.partition('/')[0] if '{' in output else output}.json").read_text()
        )

    return run


@pytest.fixture(scope="session")
def truth():
    """Ten different slices without any symmetry, inside the inscribed circle."""
    rows, columns = torch.meshgrid(torch.arange(32) - 15.5, torch.arange(32) - 15.5, indexing="ij")
    body = 0.02 * (torch.hypot(rows - 1, columns / 1.2) < 10)
    spots = [0.05 * torch.exp(-((rows + 5) ** 2 + (columns - 6 + k) ** 2) / 8) * (1 + k / 5) for k in range(10)]
    return body + torch.stack(spots)


@pytest.fixture(scope="session")
def H():
    return projnet.ParallelBeam(32, 24)


@pytest.fixture(scope="session")
def y(H, truth):
    return H(truth).numpy()


@pytest.fixture(scope="session")
def expected(H, y):
    return H.fbp(y).numpy()

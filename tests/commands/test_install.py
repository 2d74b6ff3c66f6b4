import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch

import projnet

CHECKOUT = Path(__file__).resolve().parents[2]


def call(*command, **options):
    done = subprocess.run([str(part) for part in command], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_installed_commands_run_the_job_outside_the_checkout(source, tmp_path):
    if source == "wheel":  # built from the sdist, which is where a linked conf/ would be lost
        call(sys.executable, "-m", "build", "--no-isolation", "--outdir", "dist", CHECKOUT)
        (package,) = Path("dist").glob("*.whl")
    elif shutil.which("git") and (CHECKOUT / ".git").exists():
        package = f"git+{CHECKOUT.as_uri()}"
    else:
        pytest.skip("this is not a git checkout")
    site = tmp_path / "site packages"
    call(sys.executable, "-m", "pip", "install", "--no-index", "--no-deps", "--no-build-isolation", "-t", site, package)
    env = os.environ | {"PYTHONPATH": str(site)}
    conf = call(sys.executable, "-c", "from projnet.cli.configs import CONF; print(CONF)", env=env)
    assert Path(conf.strip()) == site / "projnet" / "conf"

    tiny = ["operator.size=32", "operator.views=12", "network.widths=[4,8]", "schedule.epochs=[1,1,1]"]
    call(site / "bin/projnet-train", *tiny, "data.train_phantoms=4", "data.val_phantoms=1", "output_dir=run", env=env)
    reconstruct = [site / "bin/projnet-reconstruct", "checkpoint=run/checkpoints/last.ckpt", "rpgd.max_iterations=5"]
    call(*reconstruct, "data.test_phantoms=1", "output_dir=scores", env=env)
    assert json.loads(Path("scores/metrics.json").read_text())["snr"] > 10

    rows, columns = np.mgrid[:32, :32]
    truth = np.exp(-((rows - 13) ** 2 + (columns - 18) ** 2) / 30).astype(np.float32)
    np.save("scan.npy", projnet.ParallelBeam(32, 12)(torch.from_numpy(truth)).numpy())
    call(*reconstruct, "sinogram=scan.npy", "output=image.npy", env=env)
    assert np.abs(np.load("image.npy") - truth).max() < 0.15

    blur = projnet.Blur(truth.shape, np.ones((3, 3)) / 9)
    np.save("psf.npy", blur.psf)
    np.save("blurred.npy", blur(torch.from_numpy(truth)))
    np.save("kspace.npy", projnet.MRI(np.abs(columns - 16) < 10)(torch.from_numpy(truth).cfloat()))
    for keys in (
        "scan.npy operator.size=32",
        "kspace.npy operator=mri",
        "blurred.npy operator=blur operator.psf=psf.npy",
    ):
        call(reconstruct[0], *f"input={keys}".split(), "output=shipped.npy", "error_map=true", env=env)
        assert np.abs(np.load("shipped.npy") - truth).max() < 0.15, keys
        assert 0 < np.load("shipped.error.npy").mean() < 0.05, keys

import csv
import signal
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import torch

from projnet.cli.entry import compose
from projnet.cli.train import job
from projnet.training.module import ProjectorModule


class Run(SimpleNamespace):
    """A training's output folder."""

    def checkpoint(self, name="last"):
        return self.folder / "checkpoints" / f"{name}.ckpt"

    def load(self, name="last"):
        return torch.load(self.checkpoint(name), weights_only=True)

    def weights(self, name="last"):
        return torch.cat([value.flatten() for value in self.load(name)["state_dict"].values()])

    def metrics(self):
        return (self.folder / "metrics.csv").read_text()

    def rows(self):
        return list(csv.DictReader(self.metrics().splitlines()))

    def files(self):
        return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in self.folder.rglob("*") if path.is_file()}


@pytest.fixture(scope="session")
def images(tmp_path_factory):
    """Five training and three validation images: counts that neither a batch nor two ranks divide."""
    root, rng = tmp_path_factory.mktemp("images"), np.random.default_rng(0)
    for split, count in (("train", 5), ("val", 3), ("test", 1)):
        (root / split).mkdir()
        for i in range(count):
            hu = np.full((32, 32), -1000, np.float32)
            hu[6:26, 4:28] = np.kron(rng.uniform(-300, 600, (5, 6)), np.ones((4, 4)))
            np.save(root / split / f"{i}.npy", hu)
    return root


@pytest.fixture(scope="session")
def tiny(images):
    """Epochs of 4, 4, 8, 8 and 10 steps, in which every source of randomness plays a part."""
    return [
        f"data.root={images}",
        "operator.size=32",
        "operator.views=8",
        "network.widths=[4,8]",
        "noise.snr_db=40",
        "schedule.epochs=[2,2,1]",
        "schedule.batch_size=3",
        "schedule.crop_size=16",
        "schedule.crops=2",
        "schedule.pool=2",
        "trainer.accelerator=cpu",
        "trainer.precision=float32",
    ]


@pytest.fixture(scope="session")
def train(tiny):
    def train(folder, *overrides, base=tiny):
        return Run(folder=Path(folder), snr=job(compose("train", [*base, f"output_dir={folder}", *overrides])))

    return train


@pytest.fixture(scope="session")
def open_run():
    return lambda folder: Run(folder=Path(folder))


@pytest.fixture(scope="session")
def reference(train, tmp_path_factory):
    """The tiny training, never interrupted."""
    return train(tmp_path_factory.mktemp("reference"))


@pytest.fixture
def stop_at(monkeypatch):
    """Run a training that gets a signal during a step, counted from 1, and so stops."""

    def stop_at(step, training, number=signal.SIGTERM):
        training_step = ProjectorModule.training_step

        def signalled(module, batch, index):
            if module.progress.global_step + 1 == step:
                signal.raise_signal(number)
            return training_step(module, batch, index)

        with monkeypatch.context() as patch:
            patch.setattr(ProjectorModule, "training_step", signalled)
            with pytest.raises(SystemExit, match=str(128 + number)):
                training()

    return stop_at

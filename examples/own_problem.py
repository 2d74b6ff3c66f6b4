"""A complete problem: pictures of which some pixels are dead. It is trained, and then it reconstructs a file."""

from dataclasses import dataclass

import lightning
import numpy as np
import torch
from scipy.ndimage import gaussian_filter
from torch.nn.functional import avg_pool2d

import projnet
from projnet.datasets.splits import DataSettings
from projnet.networks import build_network
from projnet.seeding import generator
from projnet.training import EnsembleData, ProjectorModule, Stages


@dataclass(frozen=True)
class SensorSettings:
    """The `operator` section. Checkpoints keep it."""

    problem: str = "sensor"
    size: int = 32
    dead: float = 0.5


class Sensor(projnet.Operator):
    problem_name = "sensor"
    pixelated = False

    def __init__(self, alive, settings):
        self.alive, self.settings = torch.as_tensor(alive), settings
        self.image_shape = self.measurement_shape = tuple(alive.shape)

    def __call__(self, x):
        return x * self.alive

    adjoint = __call__

    def noise_model(self, y):
        """None is simulated here, and the general estimate would take the dead pixels for noise."""
        return projnet.NoiseModel(y, ndim=2, known_std=0.0)

    def fbp(self, y):
        """Each dead pixel gets the mean of the live ones around it."""
        total, count = (avg_pool2d(each.reshape(-1, *self.image_shape), 7, 1, 3) for each in (y, 1.0 * self.alive))
        return torch.where(self.alive, y, (total / count.clamp_min(1e-6)).reshape(y.shape))


class DeadPixels(projnet.Problem):
    absolute_unit = False

    def settings(self, keys):
        return SensorSettings(**keys)

    def settings_of(self, H):
        return H.settings

    def operator(self, keys, trained=None):
        settings = self.settings(keys)
        return Sensor(generator("dead").random((settings.size, settings.size)) > settings.dead, settings)

    def read(self, source, operator, scan, trained):
        values = source if isinstance(source, np.ndarray) else np.load(source)
        H = Sensor(np.isfinite(values), self.settings(operator))
        measurement = projnet.Measurement.of(np.nan_to_num(values), H)
        measurement.assumed["dead"] = f"the {np.isnan(values).sum()} pixels that are NaN"
        measurement.record = self.record(H)
        return measurement

    def phantom(self, name, kind, size, settings):
        field = gaussian_filter(generator(settings.seed, name).standard_normal((size, size), np.float32), 3)
        return 1 + np.tanh(field / field.std())


problem = DeadPixels()
projnet.add_problem("sensor", problem)
H = problem.operator({})
projnet.check_operator(H)

train, val, test = (
    problem.images(DataSettings(train_phantoms=32, val_phantoms=2), split, 32) for split in ("train", "val", "test")
)
torch.manual_seed(0)
module = ProjectorModule(build_network({"name": "small", "widths": [24]}))
stages = Stages(epochs=[1, 1], ensembles=[["fbp"], ["live"]], lr=[[2e-2, 1e-2], [1e-2, 0]], crops=8)
trainer = lightning.Trainer(
    max_epochs=2, callbacks=[stages], logger=False, enable_progress_bar=False, enable_checkpointing=False
)
trainer.fit(module, datamodule=EnsembleData(train, val, H))
module.save("sensor.ckpt")

truth = test[0]
np.save("picture.npy", np.where(H.alive, truth, np.nan))
images = {
    "Local mean": projnet.reconstruct("picture.npy", {"problem": "sensor"}, method="fbp").image,
    "RPGD": projnet.reconstruct("picture.npy", checkpoint="sensor.ckpt").image,
}
for name, image in images.items():
    print(f"{name}: {projnet.regressed_snr(image, truth):.1f} dB")

"""The calls that `record_ab60186.py` makes with that release, and that the tests repeat. They use only public names."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch

import projnet
from projnet import networks, training
from projnet.data.sources import DataSettings, open_split
from projnet.models.recipe import Passes

from . import cases

STORED = Path(__file__).parent / "stored_ab60186"
SIZE = 64
PSF = np.outer([1, 4, 6, 4, 1], [1, 3, 8, 3, 1]) / 256
LINES = (torch.arange(SIZE) % 3 == 0) | ((torch.arange(SIZE) - SIZE // 2).abs() < 10)


class Weighted(cases.Inpainting):
    """A user's operator that overrides every member which the release's manual offered."""

    nonnegative, pixelated, rays = False, False, False

    def fbp(self, y):
        return y.repeat_interleave(2, -2)

    def descent(self, residual, step="plain", trust=None):
        return 0.9 * self.adjoint(residual if trust is None else trust.square() * residual)

    def noise_spread(self, y):
        return torch.full_like(y, 0.05)


OPERATORS = {
    "sparse": lambda: projnet.ParallelBeam(SIZE, 12),
    "low-dose": lambda: projnet.ParallelBeam(SIZE, 96),
    "arc": lambda: projnet.ParallelBeam(SIZE, 40, arc=math.radians(120)),
    "fan": lambda: projnet.FanBeam(SIZE, 30, source_to_axis=120.0, source_to_detector=200.0, support="circle"),
    "cone": lambda: projnet.ConeBeam(32, 20, slices=16, source_to_axis=100.0, source_to_detector=150.0),
    "stack": lambda: projnet.ParallelBeam(32, 12),
    "coils": lambda: projnet.MRI(LINES, _maps()),
    "blurred": lambda: projnet.Blur((SIZE, SIZE), PSF),
    "shrunk": lambda: projnet.Blur((SIZE, SIZE), PSF, 2),
    "own": lambda: Weighted(SIZE),
    "grains": lambda: projnet.ParallelBeam(SIZE, 96),
}


def _maps():
    rows, columns = torch.linspace(-1, 1, SIZE)[:, None], torch.linspace(-1, 1, SIZE)
    corners = [(1, 1), (1, -1), (-1, 1), (-1, -1)]
    return torch.stack([torch.exp(-((rows - a) ** 2 + (columns - b) ** 2) / 3 + 1j * a * columns) for a, b in corners])


RELEASED_CT = "ct_v1"  # the weights that were the default
RELEASED = {"coils": "mri_v1", "blurred": "blur_v1", "shrunk": "blur_v1"}  # likewise, for the other problems


def _default(name, operator=None, **keys):
    def run(y, guard):
        H = operator or OPERATORS[name]()
        settings = {"checkpoint": RELEASED.get(name, RELEASED_CT)} | keys
        return projnet.reconstruct(y, H, device="cpu", precision="float32", rpgd={"guard": guard}, **settings).image

    return name, run


def _solver(name, model=RELEASED_CT, recipe=lambda recipe: recipe, **keys):
    def run(y, guard):
        F, settings = projnet.load_projector(model, precision="float32"), {"max_iterations": 8} | keys
        return projnet.rpgd(y, OPERATORS[name](), F, guard=guard, recipe=recipe(F.recipe), **settings).image

    return name, run


_AUTO = {"gamma": "auto", "C": "auto", "max_iterations": "auto"}
# name: (its measurement, a function of that and of the guard's switch)
IMAGES = {name: _default(name) for name in OPERATORS if name != "stack"} | {
    "stack": _default("stack", {"size": 32}, scan={"volume": True, "axes": "svd"}),
    "clinical": _default("sparse", checkpoint="clinical"),
    "erased-grains": _default("grains", checkpoint="clinical"),  # most of which only the guard puts back
    "kspace": _default("coils", "mri"),
    "photograph": _default("blurred", {"psf": PSF}),
    "python-defaults": _solver("low-dose"),
    "python-mri": _solver("coils", RELEASED["coils"]),
    "python-sharper": _solver("low-dose", sharpness=1.0, turns=False),
    "own-passes": _solver("arc", recipe=lambda r: replace(r, passes=Passes(6, 9, arc_head_start=20)), **_AUTO),
    "unguided": _solver("sparse", recipe=lambda r: replace(r, guided=False, turns=False), **_AUTO),
}


def image(name, guard):
    measurement, run = IMAGES[name]
    with np.load(STORED / "measurements.npz") as stored:
        return run(torch.from_numpy(stored[measurement]), guard).numpy()


_LIVE = ["trainer.accelerator=cpu", "trainer.precision=float32", "network.widths=[4,8]", "data.train_phantoms=4"]
_LIVE += ["data.val_phantoms=1", "schedule.epochs=[2]", "schedule.ensembles=[[live]]", "schedule.crops=8"]
_LIVE += ["schedule.batch_size=2", "schedule.pool=1", "schedule.lr=[[1e-3,1e-4]]", "schedule.loss=log"]
_SCANS = ["variety.views=[6,12]", "variety.arc_share=0.5", "variety.gaussian_share=0.5", "schedule.head_start=0.8"]
TRAININGS = {
    "ct": [*_LIVE, *_SCANS, "network=guided", "operator.size=32", "operator.views=8", "schedule.averaging=4"],
    "blur": [*_LIVE, "network=guided", "operator=blur", "operator.size=32", "operator.sigma=1", "noise.snr_db=30"],
}


def instances():
    """An object of each public class that has attributes, and of each kind of result."""
    H, images = projnet.ParallelBeam(16, 6), torch.ones(2, 16, 16)
    result = projnet.reconstruct(H(images[0]), H, method="fbp")
    return cases.instances() | {
        "Augmentation": training.Augmentation(),
        "Blur": OPERATORS["blurred"](),
        "ComplexUNet": networks.ComplexUNet([2]),
        "ConeBeam": OPERATORS["cone"](),
        "DataSettings": DataSettings(),
        "EnsembleData": training.EnsembleData(images, images, H),
        "GuidedUNet": networks.GuidedUNet([2]),
        "ImageSet": open_split(DataSettings(), "val", 16),
        "MRI": OPERATORS["coils"](),
        "Measurement": projnet.Measurement.of(H(images), H),
        "Noise": training.Noise(),
        "Passes": Passes(),
        "Problem": projnet.Problem,
        "ProjectorModule": training.ProjectorModule(networks.SmallUNet([2])),
        "Recipe": projnet.Recipe(),
        "Reconstruction": result,
        "Stages": training.Stages(),
    }

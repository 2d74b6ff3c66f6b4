"""The calls that `record.py` makes with the release, and that the tests repeat. They use only public names."""

import csv
import hashlib
import io
import json
import pkgutil
import sys
import tomllib
from contextlib import redirect_stdout
from pathlib import Path
from unittest.mock import patch

import numpy as np
import torch
import yaml

import projnet
from projnet import networks, operators
from projnet.io.checkpoints import read_checkpoint

STORED = Path(__file__).parent / "stored"
CHECKOUT = Path(projnet.__file__).parents[2]  # of the projnet under test
EXACT = ["device=cpu", "precision=float32"]  # `auto` is bfloat16 on some processors


def run(command, *arguments):
    """Call a console script in this process, and return what it printed."""
    scripts = tomllib.loads((CHECKOUT / "pyproject.toml").read_text(encoding="utf-8"))["project"]["scripts"]
    with patch.object(sys, "argv", [command, *arguments]), redirect_stdout(io.StringIO()) as printed:
        pkgutil.resolve_name(scripts[command])()
    return printed.getvalue()


def flatten(tree, prefix=""):
    """Nested dicts as one dict with dotted keys."""
    flat = {}
    for key, value in tree.items():
        flat |= flatten(value, f"{prefix}{key}.") if isinstance(value, dict) else {f"{prefix}{key}": value}
    return flat


def settings(command, *arguments):
    """The config that Hydra composes for these arguments, with its own section."""
    return flatten(yaml.safe_load(run(command, *arguments, "--cfg", "all")))


def table(path):
    """The rows of a CSV file, with numbers as numbers."""

    def parsed(cell):
        try:
            return float(cell)
        except ValueError:
            return cell

    with open(path, encoding="utf-8", newline="") as stream:
        return [{key: parsed(cell) for key, cell in row.items()} for row in csv.DictReader(stream)]


class Inpainting(projnet.Operator):
    """The release's example of a user's own operator."""

    def __init__(self, size):
        self.image_shape, self.measurement_shape = (size, size), (size // 2, size)

    def __call__(self, x):
        return x[..., ::2, :]

    def adjoint(self, y):
        x = y.new_zeros(*y.shape[:-2], *self.image_shape)
        x[..., ::2, :] = y
        return x


def instances():
    """An object of each public class that has attributes, and of each kind of result."""
    H, small = projnet.ParallelBeam(8, 6), networks.SmallUNet([2])
    y = H(torch.ones(8, 8))
    return {
        "Checkpoint": read_checkpoint(STORED / "models" / "settling.ckpt"),
        "FanBeam": projnet.FanBeam(8, 6, source_to_axis=20.0, source_to_detector=30.0),
        "Geometry": H.geometry,
        "Operator": Inpainting(8),
        "OperatorSettings": operators.OperatorSettings(),
        "PaperUNet": networks.PaperUNet([2], 1.0),
        "ParallelBeam": H,
        "Projector": networks.Projector(small),
        "ResidualUNet": small,
        "SmallUNet": small,
        "Tomography": operators.Tomography(H.geometry),
        "rpgd": projnet.rpgd(y, H, torch.relu, max_iterations=1),
        "tv": projnet.tv(y, H, 1.0, 1),
    }


# Paths below are relative to a copy of `stored/`, so that no file records where it was made.

SIZE = 40
FAN = {"source_to_axis": 80.0, "source_to_detector": 120.0}
SCANS = ["parallel-clean", "parallel-noisy", "fan-clean", "fan-noisy"]


def operator(scan):
    return projnet.FanBeam(SIZE, 14, **FAN) if scan.startswith("fan") else projnet.ParallelBeam(SIZE, 10)


_METHODS = {
    "fbp": ["method=fbp"],
    "tv": ["method=tv"],
    "fbpconv": ["method=fbpconv", "checkpoint=models/staged.ckpt"],
    "rpgd-staged": ["checkpoint=models/staged.ckpt"],
    "rpgd-settling": ["checkpoint=models/settling.ckpt"],
}
_PAPER = ["rpgd.step=plain", "rpgd.gamma=0.5", "rpgd.C=[0.99,0.9]", "rpgd.max_iterations=10", "rpgd.tol=1e-4"]
RECONSTRUCTIONS = {
    f"{scan}-{method}": [f"sinogram=scans/{scan}.npz", f"operator.size={SIZE}", *arguments]
    for scan in SCANS
    for method, arguments in _METHODS.items()
} | {
    name: ["sinogram=scans/parallel-noisy.npz", f"operator.size={SIZE}", *arguments]
    for name, arguments in {
        "hann": ["method=fbp", "fbp.window=hann", "scan.mirror=true"],
        "admm": ["method=tv", "tv.solver=admm", "tv.lam=0.2", "tv.iterations=10"],
        "left-out-views": ["checkpoint=models/settling.ckpt", "scan.every=2"],
        "unsettled": ["checkpoint=models/unsettled.ckpt"],
        "averaged-pgd": ["checkpoint=models/settling.ckpt", "rpgd.relax=false", "rpgd.alpha=0.5"],
        "paper": ["checkpoint=models/paper.ckpt", *_PAPER],
    }.items()
}


def reconstruct(*arguments):
    """The image that the command writes, and the numbers and settings in the record beside it."""
    run("projnet-reconstruct", *EXACT, "output=image.npy", *arguments)
    record = json.loads(Path("image.npy.json").read_text(encoding="utf-8"))
    free = ("projnet", "inputs", "assumed")  # the version, paths and prose
    return np.load("image.npy"), {key: value for key, value in record.items() if key not in free}


def _smooth(x):
    return (0.8 * x + 0.2 * torch.nn.functional.avg_pool2d(x, 3, 1, 1)).clamp_min(0)


def _model(name):
    return projnet.load_projector(f"models/{name}.ckpt", precision="float32")


def _inpaint(y, H):
    own = Inpainting(SIZE)
    return projnet.rpgd(own(H.fbp(y)), own, _smooth, max_iterations=20)


# name: (scan, a function of its sinogram and operator)
CALLS = {
    "rpgd-callable": ("parallel-clean", lambda y, H: projnet.rpgd(y, H, _smooth)),
    "rpgd-callable-auto": ("fan-noisy", lambda y, H: projnet.rpgd(y, H, _smooth, gamma="auto")),
    "rpgd-staged": ("parallel-noisy", lambda y, H: projnet.rpgd(y, H, _model("staged"))),
    "rpgd-staged-auto": ("parallel-noisy", lambda y, H: projnet.rpgd(y, H, _model("staged"), gamma="auto")),
    "rpgd-settling": ("parallel-clean", lambda y, H: projnet.rpgd(y, H, _model("settling"))),
    "rpgd-settling-auto": ("fan-clean", lambda y, H: projnet.rpgd(y, H, _model("settling"), gamma="auto")),
    "rpgd-readme": ("fan-noisy", lambda y, H: projnet.rpgd(y, H, _model("settling"), gamma="auto", C=0.8, tol=1e-3)),
    "rpgd-switched-on": ("fan-clean", lambda y, H: projnet.rpgd(y, H, _model("staged"), turns=True, finish=True)),
    "rpgd-own-operator": ("parallel-clean", _inpaint),
    "tv-auto": ("parallel-noisy", lambda y, H: projnet.tv(y, H)),
    "tv-admm-auto": ("fan-noisy", lambda y, H: projnet.tv(y, H, iterations=20, solver="admm")),
    "tv-admm": ("parallel-clean", lambda y, H: projnet.tv(y, H, 0.05, solver="admm")),
}


def call(name):
    """The image that a solver returns, and the other fields of its result."""
    scan, solve = CALLS[name]
    result = solve(torch.from_numpy(np.load(f"scans/{scan}.npz")["sinogram"]), operator(scan))
    fields = ["iterations", "lam"] if name.startswith("tv") else ["iterations", "converged", "stalled"]
    report = {field: np.asarray(getattr(result, field)).tolist() for field in fields}
    if name.startswith("rpgd"):  # later steps are so short that rounding shows in them
        report |= {field: getattr(result, field)[:5].tolist() for field in ("alphas", "residuals")}
    return np.asarray(result.image), report


_PHANTOMS = ["data.test_phantoms=2", "data.val_phantoms=2"]
SCORINGS = {
    "gaussian": ["checkpoint=models/staged.ckpt", "noise.snr_db=40", *_PHANTOMS],
    "poisson": ["method=fbp", "operator.size=32", "operator.views=9", "noise.photons=1e4", "data.root=images"],
    "best-of-sweep": ["checkpoint=models/settling.ckpt", "operator.size=32", "@sweep/best.txt", *_PHANTOMS],
}


def score(name, *arguments):
    """What the scoring mode writes, less its times and settings."""
    run("projnet-reconstruct", *EXACT, "output_dir=scores", *SCORINGS[name], *arguments)
    means = json.loads(Path("scores/metrics.json").read_text(encoding="utf-8"))
    return {"means": untimed(means), "images": [untimed(row) for row in table("scores/images.csv")]}


def untimed(row):
    return {key: value for key, value in row.items() if key not in ("seconds", "cpu_seconds", "settings")}


TINY = ["operator.size=32", "operator.views=8", "network.widths=[4,8]"]
TINY += ["trainer.accelerator=cpu", "trainer.precision=float32"]
_SHORT = [*TINY, "schedule.batch_size=2", "schedule.crop_size=16", "schedule.crops=2", "schedule.pool=2"]
TRAININGS = {
    "dynamic": [*_SHORT, "data.root=images", "noise.snr_db=40", "schedule.epochs=[1,1,1]"],
    "trajectory": [
        *_SHORT,
        "variety=shipped",
        "variety.views=[8,16]",
        "data.phantom_kind=mixed",
        "data.train_phantoms=4",
        "data.val_phantoms=1",
        "schedule.epochs=[1,2]",
        "schedule.ensembles=[[fbp],[trajectory]]",
        "schedule.run_lengths=[4,16]",
        "schedule.leap=4",
        "schedule.averaging=4",
        "schedule.loss=log",
        "schedule.clamp=true",
    ],
}

VOLUME = ["sinogram=scans/volume.npy", f"operator.size={SIZE}", "checkpoint=models/settling.ckpt", "batch_size=2"]


def partial_folder(identity):
    """The release's name for the unfinished work on image.npy, were it run here. The name hashes the inputs' paths."""
    inputs = [Path(name).resolve() for name in identity["inputs"]]
    files = [(path.stat().st_size, path.stat().st_mtime_ns) for path in inputs]
    text = json.dumps([identity | {"inputs": list(map(str, inputs))}, files], sort_keys=True)
    return Path(f"image.npy.{hashlib.sha256(text.encode()).hexdigest()[:12]}.partial")


EVALUATION = [*EXACT, "output_dir=evaluation", "data.root=images", "operator.size=32", "views=9", "snr_db=40"]
EVALUATION += ["checkpoint=models/settling.ckpt", "fbpconv_checkpoint=models/staged.ckpt", "rpgd.C=0.8"]
EVALUATION += ["tune.slices=1", "tune.trials=3", "tv.iterations=20", "rpgd.max_iterations=5", "convergence.slices=0"]

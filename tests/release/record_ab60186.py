"""Make `stored_ab60186/` from that release's own code. From the repository's root:

mkdir RELEASE && git archive ab60186 | tar -x -C RELEASE
OMP_NUM_THREADS=1 PYTHONPATH=RELEASE/src python -m tests.release.record_ab60186
"""

import sys
from contextlib import chdir
from tempfile import TemporaryDirectory

import numpy as np
import torch

from projnet.data.sources import DataSettings, open_split
from projnet.training import Noise

from . import cases_ab60186 as cases
from . import record

EXPORTING = [*record.EXPORTING, "projnet.training", "projnet.data.sources", "projnet.io.checkpoints"]
# What the manual, the examples and the error messages named, and what a user's Operator or Problem must return.
DOCUMENTED = {
    "projnet.datasets.splits": ["DataSettings"],
    "projnet.models.recipe": ["Passes", "Recipe"],
    "projnet.operators.interface": ["Adapted", "Operator", "Part"],
    "projnet.operators.linear": ["Linear"],
    "projnet.problems.base": ["Chart", "Measurement", "Problem", "Scene", "Variation"],
    "projnet.problems.blur.leaves": ["dead_leaves"],
    "projnet.problems.blur.psfs": ["drawn"],
    "projnet.problems.noise": ["Noise"],
    "projnet.problems.table": ["add_problem", "problem_of"],
    "projnet.seeding": ["generator"],
}
GROUPS = record.GROUPS | {
    "projnet-train": record.GROUPS["projnet-train"] + " callbacks optimizer loss",
    "projnet-evaluate": record.GROUPS["projnet-evaluate"] + " preset",
}
STOP = 21  # steps, in the second epoch and in the middle of some runs


def record_images():
    rng, flat = np.random.default_rng(0), open_split(DataSettings(phantom_blur=0.5), "val", cases.SIZE)[0]
    small = torch.nn.functional.avg_pool2d(flat[None], 2)
    volume = small * torch.linspace(0.7, 1, 16)[:, None, None]
    truths = {name: volume if name in ("cone", "stack") else flat for name in cases.OPERATORS}
    truths["grains"] = flat * (0.5 + torch.rand(flat.shape, generator=torch.Generator().manual_seed(0)))
    noises = {"low-dose": Noise(photons=3e3), "sparse": Noise(), "grains": Noise(snr_db=55)}
    measurements = {}
    for name, build in cases.OPERATORS.items():
        H = build()
        y = noises.get(name, Noise(snr_db=38)).added_to(H(truths[name].to(H.dtype)), cases.SIZE, rng)
        measurements[name] = (y * cases.LINES if name == "coils" else y).numpy()
    np.savez_compressed(cases.STORED / "measurements.npz", **measurements)
    for file, guard in (("guarded.npz", True), ("unguarded.npz", False)):
        np.savez_compressed(cases.STORED / file, **{name: cases.image(name, guard) for name in cases.IMAGES})


def main():
    if cases.STORED.resolve().is_relative_to(record.CHECKOUT.resolve()):
        sys.exit("This would record the working tree. Put a release's src folder on PYTHONPATH.")
    record.STORED = cases.STORED
    cases.STORED.mkdir(exist_ok=True)
    with TemporaryDirectory() as folder, chdir(folder):
        record.record_api(EXPORTING, DOCUMENTED, cases.instances())
        record.record_config(GROUPS)
        record_images()
        for name, arguments in cases.TRAININGS.items():
            record.record_training(name, arguments, STOP)


if __name__ == "__main__":
    main()

"""Slices and samples a second on a GPU, and how busy it is, beside ASTRA's own FBP and SIRT.

    python benchmarks/gpu.py [--seconds 10] [--size 512] [--device cuda]

It needs no network and no data. Busy is the mean utilisation that nvidia-smi reports. --device cpu only tries it out.
"""

import argparse
import contextlib
import logging
import subprocess
import tempfile
import time
from unittest.mock import patch

import astra
import numpy as np
import torch
from timing import header, now, row

import projnet
from projnet.cli import train
from projnet.cli.entry import compose
from projnet.datasets.splits import DataSettings
from projnet.operators import resolve_device
from projnet.problems.table import open_split
from projnet.training import Stages

VIEWS, SLICES, SIRT_ITERATIONS, WARM_STEPS = 45, 32, 100, 10
ON_POLICY = ["network=guided", "schedule.ensembles=[[live]]", "variety.views=[30,180]", "variety.poisson_share=0.5"]
TRAININGS = {
    "Default": [],
    "`paper_x16`": ["experiment=paper_x16"],
    "`paper_x16`, batch 8": ["experiment=paper_x16", "schedule.batch_size=8"],
    "On-policy, batch 32": [*ON_POLICY, "schedule.batch_size=32", "schedule.scanners=2"],
}


class Meter:
    """Seconds, and the GPU's utilisation, from its making to `row`."""

    def __init__(self, device):
        self.sampler = None
        if device.type == "cuda":
            query = ["--query-gpu=utilization.gpu", "--format=csv,noheader,nounits", "--loop-ms=100"]
            named = f"--id=GPU-{torch.cuda.get_device_properties(device).uuid}"
            with contextlib.suppress(FileNotFoundError):
                self.sampler = subprocess.Popen(["nvidia-smi", named, *query], stdout=subprocess.PIPE, text=True)
        self.start = now()

    def row(self, name, count):
        seconds, readings = now() - self.start, []
        if self.sampler:
            self.sampler.terminate()
            readings = [int(line) for line in self.sampler.communicate()[0].split() if line.isdecimal()]
        row(name, f"{count / seconds:.3g}", f"{np.mean(readings):.0f} %" if readings else "unknown")


def repeated(name, call, count, device, seconds):
    try:
        call()
    except astra.log.AstraError as error:  # its FBP needs a cuFFT that projnet does not
        return row(name, f"failed: {' '.join(str(error).split())}", "")
    meter, calls = Meter(device), 0
    while not calls or time.perf_counter() < meter.start + seconds:
        call()
        calls += 1
    return meter.row(name, calls * count)


def astra_algorithm(name, y, H, device, iterations=1):
    rays = astra.create_proj_geom("parallel", 1.0, H.geometry.detectors, np.array(H.geometry.angles))
    grid, on_gpu = astra.create_vol_geom(*H.image_shape), device.type == "cuda"
    data = astra.data2d.create("-sino", rays, y.numpy()), astra.data2d.create("-vol", grid)
    config = astra.astra_dict(name + "_CUDA" * on_gpu) | {"ProjectionDataId": data[0], "ReconstructionDataId": data[1]}
    config |= {} if on_gpu else {"ProjectorId": astra.create_projector("linear", rays, grid)}

    def run():
        astra.algorithm.run(algorithm := astra.algorithm.create(config), iterations)
        astra.algorithm.delete(algorithm)
        if not astra.data2d.get_shared(data[1]).any():
            raise astra.log.AstraError("it returned zeros")

    return run


def reconstructions(size, device, seconds):
    H, F = projnet.ParallelBeam(size, VIEWS), projnet.load_projector(device=device)
    y = H(torch.stack(list(open_split(DataSettings(test_phantoms=SLICES), "test", size))))
    header(f"Slices of {size} x {size} from {VIEWS} views, from the host and back", "Method", "Slices a second", "Busy")
    keys = {"device": device, "batch_size": SLICES, "check": False}
    methods = {
        "RPGD": lambda: projnet.reconstruct(y, H, projector=F, **keys),
        "RPGD without the guard": lambda: projnet.reconstruct(y, H, projector=F, rpgd={"guard": False}, **keys),
        "TV, 100 iterations": lambda: projnet.tv(y.to(device), H, 1.0).image.cpu(),
        "FBP": lambda: H.fbp(y.to(device)).cpu(),
    }
    for name, call in methods.items():
        repeated(name, call, SLICES, device, seconds)
    repeated("ASTRA's FBP", astra_algorithm("FBP", y[0], H, device), 1, device, seconds)
    sirt = astra_algorithm("SIRT", y[0], H, device, SIRT_ITERATIONS)
    repeated(f"ASTRA's SIRT, {SIRT_ITERATIONS} iterations", sirt, 1, device, seconds)


def training(name, keys, size, device, seconds):
    """On phantoms that are read from files, as a user's images would be."""
    ended, meters = Stages.on_train_batch_end, []

    def timed(stages, trainer, module, outputs, batch, index):
        ended(stages, trainer, module, outputs, batch, index)
        if (steps := module.progress.global_step - WARM_STEPS) == 0:
            meters.append(Meter(device))
        elif steps > 0 and not trainer.should_stop and time.perf_counter() > meters[0].start + seconds:
            meters[0].row(name, steps * batch.total)
            trainer.should_stop = True

    with tempfile.TemporaryDirectory() as folder, patch.object(Stages, "on_train_batch_end", timed):
        keys = [*keys, f"output_dir={folder}", f"operator.size={size}", f"trainer.accelerator={device.type}"]
        keys += ["schedule.epochs=[1000]", "+trainer.limit_val_batches=0", "+trainer.enable_checkpointing=false"]
        train.job(compose("train", keys))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=10, help="for each row")
    parser.add_argument("--size", type=int, default=512)
    parser.add_argument("--device", default="cuda")
    arguments = parser.parse_args()
    logging.getLogger("projnet").addHandler(logging.NullHandler())
    device, size = resolve_device(arguments.device), arguments.size
    print(torch.cuda.get_device_name(device) if device.type == "cuda" else "The CPU")
    reconstructions(size, device, arguments.seconds)
    header("Training, in its first stage", "Settings", "Samples a second", "Busy")
    with tempfile.TemporaryDirectory() as root:
        phantoms = [image.numpy() for image in open_split(DataSettings(train_phantoms=16), "train", size)]
        for subject in range(16):
            np.save(
                f"{root}/subject_{'abcdefghijklmnop'[subject]}.npy", np.stack(phantoms[subject:] + phantoms[:subject])
            )
        for name, keys in TRAININGS.items():
            training(name, [*keys, f"data.root={root}", "data.values=attenuation"], size, device, arguments.seconds)


if __name__ == "__main__":
    main()

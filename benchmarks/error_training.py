"""Train the error map's network on simulated scans of all problems, and calibrate it on `val`.

    python benchmarks/error_training.py CACHE error_map.pt ct=DIR mri=DIR blur=DIR

The scans are those of the shipped models' training. They are kept in CACHE, so a stopped run carries on.
"""

import sys
from pathlib import Path

import torch
from hydra import compose, initialize_config_dir
from omegaconf import OmegaConf
from torch.nn import functional

from projnet.datasets.splits import DataSettings
from projnet.io.checkpoints import write_archive
from projnet.models.guidance import coverage
from projnet.networks.error_net import ErrorNet, features, pooled
from projnet.operators.interface import visible
from projnet.pipeline.error_map import in_own_unit
from projnet.pipeline.methods import MethodSettings, build_method
from projnet.pipeline.rescanning import clues_to
from projnet.pipeline.variational import guess_lam
from projnet.problems.noise import Noise
from projnet.problems.table import open_split, problem_of
from projnet.seeding import generator
from projnet.settings import CONF
from projnet.solvers import orientations
from projnet.training.augmentation import Augmentation
from projnet.training.scenes import Scenes

# The experiment whose scans are drawn, and how many of `train` and of `val`.
SCANS = {"ct": ("wide_end", 320, 36), "mri": ("mri", 80, 14), "blur": ("blur_camera", 140, 20)}
METHODS = ["rpgd"] * 4 + ["fbp"] + ["rpgd"] * 4 + ["tv"]  # in turn
STEPS, BATCH, CROP, RATE = 4500, 8, 64, 3e-3
FLOOR = 0.05  # of a scan's error: the loss cares little for less, or air would rule it
OFFSET = 0.2  # the weight of an error that a whole crop shares. Where the error lies counts for more
COVERED = 0.95  # of the errors inside a typical object lie within twice the calibrated map


def inside(truth):
    """The object, which is all but the darkest parts of an image."""
    low, high = truth.abs().flatten().quantile(torch.tensor([0.01, 0.99]))
    return truth.abs() > low + 0.1 * (high - low)


@torch.no_grad()
def example(scene, name):
    """The network's input, the true error, and the object, as one stack of planes."""
    truth, H, y = scene
    tv = {"lam": float(guess_lam(y[None], H)), "iterations": 60} if name == "tv" else None
    method = build_method(MethodSettings(method=name), None, tv, None, operator=H)[0]
    x, truth = method(y[None], H).image, H.picture(visible(truth, H))
    clues = clues_to(x, y[None], H, lambda y: method(y, H).image, H.picture)
    planes, unit = in_own_unit(clues._make(each[0] for each in clues))
    error = (H.picture(x) - truth).abs() / unit
    return torch.cat([features(planes, coverage(H, y.device))[0], error, inside(truth)[None]]).half()


def examples(cache, problem, root, split):
    experiment, *counts = SCANS[problem]
    with initialize_config_dir(str(CONF), version_base=None):
        config = OmegaConf.to_container(compose("train", [f"experiment={experiment}", "init=null"]))
    H = problem_of(config["operator"]).operator(config["operator"])
    images = open_split(
        DataSettings.parse(config["data"] | {"root": root, "val_limit": None}), split, H.image_shape[-1], H
    )
    scenes = Scenes(images, H, Noise.parse(config["noise"]), Augmentation.parse(config["variety"]), True)
    for number in range(counts[split == "val"]):
        if not (path := cache / f"{problem}-{split}-{number}.pt").exists():
            scene, _ = scenes.measure(generator(0, "error map", path.stem), torch.device("cpu"))
            write_archive(
                {"planes": example(scene, METHODS[number % len(METHODS)] if split == "train" else "rpgd")}, path
            )
        yield torch.load(path)["planes"].float()


def train(stacks):
    torch.manual_seed(0)
    network, rng = ErrorNet().to(memory_format=torch.channels_last), generator(0, "crops")
    optimizer = torch.optim.AdamW(network.parameters(), RATE, weight_decay=0.05)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, RATE, total_steps=STEPS, pct_start=0.05)
    samples = []
    for stack in stacks:
        target = pooled(stack[None, -2:-1])[0].hypot(FLOOR * stack[-2].square().mean().sqrt() + 1e-5).log()
        sample = torch.cat([stack[:-2], target, 0.25 + stack[-1:]])
        short = [max(CROP - side, 0) for side in stack.shape[1:]]
        samples.append(functional.pad(sample, (0, short[1], 0, short[0]), mode="replicate"))

    def crop():
        sample = samples[rng.integers(len(samples))]
        top, left = (rng.integers(side - CROP + 1) for side in sample.shape[1:])
        return orientations.turn(sample[:, top : top + CROP, left : left + CROP], rng.integers(orientations.COUNT))

    for _ in range(STEPS):
        batch = torch.stack([crop() for _ in range(BATCH)]).contiguous(memory_format=torch.channels_last)
        errors, weights = network(batch[:, :-2]) - batch[:, -2:-1], batch[:, -1:]
        offsets = (errors * weights).sum((2, 3), True) / weights.sum((2, 3), True)
        losses = (
            functional.huber_loss(errors, offsets.expand_as(errors), reduction="none", delta=0.5)
            + OFFSET * offsets.square() / 2
        )
        optimizer.zero_grad()
        (losses * weights).mean().backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0)
        optimizer.step()
        schedule.step()
    return network


@torch.no_grad()
def calibration(network, stacks):
    """The median scan's factor with which twice the map covers COVERED of the errors."""
    ratios = [(stack[-2] / network(stack[None, :-2])[0, 0].exp())[stack[-1] > 0] for stack in stacks]
    return float(torch.stack([each.quantile(COVERED) for each in ratios]).quantile(0.5)) / 2


def main(cache, output, *arguments):
    roots = dict(argument.split("=", 1) for argument in arguments)
    network = train(each for problem, root in roots.items() for each in examples(Path(cache), problem, root, "train"))
    scales = {
        problem: calibration(network, examples(Path(cache), problem, root, "val")) for problem, root in roots.items()
    }
    write_archive({"weights": network.state_dict(), "scales": scales}, Path(output))
    print("Calibration:", scales)


if __name__ == "__main__":
    main(*sys.argv[1:])

"""Train the error map's network on simulated scans of all problems, and calibrate it on `val`.

    python benchmarks/error_training.py CACHE error_map.pt ct=DIR mri=DIR blur=DIR

The scans are those of the shipped models' training. They are kept in CACHE, so a stopped run carries on.
With one problem alone, as after a new model, it fine-tunes a copy of the shipped network for that one, on fewer scans.
"""

import sys
from pathlib import Path

import torch
from hydra import compose, initialize_config_dir
from omegaconf import OmegaConf
from torch.nn import functional

from projnet.datasets.splits import DataSettings
from projnet.io.checkpoints import read_archive, write_archive
from projnet.methods.tv import guess_lam
from projnet.models.conditioning import coverage
from projnet.networks.error_net import ErrorNet, features, pooled
from projnet.networks.projector import has_bfloat16
from projnet.operators.interface import visible
from projnet.pipeline.choosing import MethodSettings, build_method
from projnet.pipeline.error_map import WEIGHTS, in_own_unit
from projnet.pipeline.rescanning import clues_to
from projnet.problems.base import GroundTruth
from projnet.problems.noise import Noise
from projnet.problems.table import open_split, problem_of
from projnet.seeding import generator
from projnet.settings import CONF
from projnet.solvers import self_ensemble
from projnet.training.augmentation import Augmentation
from projnet.training.muon import Muon
from projnet.training.sampling import Sampler

# Whole slices from few views, whose lost texture only the anatomy tells of.
PATIENTS = (
    "variety.mix=[{share:1,folder:patients,detail:[2,4],sizes:[160,256],views_per_pixel:[0.08,0.6],arc_share:0.12,"
    "snr_db:[32,55],gaussian_share:0.45,poisson_share:0.45,photons:[3e3,1e6]}]"
)
# Real materials, whose fine grain a scan seldom resolves.
MATERIALS = (
    "variety.mix=[{share:1,folder:materials,detail:[1,4],sizes:[112,208],views_per_pixel:[0.08,1.0],arc_share:0.08,"
    "snr_db:[32,55],photons:[3e3,1e6]}]"
)
# At their own resolution, with the microscope's noise, which no restoration recovers.
MICROSCOPY = (
    "variety.mix=[{share:1,detail:[1,1],sizes:[96,176],snr_db:[20,48],gaussian_share:0.65,poisson_share:0.3,"
    "instrument:{psfs:[gaussian,gaussian,airy,shake,shake,bicubic],widths:[0.6,3.5],strides:[1,1,1,2]}}]"
)
# The problem, the settings of the training whose scans are drawn, and how many of `train` and of `val`.
SCANS = {
    "ct": ("ct", ["experiment=model", "variety.truncation_share=0"], 300, 16),
    "patients": ("ct", ["experiment=wide", PATIENTS], 200, 16),
    "materials": ("ct", ["experiment=wide", MATERIALS], 300, 16),
    "mri": ("mri", ["experiment=mri"], 200, 30),
    "blur": ("blur", ["experiment=blur_model"], 240, 30),
    "microscopy": ("blur", ["experiment=blur", MICROSCOPY], 240, 40),
}
METHODS = ["rpgd"] * 6 + ["fbp"] + ["rpgd"] * 6 + ["tv"]  # in turn
STEPS, BATCH, CROP, RATE, DECAY = 11000, 8, 64, 2e-3, 0.1
TUNING_SCANS, TUNING_STEPS, TUNING_RATE = 0.3, 1500, 5e-4  # the first is a fraction of those above
FLOOR = 0.05  # of a scan's error: the loss cares little for less, or air would rule it
OFFSET = 0.4  # the weight of an error that a whole crop shares. Where the error lies counts for more
COVERED = 0.94  # of the errors inside an object lie within twice the calibrated map, on average


def inside(truth):
    """The object, which is all but the darkest parts of an image."""
    low, high = truth.abs().flatten().quantile(torch.tensor([0.01, 0.99]))
    return truth.abs() > low + 0.1 * (high - low)


@torch.no_grad()
def example(scene, name):
    """The clues, the true error and the object as one stack of planes, and what the scan covers."""
    truth, H, y = scene
    tv = {"lam": float(guess_lam(y[None], H)), "iterations": 60} if name == "tv" else None
    method = build_method(MethodSettings(method=name), None, tv, None, operator=H)[0]
    x, truth = method(y[None], H).image, H.picture(visible(truth, H))
    clues = clues_to(x, y[None], H, lambda y: method(y, H).image, H.picture)
    planes, unit = in_own_unit(clues._make(each[0] for each in clues))
    error = (H.picture(x) - truth).abs() / unit
    return {"planes": torch.cat([planes[0], error, inside(truth)[None]]).half(), "coverage": coverage(H, y.device)}


def scenes_of(kind, root, split):
    with initialize_config_dir(str(CONF), version_base=None):
        config = OmegaConf.to_container(compose("train", [*SCANS[kind][1], "init=null"]))
    H = problem_of(config["operator"]).operator(config["operator"])
    data = DataSettings.parse(config["data"] | {"root": root, "val_limit": None})
    images = open_split(data, split, H.image_shape[-1], H)
    config["variety"]["mix"] = [row for row in config["variety"]["mix"] if row.get("phantom") != "specimens"]  # in 3D
    return Sampler(images, H, Noise.parse(config["noise"]), Augmentation.parse(config["variety"]), True)


def cached(cache, kind, split, number, scenes):
    if not (path := cache / f"{kind}-{split}-{number}.pt").exists():
        truth, H, y = scenes.measure(scenes.draw([generator(0, "error map", path.stem)]), torch.device("cpu"))
        scene = GroundTruth(truth[0], H, y[0])
        write_archive(example(scene, METHODS[number % len(METHODS)] if split == "train" else "rpgd"), path)
    return torch.load(path)


def stacked(example):
    """The network's input, the true error, and the object."""
    planes = example["planes"].float()
    return torch.cat([features(planes[None, :-2], example["coverage"])[0], planes[-2:]])


def examples(cache, problem, root, split, fraction=1.0):
    for kind, (of, _, *counts) in SCANS.items():
        if of == problem:
            scenes = scenes_of(kind, root, split)
            for number in range(round(fraction * counts[split == "val"])):
                yield stacked(cached(cache, kind, split, number, scenes))


def train(stacks, start=None, steps=STEPS, rate=RATE):
    torch.manual_seed(0)
    network, rng = ErrorNet().to(memory_format=torch.channels_last), generator(0, "crops")
    if start:
        network.load_state_dict(start)
    halved = has_bfloat16("cpu")
    optimizer = Muon(network.parameters(), rate, 0.9, DECAY, torch.bfloat16 if halved else torch.float32)
    schedule = torch.optim.lr_scheduler.LambdaLR(optimizer, lambda step: min((step + 1) / 50, 1 - step / steps))
    samples = []
    for stack in stacks:
        target = pooled(stack[None, -2:-1])[0].hypot(FLOOR * stack[-2].square().mean().sqrt() + 1e-5).log()
        sample = torch.cat([stack[:-2], target, 0.25 + stack[-1:]])
        short = [max(CROP - side, 0) for side in stack.shape[1:]]
        samples.append(functional.pad(sample, (0, short[1], 0, short[0]), mode="replicate"))

    def crop():
        sample = samples[rng.integers(len(samples))]
        top, left = (rng.integers(side - CROP + 1) for side in sample.shape[1:])
        return self_ensemble.turn(sample[:, top : top + CROP, left : left + CROP], rng.integers(self_ensemble.COUNT))

    for _ in range(steps):
        batch = torch.stack([crop() for _ in range(BATCH)]).contiguous(memory_format=torch.channels_last)
        with torch.autocast("cpu", torch.bfloat16, enabled=halved):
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
    """The factor with which twice the map covers COVERED of the errors."""
    ratios = [(stack[-2] / network(stack[None, :-2])[0, 0].exp())[stack[-1] > 0] for stack in stacks]
    return float(torch.cat([each.quantile(torch.linspace(0, 1, 1000)) for each in ratios]).quantile(COVERED)) / 2


def main(cache, output, *arguments):
    roots = dict(argument.split("=", 1) for argument in arguments)
    if len(roots) == 1:
        ((problem, root),), content = roots.items(), read_archive(WEIGHTS)
        stacks = examples(Path(cache), problem, root, "train", TUNING_SCANS)
        network = train(stacks, content["weights"], TUNING_STEPS, TUNING_RATE)
        content["scales"][problem] = calibration(network, examples(Path(cache), problem, root, "val"))
        content["own"] = content.get("own", {}) | {problem: network.state_dict()}
        return write_archive(content, Path(output))
    network = train(each for problem, root in roots.items() for each in examples(Path(cache), problem, root, "train"))
    scales = {
        problem: calibration(network, examples(Path(cache), problem, root, "val")) for problem, root in roots.items()
    }
    write_archive({"weights": network.state_dict(), "scales": scales}, Path(output))
    return print("Calibration:", scales)


if __name__ == "__main__":
    main(*sys.argv[1:])

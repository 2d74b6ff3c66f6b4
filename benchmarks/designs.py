"""Designs of the iteration, each trained from random weights for the same processor time, and scored on unseen objects.

    python benchmarks/designs.py VOLUMES [DESIGN ...] [--seconds 300] [--seed 0]

VOLUMES is the folder of cone_quality.py. A scan is four neighbouring slices of 64 x 64, of a volume or of a leaning
machined part. The network is a small copy of the shipped one, so the ranking is a guide and no proof.
"""

import argparse
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from timing import header, row
from torch.nn import functional

import projnet
from projnet.datasets.splits import DataSettings
from projnet.models.conditioning import Conditioning
from projnet.networks.conditioned import ConditionedUNet
from projnet.networks.convolution import Convolution
from projnet.problems.noise import Noise
from projnet.problems.table import open_split, problem_of
from projnet.seeding import generator, log_uniform
from projnet.solvers import self_ensemble
from projnet.solvers.cg import conjugate_gradients
from projnet.solvers.gradient import GradientStep
from projnet.solvers.rpgd import Iterate
from projnet.training.muon import Muon

SIZE, SLICES, WIDTHS, RATE, POOL, ITERATIONS = 64, 4, (16, 24, 32, 48), 4e-3, 8, 10
SCANS = {8: None, 18: 1e4, 90: 1e5}  # photons by views. For this size, about the scans of model.py


class Design(NamedTuple):
    exact: bool = False  # the data step is solved by conjugate gradients
    unrolled: int = 1  # iterations that a loss is taken through
    carried: int = 0  # channels that the network hands to its next iteration
    neighbours: bool = False  # it sees the slices above and below


DESIGNS = {
    "shipped": Design(),
    "exact": Design(exact=True),
    "unrolled": Design(unrolled=2),
    "carried": Design(unrolled=2, carried=3),
    "neighbours": Design(neighbours=True),
}


class Network(ConditionedUNet):
    """Further input channels follow the usual seven, and the carried ones follow the image in the output."""

    def __init__(self, design):
        super().__init__(WIDTHS)
        self.design = design
        self.first = Convolution(4 * (5 + design.carried + 2 * design.neighbours), WIDTHS[0])
        self.last = Convolution(WIDTHS[0], 4 * (1 + design.carried))
        torch.nn.init.zeros_(self.last.weight)

    def forward(self, x):
        ahead, shown, correct = self._prepared(x[:, : self.channels])
        start = functional.pad(ahead, (0, 0, 0, 0, 0, self.design.carried))
        return self._corrected(start, torch.cat([shown, x[:, self.channels :]], 1), correct)


class Run:
    """One scan's reconstruction."""

    def __init__(self, fine, views, photons, design, rng):
        self.H = H = projnet.ParallelBeam(SIZE, views)
        scenes = [problem_of(H).scene(each, H, Noise(jitter_deg=0, photons=photons), rng) for each in fine]
        self.truth, y = (torch.stack([scene[part] for scene in scenes])[:, None] for part in (0, 2))
        noise, self.design = H.noise_model(y), design
        self.step, self.given = (
            GradientStep(y, H, torch.ones(1), "filtered", noise.weights),
            Conditioning.of(y, H, noise),
        )
        self.now, self.carried = Iterate.start(H.fbp(y)), torch.zeros(SLICES, design.carried, SIZE, SIZE)

    def advance(self, network):
        now, H = self.now, self.H
        v = self.step(now.x) if now.k else now.x
        if self.design.exact and now.k:
            normal = lambda d: (H.descent(H(d), "filtered", self.step.weights) + 0.05 * d) / 1.05  # noqa: E731
            v = now.x + conjugate_gradients(normal, v - now.x, None, 4)
        beside = [v[order] - v for order in ([1, 0, 1, 2], [1, 2, 3, 2])] * self.design.neighbours
        inputs = torch.cat([self.given.channels(v, now), self.carried, *beside], 1)
        z, self.carried = self_ensemble.turned(network, inputs, now.k).split([1, self.design.carried], 1)
        self.now = now._replace(k=now.k + 1, x=z.clamp_min(0), v=v)
        return z

    def detach(self):
        self.now, self.carried = self.now._replace(x=self.now.x.detach(), v=self.now.v.detach()), self.carried.detach()


def material(volume, rng):
    """Neighbouring slices on a grid twice as fine, each twice as thick, cut to a disc."""
    top, down, across = (rng.integers(side - size + 1) for side, size in zip(volume.shape, (8, 128, 128), strict=True))
    block = volume[top : top + 8, down : down + 128, across : across + 128].unflatten(0, (SLICES, 2)).mean(1)
    if block.std() < 0.3 * volume.std():  # little but air
        return material(volume, rng)
    offsets = torch.arange(128) - 63.5
    return block * (61 - offsets.hypot(offsets[:, None])).clamp(0, 1) / volume.std()


def part(image, rng):
    lean = rng.integers(-1, 2, 2)
    return torch.stack([image.roll(tuple(k * lean), (0, 1)) for k in range(SLICES)])


def objects(folder, split):
    """What draws materials and parts. The last quarter of each volume is for `val`."""
    volumes = [torch.from_numpy(np.load(path)["volume"].astype(np.float32)) for path in sorted(folder.glob("*.npz"))]
    volumes = [each.tensor_split([3 * len(each) // 4])[split == "val"] - each.min() for each in volumes]
    parts = open_split(DataSettings(phantom_kind="machined"), split, 2 * SIZE)
    return {
        "materials": lambda rng: material(volumes[rng.integers(len(volumes))], rng),
        "parts": lambda rng: part(parts[int(rng.integers(len(parts)))], rng),
    }


def train(design, kinds, seconds, seed):
    torch.manual_seed(seed)
    network, rng = Network(design).to(memory_format=torch.channels_last), generator(seed, "designs")
    optimizer, runs = Muon(network.parameters(), RATE, 0.9, 0.0, torch.float32), [None] * POOL
    started, steps = time.process_time(), 0
    while (spent := (time.process_time() - started) / seconds) < 1:
        if (run := runs[steps % POOL]) is None or run.now.k >= ITERATIONS or rng.random() < 0.05 * design.unrolled:
            fine, views = kinds[rng.choice(list(kinds))](rng), round(log_uniform((7, 100), rng))
            run = runs[steps % POOL] = Run(fine, views, log_uniform((3e3, 1e7), rng), design, rng)
        errors = [(run.advance(network) - run.truth).square().mean() for _ in range(design.unrolled)]
        optimizer.zero_grad()
        (torch.stack(errors) + 1e-5 * run.truth.square().mean() + 1e-12).log().mean().backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0)
        optimizer.param_groups[0]["lr"] = RATE * min((steps := steps + 1) / 50, 1 - spent)
        optimizer.step()
        run.detach()
    return network, steps


@torch.no_grad()
def scores(network, draw):
    """The mean SNR over `SCANS` after ten iterations, and that of the densest after three."""
    rng, last, early = generator(0, "val"), [], []
    for fine in [draw(rng) for _ in range(8)]:
        for views, photons in SCANS.items():
            run = Run(fine, views, photons, network.design, rng)
            snrs = [projnet.regressed_snr(run.advance(network).clamp_min(0), run.truth) for _ in range(ITERATIONS)]
            last.append(snrs[-1])
        early.append(snrs[2])
    return [f"{torch.cat(each).mean():.2f}" for each in (last, early)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("volumes", type=Path)
    parser.add_argument("designs", nargs="*", default=list(DESIGNS))
    parser.add_argument("--seconds", type=float, default=300)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    torch.set_num_threads(1)
    training, val = objects(args.volumes, "train"), objects(args.volumes, "val")
    header("SNR in dB", "Design", "Steps", "Materials", "Dense, 3 iterations", "Parts", "Dense, 3 iterations")
    for name in args.designs:
        network, steps = train(DESIGNS[name], training, args.seconds, args.seed)
        row(name, steps, *(score for draw in val.values() for score in scores(network, draw)))


if __name__ == "__main__":
    main()

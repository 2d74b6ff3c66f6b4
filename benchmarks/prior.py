"""Measure what a model does over a long run, and how much of a faint lesion it keeps, on test slices at 45 views.

    python benchmarks/prior.py DATA_ROOT MODELS [--checkpoint FILE]

MODELS gives FBPconv: a checkpoint, or the folder that `make paper` trains into. RPGD uses the shipped model by default.
"""

import argparse
import itertools
from pathlib import Path

import torch
from timing import header, row
from torch import Tensor
from torch.nn.functional import avg_pool2d

import projnet
from projnet.datasets.splits import DataSettings
from projnet.pipeline.methods import Method
from projnet.pipeline.variational import TVSettings
from projnet.problems.noise import Noise
from projnet.problems.table import measure, open_split
from projnet.seeding import generator

RADIUS, CONTRAST = 6, 0.05  # pixels, and 50 HU
SETTINGS = [("auto", "auto"), ("auto", 1), (False, 1)]  # turns and gamma
CASES = [("none", Noise(), "x16", 0.25), ("40 dB", Noise(snr_db=40), "x16_40db", 16.0)]  # with TV's lambda, from val


def lesion(image: Tensor) -> Tensor:
    """A disc on the smoothest patch of soft tissue."""
    side = 4 * RADIUS + 1
    mean, square = avg_pool2d(torch.stack([image, image**2]), side, 1, side // 2)
    roughness = torch.where((mean - 1.08).abs() < 0.1, square - mean**2, torch.inf)
    row, column = divmod(int(roughness.argmin()), len(image))
    along = torch.arange(len(image))
    return (torch.hypot((along[:, None] - row).float(), (along - column).float()) <= RADIUS).float()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("root")
    parser.add_argument("models", type=Path)
    parser.add_argument("--checkpoint")
    parser.add_argument("--slices", type=int, default=3)
    arguments = parser.parse_args()
    H, F = projnet.ParallelBeam(512, 45), projnet.load_projector(arguments.checkpoint)
    truth = torch.stack(list(open_split(DataSettings(root=arguments.root, test_limit=arguments.slices), "test", 512)))

    def scan(images: Tensor, noise: Noise) -> Tensor:
        return torch.stack([measure(image, H, noise, generator(0, index)) for index, image in enumerate(images)])

    columns = "Turns", "Gamma", "Noise", "Best SNR", "At iteration", "Last SNR", "Last alpha"
    header("100 iterations with C = 0.99", *columns)
    for (turns, gamma), (name, noise, _, _) in itertools.product(SETTINGS, CASES):
        snr: list[float] = []

        def record(k: int, x: Tensor, snr: list[float] = snr) -> None:
            snr.append(float(projnet.regressed_snr(x[:, 0], truth).mean()))

        alpha = projnet.rpgd(scan(truth, noise), H, F, gamma, tol=0, turns=turns, callback=record).alphas[-1].mean()
        row(turns, gamma, name, f"{max(snr):.2f}", snr.index(max(snr)) + 1, f"{snr[-1]:.2f}", f"{alpha:.2f}")

    discs = torch.stack([lesion(image) for image in truth])
    header(
        f"Contrast kept of a {1000 * CONTRAST:.0f} HU disc, {2 * RADIUS} pixels wide", "Noise", "TV", "FBPconv", "RPGD"
    )
    for name, noise, model, lam in CASES:
        specialised = arguments.models / model / "checkpoints" / "stage1.ckpt"
        fbpconv = projnet.load_projector(specialised if arguments.models.is_dir() else arguments.models)
        with_disc, without = scan(truth + CONTRAST * discs, noise), scan(truth, noise)
        methods = Method("tv", tv=TVSettings(lam)), Method("fbpconv", fbpconv), Method("rpgd", F)
        changes = (method(with_disc, H).image - method(without, H).image for method in methods)
        row(name, *(f"{(change * discs).sum() / discs.sum() / CONTRAST:.0%}" for change in changes))


if __name__ == "__main__":
    main()

"""What training on the scan alone gains: on simulated scans of six slices, and on measured ones.

    python benchmarks/from_scan.py MATERIAL [--cases WORD ...] [--ct FILE] [--mri FILE] [KEY=VALUE ...]

MATERIAL is a folder of PNG slices of one grainy object. The keys go to projnet-train. Noise2Inverse's recipe gets each
CT case for as long: a new network learns to turn the FBP of three quarters of the views into that of the others.
"""

import argparse
import logging
import tempfile
import time
from pathlib import Path

import numpy as np
import torch
from objects import FINE, core, scan
from PIL import Image
from timing import header, row

import projnet
from projnet.cli import train
from projnet.cli.entry import compose
from projnet.metrics import snr
from projnet.networks import SmallUNet
from projnet.problems.mri.fourier import root_sum_of_squares, to_images
from projnet.problems.mri.masks import make_mask


def lattice(number, period, wall):
    """A slice of a slowly twisting lattice. Its period and its walls' thickness are in pixels of the scan."""
    offsets = np.arange(FINE) - (FINE - 1) / 2
    plane = offsets + 1j * offsets[:, None]
    turned = plane * np.exp(1j * (0.3 + 0.02 * number)) + number * (1 + 2j)
    across, down = (np.abs(each % (2 * period) - period) for each in (turned.real, turned.imag))
    depth = np.minimum(wall - np.minimum(across, down), 0.45 * FINE - np.abs(plane))
    return torch.from_numpy(2 * (depth + 0.5).clip(0, 1).astype(np.float32))


def mosaic(pictures, count, seed):
    """`count` x `count` squares out of the pictures. The more there are, the finer the grains are in pixels."""
    rng, side = np.random.default_rng(seed), min(min(each.shape) for each in pictures)

    def square():
        picture = pictures[rng.integers(len(pictures))]
        top, left = rng.integers(np.array(picture.shape) - side + 1)
        return np.rot90(picture[top : top + side, left : left + side], rng.integers(4))

    return np.block([[square() for _ in range(count)] for _ in range(count)])


def noise2inverse(y, H, seconds):
    """After Hendriksen, Pelt and Batenburg, with four splits and our small U-net."""
    parts = [H.split(range(first, H.geometry.views, 4)) for first in range(4)]
    targets, inputs = (
        torch.stack([part.operator.fbp(part.pick(y)) for part in side]) for side in zip(*parts, strict=True)
    )
    unit, rng = inputs.std(), np.random.default_rng(0)
    torch.manual_seed(0)
    network, started = SmallUNet([32, 48, 64]), time.perf_counter()
    optimizer, side = torch.optim.Adam(network.parameters()), min(128, inputs.shape[-1])
    while (done := (time.perf_counter() - started) / seconds) < 1:
        optimizer.param_groups[0]["lr"] = 1e-3 * (1 - done)
        top, left = rng.integers(inputs.shape[-1] - side + 1, size=2)
        crop = np.s_[:, rng.integers(len(y)), None, top : top + side, left : left + side]
        (network(inputs[crop] / unit) - targets[crop] / unit).square().mean().backward()
        optimizer.step()
        optimizer.zero_grad()
    with torch.no_grad():
        return torch.stack([network(each[:, None])[:, 0] for each in inputs]).mean(0)


def compare(name, y, H, score, keys, peer):
    with tempfile.TemporaryDirectory() as folder:
        if H == "mri":
            np.save(path := f"{folder}/y.npy", y)
            reading = ["operator=mri"]
        else:
            np.savez(path := f"{folder}/y.npz", sinogram=y, angles=np.degrees(H.geometry.angles))
            geometry = {"size": H.geometry.size, "center": H.geometry.center, "support": H.support}
            reading = [
                "scan.axes=svd",
                "scan.values=line_integrals",
                *(f"operator.{k}={v}" for k, v in geometry.items()),
            ]
        started = time.perf_counter()
        train.job(compose("train", [f"input={path}", f"output_dir={folder}/run", *reading, *keys]))
        seconds = time.perf_counter() - started
        before, after = (
            score(projnet.reconstruct(y, H, checkpoint=checkpoint, check=False).image)
            for checkpoint in (None, f"{folder}/run/checkpoints/best.ckpt")
        )
    theirs = f"{score(noise2inverse(y, H, seconds)):.2f}" if peer and H != "mri" else ""
    row(name, f"{before:.2f}", f"{after:.2f}", f"{after - before:+.2f}", theirs, f"{seconds:.0f}")


def cases(arguments):
    pictures = [np.asarray(Image.open(path).convert("F")) for path in sorted(arguments.material.glob("*.png"))]
    fine, coarse = ([core(mosaic(pictures, count, seed)) for seed in range(6)] for count in (4, 2))
    thin, wide = ([lattice(number, *shape) for number in range(6)] for shape in ((12, 1.2), (20, 2)))
    for name, slices, views, photons in (
        ("Fine grains", fine, 96, 1e4),
        ("Coarse grains", coarse, 96, 1e4),
        ("Thin lattice", thin, 96, 1e4),
        ("Wide lattice", wide, 240, 1e5),
    ):
        truths, operators, y = zip(
            *(scan(f"{name} {i}", x, views, photons=photons) for i, x in enumerate(slices)), strict=True
        )
        truth = torch.stack(truths)
        yield name, torch.stack(y), operators[0], lambda x, t=truth: float(projnet.regressed_snr(x, t).mean())
    if arguments.ct:  # scored by how well the image predicts the other views
        with projnet.load(arguments.ct, scan={"bin": 4}) as whole:
            geometry, y = whole.operator.geometry, whole.data[None]
        H = projnet.ParallelBeam(geometry.size, None, geometry.detectors, angles=geometry.angles, support="circle")
        used, rest = H.split(range(0, geometry.views, 8))
        yield "Measured CT", used.pick(y), used.operator, lambda x: float(snr(rest.operator(x), rest.pick(y)))
    if arguments.mri:  # scored against the fully sampled image
        with projnet.load(arguments.mri, "mri") as whole:
            kspace = whole.data[..., whole.data.abs().sum((0, 1)) > 0]
        mask, full = make_mask("equispaced", kspace.shape[1:], 4, 24, None), root_sum_of_squares(to_images(kspace))
        yield "Measured MRI", kspace * mask, "mri", lambda x: float(snr(x, full))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("material", type=Path)
    parser.add_argument("keys", nargs="*")
    parser.add_argument("--cases", nargs="+", default=[""])
    parser.add_argument("--ct", type=Path)
    parser.add_argument("--mri", type=Path)
    parser.add_argument("--no-peer", action="store_true")
    arguments = parser.parse_intermixed_args()
    logging.disable(logging.WARNING)
    header("SNR in dB", "Scan", "Shipped", "Trained on the scan", "Gain", "Noise2Inverse", "Seconds")
    for name, *case in cases(arguments):
        if any(word in name for word in arguments.cases):
            compare(name, *case, arguments.keys, not arguments.no_peer)


if __name__ == "__main__":
    main()

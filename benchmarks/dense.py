"""A stack of large, dense slices from a file to a file, beside one of ASTRA's CPU back projections.

    python benchmarks/dense.py [--size 1024] [--views 900] [--slices 8] [--quality | --fbp]

Times are whole calls over the number of slices, in float32 and without the check. They include reading the scan and
finding its geometry. --quality also runs the native projector with ten iterations, and scores both.
"""

import argparse
import logging
import tempfile
from pathlib import Path

import numpy as np
import torch
from timing import best_seconds, header, now, row

import projnet
from projnet.datasets.splits import DataSettings
from projnet.problems.noise import Noise
from projnet.problems.table import open_split, problem_of
from projnet.seeding import generator

KINDS = ("materials", "composites", "machined", "lab")


def scans(H):
    """One of each kind, measured by the native projector on a grid twice as fine, with 2e4 photons."""
    for kind in KINDS:
        fine = open_split(DataSettings(phantom_kind=kind), "val", 2 * H.image_shape[0])[0]
        fine = fine * H.mask.repeat_interleave(2, 0).repeat_interleave(2, 1) * (0.3 / fine.mean())
        yield problem_of(H).scene(fine, H, Noise(jitter_deg=0, photons=2e4), generator(0, kind))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in (("size", 1024), ("views", 900), ("slices", 8)):
        parser.add_argument(f"--{name}", type=int, default=default)
    parser.add_argument("--quality", action="store_true")
    parser.add_argument("--fbp", action="store_true", help="time FBP alone")
    parser.add_argument("--keep", type=Path, help="a file that keeps the simulated scans for the next run")
    arguments = parser.parse_args()
    logging.getLogger("projnet").addHandler(logging.NullHandler())
    size, views, count = arguments.size, arguments.views, arguments.slices
    if arguments.keep and arguments.keep.exists():
        truths, measured = torch.load(arguments.keep)
    else:
        found = list(scans(projnet.ParallelBeam(size, views, size, support="circle", backend="native")))
        truths, measured = (torch.stack([each[part] for each in found]) for part in (0, 2))
        if arguments.keep:
            torch.save((truths, measured), arguments.keep)
    order = torch.arange(count) % len(KINDS)
    peer = projnet.ParallelBeam(size, views, size, backend="astra")
    unit = best_seconds(lambda: peer.adjoint(measured[0]), 0, warm=False)

    header(
        f"{count} slices of {size} pixels, {views} views. ASTRA: {unit:.2f} s",
        "Method",
        "s a slice",
        "In ASTRA's",
        "dB",
    )
    runs = {"FBP": {"method": "fbp"}} | ({} if arguments.fbp else {"Default": {}})
    if arguments.quality:
        runs["Native, ten iterations"] = {"operator": {"backend": "native"}, "rpgd": {"max_iterations": 10}}
    with tempfile.TemporaryDirectory() as folder:
        np.save(source := f"{folder}/scan.npy", measured[order].numpy())
        for name, keys in runs.items():
            keys = {"scan": {"axes": "svd"}, "precision": "float32", "check": False, "device": "cpu"} | keys
            start = now()
            image = projnet.reconstruct(source, output=f"{folder}/{len(name)}.npy", **keys).image
            seconds, snrs = (now() - start) / count, projnet.regressed_snr(image, truths[order])[: len(KINDS)]
            row(name, f"{seconds:.2f}", f"{seconds / unit:.3f}", ", ".join(f"{snr:.2f}" for snr in snrs))


if __name__ == "__main__":
    main()

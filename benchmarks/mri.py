"""RPGD beside BART's l1-wavelet on four measured, fully sampled scans. Needs `bart` on the PATH.

python benchmarks/mri.py KSPACE [checkpoint=FILE]
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import torch
from timing import header, row

import projnet
from projnet.problems.mri.fourier import root_sum_of_squares, to_images, to_kspace
from projnet.problems.mri.masks import make_mask

# BART's sets of maps, and its weight at 4x and 8x: the best of 1, 3, 10, ... against each scan's own reference.
SCANS = {
    "brain_t1_8ch.cfl": (1, 0.003, 0.003),
    "brain_alias_8ch.mat": (2, 0.003, 0.003),
    "brain_16ch_96.mat": (1, 0.001, 0.0003),
    "phantom_8ch_coil_images.mat": (1, 0.003, 0.003),
}


def read(path):
    """(coils, rows, columns), of which the columns are to be undersampled."""
    if "coil_images" in path.name:
        import h5py

        with h5py.File(path) as file:
            return to_kspace(torch.from_numpy(file["data"]["real"] + 1j * file["data"]["imag"]).cfloat())
    with projnet.load(path, "mri") as measurement:
        kspace = measurement.data
    return kspace.mT.contiguous() if "16ch" in path.name else kspace[..., kspace.abs().sum((0, 1)) > 0]


def bart(y, sets, weight):
    """The coil images with the measured lines put back, and the seconds that `ecalib` and `pics` took."""
    with tempfile.TemporaryDirectory() as folder:
        values = y.permute(1, 2, 0)[:, :, None].numpy()
        Path(folder, "y.hdr").write_text("# Dimensions\n" + " ".join(map(str, values.shape)) + "\n")
        values.ravel("F").tofile(Path(folder, "y.cfl"))
        start = time.perf_counter()
        for command in (f"ecalib -m{sets} -r24 y maps", f"pics -S -e -i100 -R W:3:0:{weight} y maps x"):
            subprocess.run(["bart", *command.split()], cwd=folder, check=True, capture_output=True)
        seconds = time.perf_counter() - start
        maps, x = (
            np.fromfile(Path(folder, f"{name}.cfl"), np.complex64).reshape(*y.shape[1:], -1, sets, order="F")
            for name in ("maps", "x")
        )
    filled = to_kspace(torch.from_numpy((maps * x).sum(-1)).permute(2, 0, 1))
    filled *= (filled.conj() * y).sum().sgn()  # for some sizes, BART's image has a constant phase of its own
    return to_images(torch.where(y != 0, y, filled)), seconds


def psnr(image, reference):
    return float(20 * (reference.max() / (image - reference).square().mean().sqrt()).log10())


def main(folder, *arguments):
    keys, leads = dict(argument.split("=") for argument in arguments), []
    header("PSNR in dB, and seconds", "Scan", "R", "Zero filled", "BART", "RPGD", "Lead", "BART, s", "RPGD, s")
    for name, (sets, *weights) in SCANS.items():
        kspace = read(Path(folder, name))
        reference = root_sum_of_squares(to_images(kspace))
        for acceleration, weight in zip((4, 8), weights, strict=True):
            y = kspace * make_mask("equispaced", kspace.shape[1:], acceleration, 24, None)
            theirs, their_seconds = bart(y, sets, weight)
            start = time.perf_counter()
            ours = projnet.reconstruct(y, "mri", check=False, **keys).image
            seconds = time.perf_counter() - start
            images = root_sum_of_squares(to_images(y)), root_sum_of_squares(theirs), ours
            scores = [psnr(image, reference) for image in images]
            leads.append(scores[2] - scores[1])
            cells = (f"{value:.2f}" for value in (*scores, leads[-1], their_seconds, seconds))
            row(Path(name).stem, acceleration, *cells)
    print(f"\nMean lead {np.mean(leads):.2f} dB, least {min(leads):.2f} dB.")


if __name__ == "__main__":
    main(*sys.argv[1:])

"""Spiral and radial k-space beside BART's pics at its best weight: `python benchmarks/spokes.py KSPACE`.

KSPACE is as for mri.py. Scores are PSNRs of the magnitude, scaled to fit the fully sampled image. It needs `bart`.
"""

import argparse
import logging
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import scipy.io
import torch
from timing import header, row

import projnet
from projnet.problems.mri.fourier import centred, root_sum_of_squares, to_images
from projnet.problems.mri.spokes import Nufft

WEIGHTS = (1e-4, 5e-4, 2e-3, 1e-2)


def spiral(folder: Path):
    file = scipy.io.loadmat(folder / "extra/spiral_phantom_8ch.mat")
    y, points = file["data"].T.astype(np.complex64), np.stack([file["k"].imag.T, file["k"].real.T], -1).astype("f4")
    gridded = Nufft(torch.from_numpy(points), 260).adjoint(torch.from_numpy(y * file["w"].T.astype("f4")))
    return y[:, ::4].copy(), points[::4].copy(), root_sum_of_squares(gridded).numpy()


def radial(folder: Path):
    with projnet.load(folder / "brain_t1_8ch.cfl") as measurement:
        images = centred(to_images(measurement.data), (230, 230))
    angles = np.arange(40) * np.pi / 40
    points = (
        np.linspace(-0.5, 0.5, 460, endpoint=False)[:, None] * np.stack([np.sin(angles), np.cos(angles)], -1)[:, None]
    )
    points = points.astype("f4")
    return Nufft(torch.from_numpy(points), 230)(images).numpy(), points, root_sum_of_squares(images).numpy()


def psnr(image: np.ndarray, truth: np.ndarray) -> float:
    image = np.abs(image).astype(float)
    return 10 * np.log10(truth.max() ** 2 / np.mean((image * (image * truth).sum() / (image**2).sum() - truth) ** 2))


def bart(y: np.ndarray, points: np.ndarray, truth: np.ndarray, size: int, folder: Path) -> tuple[float, float]:
    """The best score of l1-wavelet pics, and the seconds of that run with its calibration, on a grid of `size`."""

    def write(name: str, values: np.ndarray) -> None:
        (folder / f"{name}.hdr").write_text(f"# Dimensions\n{' '.join(map(str, values.shape))}\n")
        values.astype(np.complex64).ravel("F").tofile(folder / f"{name}.cfl")

    def seconds(*commands: str) -> float:
        start = time.perf_counter()
        for command in commands:
            subprocess.run(["bart", *command.split()], cwd=folder, check=True, capture_output=True)
        return time.perf_counter() - start

    write("k", y.T[None])
    write("t", np.pad(points.T * size, [(0, 1), (0, 0), (0, 0)]))
    grid = f"resize -c 0 {size} 1 {size} low_k grid"
    first = seconds("nufft -i -d 32:32:1 -t t k low", "fft -u 3 low low_k", grid, "ecalib -m 1 grid maps")
    runs = []
    for weight in WEIGHTS:
        spent = seconds(f"pics -S -e -i 100 -l1 -r {weight} -t t k maps image")
        image = torch.from_numpy(np.fromfile(folder / "image.cfl", np.complex64).reshape(size, size).T)
        runs.append((psnr(centred(image, truth.shape).numpy(), truth), first + spent))
    return max(runs)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kspace", type=Path)
    parser.add_argument("--alone", action="store_true", help="without BART")
    arguments = parser.parse_args()
    logging.getLogger("projnet").addHandler(logging.NullHandler())
    header("PSNR in dB, and seconds", "Scan", "Gridding", "RPGD", "BART")
    # The phantom reaches past its image, so both methods solve for a wider one.
    for name, make, size in (("15 of 60 spiral arms", spiral, 352), ("40 spokes of a brain", radial, 230)):
        (y, points, truth), cells = make(arguments.kspace), []
        with tempfile.TemporaryDirectory() as folder:
            np.save(path := Path(folder) / "points.npy", points)
            for method in ("fbp", "rpgd"):
                start = time.perf_counter()
                image = projnet.reconstruct(
                    y, {"trajectory": path, "size": len(truth)}, method=method, check=False
                ).image
                cells.append((psnr(image.numpy(), truth), time.perf_counter() - start))
            cells += [] if arguments.alone else [bart(y, points, truth, size, Path(folder))]
        row(name, *(f"{score:.2f}, {seconds:.1f}" for score, seconds in cells))


if __name__ == "__main__":
    main()

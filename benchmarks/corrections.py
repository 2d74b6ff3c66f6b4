"""What the corrections add to a volume's FBP in CPU time and memory: `python benchmarks/corrections.py`."""

import argparse
import contextlib
import json
import subprocess
import sys
import tempfile
import time

import h5py
import numpy as np
from timing import header, row
from volume import CHILD

import projnet

OFF = dict.fromkeys(["outliers", "drift", "bad_views", "zingers", "level", "join"], False) | {"extend": 0}
PHOTONS, DARK = 20_000, 100


def save(path: str, sinogram: np.ndarray, slices: int, troubled: bool) -> None:
    """A troubled scan has a lit dark, flats that drift, a flickering beam, a blank view and zingers."""
    rng, (views, detectors) = np.random.default_rng(0), sinogram.shape
    pattern = 1 + 0.05 * troubled * np.sin(np.arange(detectors) / 9)

    def exposed(beam: np.ndarray) -> np.ndarray:
        noise = rng.standard_normal((len(beam), slices, detectors), np.float32)
        return (DARK + PHOTONS * beam[:, None] + np.sqrt(PHOTONS * beam[:, None] + 4) * noise).astype(np.uint16)

    beam = pattern ** np.linspace(0, 1, views)[:, None] * rng.normal(1, 0.03 * troubled, (views, 1))
    counts, darks = exposed(np.float32(beam * np.exp(-sinogram))), exposed(np.zeros((5, 1)))
    if troubled:
        counts.flat[rng.integers(0, counts.size, counts.size // 2000)] += PHOTONS
        counts[views // 3], darks[0] = darks[1], darks[0] + PHOTONS // 2
    with h5py.File(path, "w") as file:
        file["exchange/data"], file["exchange/data_dark"] = counts, darks
        file["exchange/data_white"] = exposed(pattern ** np.repeat([0, 1], 10)[:, None])
        file["exchange/theta"] = np.arange(views) * 180 / views


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=256)
    parser.add_argument("--views", type=int, default=180)
    parser.add_argument("--slices", type=int, default=60)
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args()
    H, x = projnet.ParallelBeam(args.size, args.views, args.size), np.linspace(-1, 1, args.size)
    image = (np.hypot(x, 1.2 * x[:, None]) < 0.8) + (np.hypot(x - 0.3, x[:, None]) < 0.2) * 1.0
    H.fbp(sinogram := H(np.float32(image / args.size)).numpy())  # compiles the kernels
    center = (args.size - 1) / 2  # typed, since the time to estimate it would flatter the ratio

    def seconds(path: str, scan: dict) -> tuple[float, float]:
        """Of the whole call, and of reading and FBP alone, without the misfit, the noise level and the files."""
        start = time.process_time()
        projnet.reconstruct(path, {"center": center}, method="fbp", scan=scan, output="image.npy")
        middle = time.process_time()
        with projnet.load(path, {"center": center}, scan=scan) as measurement:
            for first in range(0, args.slices, 4):
                measurement.operator.fbp(measurement.read(measurement.positions[first : first + 4]))
        return middle - start, time.process_time() - middle

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        save("sound.h5", sinogram, args.slices, troubled=False)
        save("troubled.h5", sinogram, args.slices, troubled=True)
        runs = {"sound, corrections off": ("sound.h5", OFF), "sound": ("sound.h5", {}), "troubled": ("troubled.h5", {})}
        best = np.min([[seconds(*run) for run in runs.values()] for _ in range(args.repeats)], 0)
        title = f"CPU seconds for {args.slices} slices, best of {args.repeats}"
        header(title, "Scan", "Whole call", "Ratio", "Reading and FBP", "Ratio")
        for name, taken in zip(runs, best, strict=True):
            row(name, *(f"{value:.2f}" for value in np.transpose([taken, taken / best[0]]).ravel()))

        header("The troubled scan, in a process of its own", "Slices", "Peak MB")
        for slices in (args.slices, 10 * args.slices):
            save("troubled.h5", sinogram, slices, troubled=True)
            settings = ["input=troubled.h5", "output=image.npy", "method=fbp", f"operator.center={center}"]
            printed = subprocess.check_output([sys.executable, "-c", CHILD, *settings])
            row(slices, f"{json.loads(printed.splitlines()[-1])[1]:.0f}")


if __name__ == "__main__":
    main()

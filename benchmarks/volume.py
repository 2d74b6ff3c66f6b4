"""How CPU time and peak memory grow with the number of slices: `python benchmarks/volume.py`.

Each run is a process of its own. Its time leaves out the imports, which would flatter the ratio.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import h5py
import numpy as np
import tifffile

import projnet

# VmHWM starts afresh in a new program, whereas getrusage's peak is inherited from the parent. Linux only.
CHILD = """
import json, re, sys, time
from projnet.cli import entry, reconstruct
import h5py, tifffile, projnet.problems.ct.native, projnet.pipeline.reconstructing
cfg = entry.compose("reconstruct", sys.argv[1:])
start = time.process_time()
reconstruct.job(cfg)
peak = re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]
print(json.dumps([time.process_time() - start, int(peak) / 1024]))
"""


def save(path: Path, sinogram: np.ndarray, slices: int) -> list[str]:
    """Write the scan, and return the settings that it needs."""
    stack = sinogram * np.linspace(0.5, 1, slices, dtype=np.float32)[:, None, None]
    if path.suffix == ".npy":
        np.save(path, stack)
        return []
    # Compressed projections are the worst case: every slice cuts across all of them.
    counts = (50_000 * np.exp(-stack.transpose(1, 0, 2))).astype(np.uint16)
    if path.suffix == ".tif":
        tifffile.imwrite(path, counts, compression="zlib")
    else:
        with h5py.File(path, "w") as file:
            file.create_dataset("exchange/data", data=counts, chunks=(1, *counts.shape[1:]), compression="gzip")
    return ["scan.axes=vsd", f"operator.center={(sinogram.shape[1] - 1) / 2}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=256)
    parser.add_argument("--views", type=int, default=180)
    parser.add_argument("--slices", type=int, default=60)
    args = parser.parse_args()
    H = projnet.ParallelBeam(args.size, args.views)
    image = np.zeros(H.image_shape, np.float32)
    image[args.size // 4 : args.size // 2, args.size // 3 : -args.size // 4] = 2 / args.size
    H.fbp(sinogram := H(image).numpy())  # compiles the kernels

    print(f"| Scan to result | CPU seconds, {args.slices} / {10 * args.slices} slices | Ratio | Peak MB | Ratio |")
    print("|---|---|---|---|---|")
    for source, target in (("scan.npy", "image.npy"), ("scan.h5", "image.tif"), ("scan.tif", "image.h5")):
        runs = []
        for slices in (args.slices, 10 * args.slices):
            with tempfile.TemporaryDirectory() as folder:
                settings = [f"sinogram={source}", f"output={target}", "method=fbp", f"operator.size={args.size}"]
                settings += save(Path(folder, source), sinogram, slices)
                printed = subprocess.check_output([sys.executable, "-c", CHILD, *settings], cwd=folder)
                runs.append(json.loads(printed.splitlines()[-1]))
        (time, memory), (more_time, more_memory) = runs
        print(
            f"| {source} to {target} | {time:.2f} / {more_time:.2f} | {more_time / time:.1f} "
            f"| {memory:.0f} / {more_memory:.0f} | {more_memory / memory:.2f} |"
        )


if __name__ == "__main__":
    main()

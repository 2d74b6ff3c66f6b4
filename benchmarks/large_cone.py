"""RPGD of a steep cone within little memory: `python benchmarks/large_cone.py FOLDER`. Linux only.

The scan is exact projections of balls. A seam would show as a slice whose error stands out from its neighbours'.
"""

import argparse
import re
import time
from pathlib import Path

import numpy as np
from scipy.ndimage import median_filter
from timing import header, row

import projnet


def balls(size: int) -> list[tuple[np.ndarray, float, float]]:
    rng = np.random.default_rng(0)
    inner = [(rng.uniform(-0.2, 0.2, 3) * size, rng.uniform(0.02, 0.06) * size, 1 / size) for _ in range(12)]
    return [(np.zeros(3), 0.42 * size, 1 / size), *inner]


def write_scan(path: Path, size: int, views: int, distance: float) -> None:
    y = np.lib.format.open_memmap(path, "w+", np.float32, (views, size, size))
    offsets = np.arange(size) - (size - 1) / 2
    for view, angle in zip(y, np.arange(views) * 2 * np.pi / views, strict=True):
        ahead, aside = np.array([-np.sin(angle), np.cos(angle), 0]), np.array([np.cos(angle), np.sin(angle), 0])
        rays = distance * ahead + offsets[:, None] * aside + offsets[:, None, None] * np.array([0, 0, 1])
        rays /= np.linalg.norm(rays, axis=-1, keepdims=True)
        for middle, radius, value in balls(size):
            to_ball = middle + distance * ahead
            view += 2 * value * np.sqrt(np.maximum(radius**2 - to_ball @ to_ball + (rays @ to_ball) ** 2, 0))
    y.flush()


def errors_by_slice(path: Path, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The squares of each slice's error and of its truth."""
    offsets, sums = np.arange(size, dtype=np.float32) - (size - 1) / 2, []
    for z, image in zip(offsets, np.load(path, mmap_mode="r"), strict=True):
        truth = sum(
            value * np.clip(radius + 0.5 - np.hypot(np.hypot(offsets - a, z - c), offsets[:, None] + b), 0, 1)
            for (a, b, c), radius, value in balls(size)
            if abs(z - c) < radius + 1 or radius > 0.4 * size
        )
        sums.append((np.square(image - truth).sum(), np.square(truth).sum()))
    return tuple(np.array(sums).T)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--size", type=int, default=512)
    parser.add_argument("--views", type=int, default=48)
    parser.add_argument("--cone", type=float, default=19, help="degrees from the central ray to the outer rows")
    parser.add_argument("--memory", type=float, default=2, help="scan.memory_gb")
    args = parser.parse_args()
    size, scan, distance = args.size, args.folder / "scan.npy", args.size / 2 / np.tan(np.radians(args.cone))
    args.folder.mkdir(exist_ok=True)
    write_scan(scan, size, args.views, distance)

    keys = {"beam": "cone", "source_to_axis": distance, "source_to_detector": distance, "size": size, "tilt": 0}
    settings, runs = {"axes": "vsd", "memory_gb": args.memory, "reverse": False}, {}
    for method in ("fbp", "rpgd"):
        start, output = time.process_time(), args.folder / f"{method}.npy"
        projnet.reconstruct(scan, keys, scan=settings, method=method, check=False, output=output, keep_image=False)
        peak = int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) * 1024 / 1e9
        runs[method] = output, time.process_time() - start, peak

    header(
        f"{size}^3 from {args.views} views",
        "Method",
        "CPU seconds",
        "Peak GB",
        "SNR",
        "Worst slice over its neighbours",
    )
    for method, (output, seconds, peak) in runs.items():
        errors, truths = errors_by_slice(output, size)
        jumps = np.sqrt(errors / median_filter(errors, 9))[truths > 0.05 * truths.max()]
        row(
            method,
            f"{seconds:.0f}",
            f"{peak:.2f}",
            f"{10 * np.log10(truths.sum() / errors.sum()):.1f}",
            f"{jumps.max():.2f}",
        )


if __name__ == "__main__":
    main()

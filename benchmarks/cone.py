"""The cone beam beside RTK, on two threads, and FDK's memory.

python benchmarks/cone.py [agreement speed orbits growth]"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import torch
from timing import best_seconds, header, row

import projnet

BALLS = [(0, 0.02, -0.03, 0.33, 1.0), (0.1, -0.08, 0.16, 0.08, 1.5), (-0.14, 0.1, -0.12, 0.07, -0.9)]  # no mirror image
SCANS = {
    "centred": ({}, None),
    "offsets": ({"center": 81.8, "center_row": 70.3}, None),
    "tilt of 2 degrees": ({"tilt": np.radians(2)}, None),
    "short scan": ({"arc": np.radians(215)}, "ParkerShortScanImageFilter"),
    "offset detector": ({"detectors": 100, "center": 20.5}, "DisplacedDetectorImageFilter"),
}


def cone(size: int, views: int, **keys: object) -> projnet.ConeBeam:
    """A laboratory's scanner, with a cone of 21 degrees."""
    scanner = {"detectors": size, "rows": size, "source_to_axis": 0.4 * size, "source_to_detector": 1.0 * size}
    return projnet.ConeBeam(size, views, **{**scanner, "pixel_size": 0.15, **keys})


def balls(size: int) -> torch.Tensor:
    z, y, x = torch.meshgrid(*[torch.linspace(-0.5, 0.5, size)] * 3, indexing="ij")
    distances = (((z - c) ** 2 + (y - b) ** 2 + (x - a) ** 2).sqrt() for c, b, a, _, _ in BALLS)
    return (
        sum(
            ball[4] * ((ball[3] - far) * size / 2 + 0.5).clamp(0, 1) for ball, far in zip(BALLS, distances, strict=True)
        )
        / 20
    )


def distance(found: np.ndarray, expected: np.ndarray) -> str:
    return f"{np.linalg.norm(found - expected) / np.linalg.norm(expected):.2%}"


def agreement() -> None:
    from rtk_peer import RtkPeer

    title = "128^3 voxels from RTK's own 120 views; FDK is compared within 0.4 widths of the middle"
    header(title, "Scan", "Projection to RTK's", "FDK to RTK's", "Mean over RTK's", "Our error", "RTK's error")
    x, offsets = balls(128), np.linspace(-0.5, 0.5, 128) ** 2
    inside = offsets + offsets[:, None] + offsets[:, None, None] < 0.4**2
    for name, (keys, weighting) in SCANS.items():
        peer = RtkPeer(H := cone(128, 120, **{"detectors": 152, "rows": 152} | keys))
        y = peer.project(x.numpy())
        ours, theirs, truth = H.fbp(y).numpy()[inside], peer.fdk(y, weighting)[inside], x.numpy()[inside]
        errors = distance(ours, truth), distance(theirs, truth)
        row(name, distance(H(x).numpy(), y), distance(ours, theirs), f"{ours.mean() / theirs.mean():.4f}", *errors)


def speed() -> None:
    from rtk_peer import RtkPeer

    header("Seconds at 256^3 voxels and 60 views", "", "Projection", "Back projection", "Pair", "FDK")
    peer, x = RtkPeer(H := cone(256, 60)), balls(256)
    y = H(x)
    ours = [
        best_seconds(lambda call=call, given=given: call(given), 2)
        for call, given in ((H, x), (H.adjoint, y), (H.fbp, y))
    ]
    calls = (peer.project, x), (peer.back_project, y), (peer.fdk, y)
    theirs = [best_seconds(lambda call=call, given=given: call(given.numpy())) for call, given in calls]
    for times in (ours, theirs):
        times.insert(2, sum(times[:2]))
    row("projnet", *(f"{seconds:.2f}" for seconds in ours))
    row("RTK", *(f"{seconds:.2f}" for seconds in theirs))
    row("Times faster", *(f"{other / own:.1f}" for own, other in zip(ours, theirs, strict=True)))
    row("projnet, ns a voxel, view and core", *(f"{2e9 * seconds / 256**3 / 60:.2f}" for seconds in ours))


def orbits() -> None:
    from rtk_peer import RtkPeer

    header("Seconds for a pair at 256^3 voxels and 60 views", "Orbit", "projnet", "RTK", "Projection to RTK's")
    x = balls(256)
    for name, motion in (("helix", {"helix": 20.0}), ("lean of 30 degrees", {"lean": np.radians(30)})):
        peer = RtkPeer(H := cone(256, 60, **motion), **motion)
        peer.back_project(peer.project(x.numpy()))  # its first call loads its libraries
        ours = best_seconds(lambda H=H: H.adjoint(H(x)), 2)
        start, y = time.perf_counter(), peer.project(x.numpy())
        peer.back_project(y)
        row(name, f"{ours:.2f}", f"{time.perf_counter() - start:.2f}", distance(H(x).numpy(), y))


def growth() -> None:
    title = "The whole command with method=fbp, from 16-bit counts to a TIFF"
    header(title, "Voxels", "Views", "Seconds", "ns a voxel and view", "Peak GB")
    for size, views in ((256, 720), (512, 180), (512, 720)):
        with tempfile.TemporaryDirectory() as folder:
            frames = np.lib.format.open_memmap(Path(folder, "scan.npy"), "w+", "u2", (views, size, size))
            small = cone(128, views)(balls(128))
            for frame, view in zip(frames, small, strict=True):
                frame[:] = (
                    6e4 * torch.nn.functional.interpolate(view[None, None], size, mode="bilinear").neg().exp()[0, 0]
                )
            del frames, frame
            geometry = f"operator=cone operator.source_to_axis={0.4 * size} operator.source_to_detector={size}"
            keys = f"{geometry} operator.detector_pitch=0.375 scan.axes=vsd method=fbp input=scan.npy output=volume.tif"
            # The peak is read by a fresh process, since a child's would start from this one's.
            watch = "import os, subprocess, sys; print(os.wait4(subprocess.Popen(sys.argv[1:]).pid, 0)[2].ru_maxrss)"
            command = [sys.executable, "-c", watch, sys.executable, str(Path(__file__).parents[1] / "reconstruct.py")]
            start = time.perf_counter()
            printed = subprocess.check_output([*command, *keys.split()], cwd=folder, text=True)
            seconds, peak = time.perf_counter() - start, int(printed.split()[-1]) * 1024e-9
            assert Path(folder, "volume.tif").is_file(), printed
            row(f"{size}^3", views, f"{seconds:.1f}", f"{1e9 * seconds / size**3 / views:.2f}", f"{peak:.2f}")


if __name__ == "__main__":
    os.environ["ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS"] = os.environ["OMP_NUM_THREADS"] = "2"
    torch.set_num_threads(2)
    for part in sys.argv[1:] or ["agreement", "speed", "orbits", "growth"]:
        {"agreement": agreement, "speed": speed, "orbits": orbits, "growth": growth}[part]()

"""FDK, tuned 3D TV and RPGD from 40 simulated views of real volumes.

    python benchmarks/cone_quality.py FOLDER [--volumes bone] [--axial | --stack] [--orbit helix]

FOLDER holds NAME.npz with a `volume`; docs/model-card.md names the sources. Each is scanned on a grid twice as fine as
the result's, with 1e5 photons. TV's weight is chosen against the true volume, and RPGD has its default settings.
"""

import argparse
from pathlib import Path

import numpy as np
import torch
from timing import header, row
from torch import Tensor
from torch.nn import functional

import projnet
from projnet.methods.tv import guess_lam

# A helix of three turns has a detector a third as high, and three times the views.
ORBITS = {
    "circle": {"views": 40, "rows": 80},
    "helix": {"views": 121, "rows": 28, "helix": 24.0, "arc": 6 * np.pi},
    "lean": {"views": 40, "rows": 130, "lean": np.radians(30)},
}
PHOTONS, THICKEST = 1e5, 3.0  # the largest line integral


def fine_volume(path: Path) -> Tensor:
    """At most 256 pixels wide and 128 slices high. A material is cut to a cylinder, whose darkest hundredth is air."""
    volume = torch.from_numpy(np.load(path)["volume"].astype(np.float32))
    if volume.min() < -500:  # HU, at a resolution that can be halved
        side, volume = max(volume.shape[1:]), (volume / 1000 + 1).clamp_min(0)
        volume = functional.pad(volume, [(side + 8 - volume.shape[axis]) // 2 for axis in (2, 2, 1, 1)])
    else:
        offsets = torch.arange(side := volume.shape[-1]) - (side - 1) / 2
        volume = (volume - np.percentile(volume, 1)).clamp_min(0) * (
            0.48 * side - offsets.hypot(offsets[:, None])
        ).clamp(0, 1)
        volume = functional.interpolate(volume[None, None], scale_factor=2, mode="trilinear")[0, 0]
    return volume[len(volume) // 2 - 64 :][:128]


def scan(fine: Tensor, orbit: str) -> tuple[Tensor, Tensor, projnet.ConeBeam]:
    size, keys = fine.shape[-1] // 2, {"source_to_axis": 400.0, "source_to_detector": 800.0, **ORBITS[orbit]}
    H = projnet.ConeBeam(size, detectors=140, slices=64, support="circle", **keys)
    finer = projnet.ConeBeam(2 * size, detectors=280, slices=128, pixel_size=0.5, **keys | {"rows": 2 * keys["rows"]})
    exact = functional.avg_pool2d(finer(fine), 2)
    scale = THICKEST / exact.max()
    counts = torch.poisson(PHOTONS * (-scale * exact).exp(), torch.Generator().manual_seed(0))
    return scale * functional.avg_pool3d(fine[None], 2)[0], -(counts / PHOTONS).log(), H


def as_stack(fine: Tensor) -> list[float]:
    size = fine.shape[-1] // 2
    exact = functional.avg_pool3d(
        projnet.ParallelBeam(2 * size, 20, 280, pixel_size=0.5)(fine[32:96])[None], (2, 1, 2)
    )[0]
    counts = torch.poisson(PHOTONS * (-THICKEST / exact.max() * exact).exp(), torch.Generator().manual_seed(0))
    y, x = -(counts / PHOTONS).log(), functional.avg_pool3d(fine[None, 32:96], 2)[0]
    scans = ({"axes": "svd", "values": "line_integrals", "volume": volume} for volume in (False, "auto"))
    return [
        float(projnet.regressed_snr(projnet.reconstruct(y, {"size": size}, scan=scan, check=False).image, x, 3))
        for scan in scans
    ]


def best_tv(x: Tensor, y: Tensor, H: projnet.ConeBeam) -> float:
    scores: dict[int, float] = {}
    best = -2
    while missing := [power for power in (best, best - 1, best + 1) if power not in scores and power > -8]:
        image = projnet.tv(y, H, float(guess_lam(y, H)) * 2.0 ** missing[0]).image
        scores[missing[0]] = float(projnet.regressed_snr(image, x, 3))
        best = max(scores, key=scores.__getitem__)
    return scores[best]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--volumes", nargs="+", default=["head_visible_male", "shell", "cement"])
    parser.add_argument("--axial", action="store_true", help="also show the network the slices alone")
    parser.add_argument(
        "--stack", action="store_true", help="in place of the cone: parallel slices, apart and together"
    )
    parser.add_argument("--orbit", choices=ORBITS, default="circle")
    arguments = parser.parse_args()
    if arguments.stack:
        header("Regressed SNR in dB, from 20 parallel views", "Volume", "Each slice alone", "Together")
        for name in arguments.volumes:
            row(name, *(f"{score:.2f}" for score in as_stack(fine_volume(arguments.folder / f"{name}.npz"))))
        return
    header("Regressed SNR in dB", "Volume", "FDK", "TV", "RPGD", "Lead", *["RPGD on slices alone"] * arguments.axial)
    model = projnet.load_projector()
    for name in arguments.volumes:
        x, y, H = scan(fine_volume(arguments.folder / f"{name}.npz"), arguments.orbit)
        images = [H.fbp(y), projnet.reconstruct(y, H, check=False).image]
        if arguments.axial:
            images.append(projnet.rpgd(y, H, model, "auto", "auto", max_iterations="auto", turns=False).image)
        (direct, learned, *axial), tv = (
            (float(projnet.regressed_snr(image, x, 3)) for image in images),
            best_tv(x, y, H),
        )
        row(name, *(f"{score:.2f}" for score in (direct, tv, learned, learned - tv, *axial)))


if __name__ == "__main__":
    main()

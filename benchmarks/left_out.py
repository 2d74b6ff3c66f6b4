"""Reconstruct three real scans from 46 of their views, and measure how well each image predicts the others.

    python benchmarks/left_out.py SCANS [--checkpoint FILE] [--picture FILE.png]

The picture shows each image twice: in a window that holds its matter, and in a narrow one around the air.
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from timing import header, row

import projnet
from projnet.methods.method import LABELS

METHODS = "fbp", "tv", "rpgd"
SCANS = {  # the keys of `scan` and of `operator`
    "tooth.h5": ({"every": 4, "slices": 0}, {}),
    "htc2022_ta_full.mat": ({"every": 16}, {}),
    "sinogram_360_neutron_image.tif": ({"every": 10}, {"arc": 360, "endpoint": True}),
}


def draw(images: list[list[np.ndarray]], path: Path) -> None:
    figure = Figure(figsize=(20, 10), layout="constrained")
    for axes, of_scan in zip(figure.subplots(len(images), 2 * len(METHODS)), images, strict=True):
        white = np.percentile(of_scan[1], 97)
        panels = [(name, image, share) for share in (1, 0.1) for name, image in zip(METHODS, of_scan, strict=True)]
        for axis, (name, image, share) in zip(axes, panels, strict=True):
            axis.imshow(image.squeeze(), "gray", vmin=0, vmax=share * white)
            axis.set(title=LABELS[name], xticks=[], yticks=[])
    figure.savefig(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("root", type=Path)
    parser.add_argument("--checkpoint")
    parser.add_argument("--picture", type=Path)
    arguments = parser.parse_args()
    header("Misfit on the left-out views", "Scan", *(LABELS[name] for name in METHODS))
    images = []
    for file, (scan, operator) in SCANS.items():
        with projnet.load(arguments.root / file, {"center": "auto", **operator}, scan=scan) as measured:
            results = [
                projnet.reconstruct(measured, method=name, checkpoint=arguments.checkpoint if name == "rpgd" else None)
                for name in METHODS
            ]
        row(file, *(f"{100 * result.record['left_out_misfit']:.3f} %" for result in results))
        images.append([np.asarray(result.image) for result in results])
    if arguments.picture:
        draw(images, arguments.picture)


if __name__ == "__main__":
    main()

"""Lay out the images of the shipped model and the wide benchmark.

    python benchmarks/wide_data.py CT VARIED OUT [MATERIALS]

CT holds the clinical slices in train/, val/ and test/. VARIED holds 16-bit PNG files and a manifest.csv with their
`file`, `object` and `values`. docs/model-card.md names the sources. MATERIALS has a folder of PNG slices for
each of more objects, of which only those for training are taken. OUT gets SPLIT/OBJECT/GROUP/*.npy, as attenuation.
"""

import csv
import sys
from pathlib import Path

import numpy as np
from PIL import Image

from projnet.datasets.splits import SPLITS, DataSettings
from projnet.problems.table import open_split

HELD_OUT = {
    "test": {"vhmale", "shell", "cement", "carbonate", "wood", "cathode", "winding2", "leafstrip"},
    "val": {"headphantom", "bone", "shale", "snailshell", "winding1", "corticalbone"},
}
# Of MATERIALS. The blind ones are every third by name, and only score finished models.
BLIND = ("cell_aaa_liion", "cell_naion", "cnt_electrode", "glass_spheres")
BLIND += ("nmc_nano_a", "polymer_foam", "shale_blakely", "wood_stick")
TUNING = ("cell_pin_liion", "femur_section", "nmc532", "shale_hornby")
MATERIAL_MEAN = 0.4  # of water; about 4 % of the photons then cross a sample


def split_of(name: str) -> str:
    if name.startswith("sts"):  # limbs, numbered by patient
        return {0: "test", 5: "val"}.get(int(name[3:]) % 10, "train")
    return next((split for split, names in HELD_OUT.items() if name in names), "train")


def cores(pixels: np.ndarray) -> list[np.ndarray]:
    """Discs cut side by side out of a material's image, whose darkest hundredth counts as air."""
    pixels = pixels if pixels.shape[0] >= pixels.shape[1] else pixels.T
    side = pixels.shape[1]
    offsets = np.arange(side) - (side - 1) / 2
    disc = (0.49 * side - np.hypot(offsets, offsets[:, None])).clip(0, 1)
    count, found = len(pixels) // side, []
    for part in range(count):
        square = pixels[(len(pixels) - count * side) // 2 + part * side :][:side]
        core = np.maximum(square - np.percentile(square[disc > 0], 1), 0) * disc
        found.append(core * (MATERIAL_MEAN / core[disc > 0].mean()))
    return found


def save(path: Path, image: np.ndarray) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    np.save(path.with_suffix(".npy"), np.ascontiguousarray(image, np.float32))


def main(clinical: Path, varied: Path, out: Path, materials: Path | None = None) -> None:
    for split in SPLITS:
        images = open_split(DataSettings(root=clinical), split, 512)
        for name, image in zip(images.names, images, strict=True):
            save(out / Path(name).parent / "patients" / Path(name).name, image.numpy())
    with (varied / "manifest.csv").open(newline="", encoding="utf-8-sig") as file:
        for row in csv.DictReader(file):
            pixels, stem = np.asarray(Image.open(varied / row["file"]), np.float32), Path(row["file"]).stem
            folder = out / split_of(row["object"]) / row["object"]
            if row["values"] == "HU+1024":
                save(folder / "limbs" / stem, np.maximum(pixels - 24, 0) / 1000)
            else:
                for part, core in enumerate(cores(pixels)):
                    save(folder / "materials" / f"{stem}_{part}", core)
    for path in sorted(materials.glob("*/*.png")) if materials else ():
        if path.parent.name not in BLIND + TUNING:
            core = cores(np.asarray(Image.open(path).convert("F")))[0]
            save(out / "train" / path.parent.name / "materials" / path.stem, core)


if __name__ == "__main__":
    if len(sys.argv) not in (4, 5):
        sys.exit(__doc__)
    main(*map(Path, sys.argv[1:]))

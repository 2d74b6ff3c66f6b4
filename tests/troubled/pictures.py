"""Draw the pictures of docs/symptoms.md: `python -m tests.troubled.pictures`."""

import contextlib
import logging
import tempfile
from pathlib import Path

import numpy as np
from PIL import Image

from .made import Made

IMAGES = Path(__file__).resolve().parents[2] / "docs/images"
MADE = Made(7, 160, 240, photons=2e5)


def pairs():
    """The name of each symptom, an image that has it, and the same scan's image without it."""

    def both(name, made, path, wrong, right=None):
        return name, made.reconstruct(path, **wrong), made.reconstruct(path, **(right or {}))

    yield both("axis", MADE, MADE.save("a.h5"), {"operator": {"center": MADE.center + 4}})
    turn = MADE.but(degrees=np.arange(360))
    yield both("angles", turn, turn.save("a.h5", angles=False), {"operator": {"arc": 180, "center": turn.center}})

    striped = MADE.counts(1 + 0.06 * MADE.rng.normal(size=MADE.detectors) * (MADE.rng.random(MADE.detectors) < 0.12))
    yield both("rings", MADE, MADE.save("a.h5", striped), {}, {"rings": True})
    counts = MADE.counts()
    counts[MADE.rng.random(counts.shape) < 3e-4] += 4 * MADE.photons
    yield both("zingers", MADE, MADE.save("a.h5", counts), {"zingers": False})
    counts = MADE.counts()
    counts[70, :, :60] *= 0.02
    yield both("bad-view", MADE, MADE.save("a.h5", counts), {"bad_views": False, "operator": {"center": MADE.center}})

    unlevelled = {"level": False, "extend": 0, "operator": {"center": MADE.center}}
    yield both("weak-beam", MADE, MADE.save("a.h5", MADE.counts(0.6)), unlevelled)
    hardened = MADE.exposed(MADE.beam * np.exp(-(np.sqrt(1 + 3 * MADE.sinogram) - 1) / 1.5))
    yield both("cupping", MADE, MADE.save("a.h5", hardened), {}, {"hardening": "auto"})

    cut = Made(7, 300, 240, detectors=160, photons=2e5)
    yield both("truncated", cut, cut.save("a.h5"), {"extend": 0})
    half = Made(7, 160, detectors=100, center=20.3, degrees=np.arange(360), photons=2e5)
    yield both(
        "half", half, half.save("a.h5"), {"join": False, "extend": 0, "operator": {"size": 160, "pixel_size": 1}}
    )


def grey(result):
    """White is 1.6 times the median of the solid, so that images of different scale compare."""
    image = np.asarray(result.image).squeeze()
    solid = np.median(image[image > 0.3 * np.percentile(image, 90)])
    return Image.fromarray(np.uint8(255 * np.clip(image / (1.6 * solid), 0, 1))).resize((160, 160))


def main():
    logging.getLogger("projnet").setLevel(logging.ERROR)
    (IMAGES / "symptoms").mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for name, wrong, right in pairs():
            picture = Image.new("L", (324, 160), 255)
            picture.paste(grey(wrong), (0, 0))
            picture.paste(grey(right), (164, 0))
            picture.save(IMAGES / f"symptoms/{name}.png", optimize=True)

        counts, darks = MADE.counts(np.linspace(0.95, 0.8, MADE.views)[:, None]), MADE.darks()
        counts[90], darks[0] = darks[1], MADE.flats(0.5, 1)
        scan = MADE.save("scan.h5", counts, darks=darks)
        MADE.reconstruct(scan, operator={"detector_pitch": 0.01}, length_unit="mm").save("image.tif")
        Image.open("image.png").save(IMAGES / "preview.png", optimize=True)


if __name__ == "__main__":
    main()

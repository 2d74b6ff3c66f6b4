"""The Helsinki Tomography Challenge 2022's table, for FBP, TV, the shipped model and a fine-tuned one.

    python benchmarks/helsinki.py htc2022_ta_full.mat [TEST_FOLDER] [--checkpoint FILE] [--picture FILE]

Each method's settings are chosen on short arcs of the training disc `ta`. Without TEST_FOLDER, that is all.
"""

import argparse
import logging
import tempfile
from pathlib import Path

import numpy as np
from PIL import Image
from scipy.io import loadmat, savemat
from skimage.filters import threshold_otsu
from timing import header, row
from torch.nn import functional

import projnet

ARCS = (90, 80, 70, 60, 50, 40, 30)  # degrees, at levels 1 to 7
HARDENING = 0.3  # what straightens the training disc's line integrals
DETECTORS, SIZE = 560, 512


def candidates(checkpoint):
    """Each method's settings to choose from. `bin` belongs to `scan`."""
    tuned = {"Fine-tuned": [{"bin": 4, "checkpoint": checkpoint}]} if checkpoint else {}
    return {
        "FBP": [{"bin": k, "method": "fbp", "fbp": {"window": w}} for k in (1, 4) for w in ("ram-lak", "hann")],
        "TV": [
            {"bin": 4, "method": "tv", "tv": {"lam": lam, "iterations": 1000}} for lam in (1e-3, 3e-3, 0.01, 0.03, 0.1)
        ],
        "Shipped": [{"bin": k} for k in (2, 4)],
        **tuned,
    }


def segmented(path, bin=1, **keys):
    """The challenge's binary image, by Otsu's threshold."""
    image = projnet.reconstruct(path, scan={"bin": bin, "hardening": HARDENING}, check=False, **keys).image
    edge = (DETECTORS - SIZE) // 2
    image = functional.interpolate(image[None, None], DETECTORS, mode="bicubic")[0, 0, edge:-edge, edge:-edge]
    return (image > threshold_otsu(image.clamp_min(0).numpy())).numpy()


def matthews(found, truth):
    return float(np.corrcoef(found.ravel(), truth.ravel())[0, 1])


def short_arcs(path, folder):
    """Files like the test's, cut from a full scan, at levels 1, 4 and 7."""
    scan = loadmat(path, simplify_cells=True)["CtDataFull"]
    for arc, start in zip(ARCS[::3], (0, 70, 140), strict=True):
        views = slice(2 * start, 2 * (start + arc) + 1)
        parameters = scan["parameters"] | {"angles": scan["parameters"]["angles"][views]}
        savemat(
            cut := folder / f"{arc}.mat",
            {"CtDataLimited": {"sinogram": scan["sinogram"][views], "parameters": parameters}},
        )
        yield cut


def tune(path, methods):
    truth, chosen = segmented(path, method="fbp"), {}
    header("Matthews correlation on the training disc", "Method", "Settings", *(f"{arc} degrees" for arc in ARCS[::3]))
    with tempfile.TemporaryDirectory() as folder:
        cuts = list(short_arcs(path, Path(folder)))
        for name, options in methods.items():
            totals = []
            for keys in options:
                scores = [matthews(segmented(cut, **keys), truth) for cut in cuts]
                row(name, keys, *(f"{score:.3f}" for score in scores))
                totals.append(sum(scores))
            chosen[name] = options[int(np.argmax(totals))]
    return chosen


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("training_disc")
    parser.add_argument("test", nargs="?", type=Path)
    parser.add_argument("--checkpoint")
    parser.add_argument("--picture", help="gets each level's first case: the truth, then each method's image")
    arguments = parser.parse_args()
    logging.getLogger("projnet").setLevel(logging.ERROR)  # every scan would warn of its short arc
    chosen, pictures = tune(arguments.training_disc, candidates(arguments.checkpoint)), []
    if arguments.test is None:
        return
    header("Matthews correlation, summed over a level's three discs", "Level", "Degrees", *chosen)
    for level, arc in enumerate(ARCS, 1):
        sums = np.zeros(len(chosen))
        for case in (f"htc2022_{level:02d}{letter}" for letter in "abc"):
            truth = loadmat(arguments.test / f"{case}_recon_fbp_seg.mat")["reconFullFbpSeg"] > 0
            images = [segmented(arguments.test / f"{case}_limited.mat", **keys) for keys in chosen.values()]
            sums += [matthews(image, truth) for image in images]
            pictures += [np.vstack([truth, *images])] * case.endswith("a")
        row(level, arc, *(f"{each:.2f}" for each in sums))
    if arguments.picture:
        Image.fromarray(np.hstack(pictures)).save(arguments.picture)


if __name__ == "__main__":
    main()

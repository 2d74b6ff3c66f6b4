"""What each part of the default method gains, on objects and scans that did not shape it.

    python benchmarks/ablation.py MATERIALS FIBRES.tif [--checkpoint NAME] [--parts WORD ...]

MATERIALS has a folder of PNG slices for each object. Every third object is used.
"""

import argparse
import logging
from collections import defaultdict
from contextlib import nullcontext
from pathlib import Path
from statistics import fmean
from unittest.mock import patch

import torch
from objects import materials, scan
from timing import header, row

import projnet

SCANS = {  # views, degrees, noise
    "24 views": (24, 180, {}),
    "72 noisy": (72, 180, {"photons": 1e4}),
    "360 views": (360, 180, {"photons": 1e5}),
    "360, shared noise": (360, 180, {"photons": 5e3, "crosstalk": 1.0}),
    "120 degrees": (120, 120, {"photons": 1e5}),
}
AUTO = {"gamma": "auto", "C": "auto", "max_iterations": "auto", "tol": 1e-3}
# Each part is switched off by settings of `rpgd`, or by putting something in the place of a name.
PARTS = {
    "Conditioning": {"conditioning": False},
    "Self-ensemble": {"self_ensemble": False},
    "More than 10 iterations": {"max_iterations": 10},
    "Warm start": {"warm_start": 0},
    "Free, then damped steps": {"C": 0.8},
    "Weights": ("projnet.operators.noise_model._LEAST_WEIGHT", 1),
    "Guard": {"guard": False},
    "Guard: shared noise": ("projnet.NoiseModel.correlation", property(lambda noise: torch.ones(1))),
    "Guard: pixel blur": ("projnet.solvers.guard.PIXEL_BLUR", 0),
    "Guard: edges": ("projnet.solvers.guard._GRID", 0),
    "Guard: rounds": ("projnet.solvers.guard._ROUNDS", 1),
    "Guard: refit": ("projnet.solvers.guard.refitted", lambda x, *_: x),
}


def simulated(root):
    """Each case's column, measurement and operator, and the SNR of an image of it."""
    for column, (views, degrees, noise) in SCANS.items():
        for name, fine in materials(root, 0):
            truth, H, y = scan(name, fine, views, degrees, **noise)
            yield column, y, H, lambda x, truth=truth: float(projnet.regressed_snr(x, truth))


def measured(path):
    """Likewise, with the SNR to which an image predicts the views that it was not given."""
    with projnet.load(path, scan={"bin": 4}) as measurement:
        y, H = measurement.data, measurement.operator
    for every in (2, 8):
        used, rest = H.split(range(0, len(y), every))

        def predicts(x, rest=rest):
            return float(projnet.metrics.snr(rest.operator(x), rest.pick(y)))

        yield f"Fibres, 1 view in {every}", used.pick(y), used.operator, predicts


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("materials", type=Path)
    parser.add_argument("fibres", type=Path)
    parser.add_argument("--checkpoint")
    parser.add_argument("--parts", nargs="+", default=[""])
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    F = projnet.load_projector(arguments.checkpoint)
    cases = [*simulated(arguments.materials), *measured(arguments.fibres)]

    def scores(change):
        found, keys = defaultdict(list), change if isinstance(change, dict) else {}
        with patch(*change) if isinstance(change, tuple) else nullcontext():
            for column, y, H, score in cases:
                found[column].append(score(projnet.rpgd(y, H, F, **AUTO | keys).image))
        return {column: fmean(values) for column, values in found.items()}

    whole = scores({})
    header("dB: the whole method's score, and what each part adds to it", "Part", *whole)
    row("All", *(f"{score:.2f}" for score in whole.values()))
    for name, change in PARTS.items():
        if any(word in name for word in arguments.parts):
            row(name, *(f"{whole[column] - score:+.2f}" for column, score in scores(change).items()))


if __name__ == "__main__":
    main()

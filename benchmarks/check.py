"""Whether the check warns when it should, and how well `method=auto` chooses.

    python benchmarks/check.py MATERIALS [--tuning | --cost]

MATERIALS has a folder of PNG slices for each object. TV is tuned against the true image for each scan.
--tuning takes the kinds of object on which the check's thresholds were chosen, in place of those for the report.
--cost only times a volume of 200 slices, and its check.
"""

import argparse
import logging
from pathlib import Path

import numpy as np
from objects import FAMILIES, SCANS, material, part, scan, tuned_tv
from scipy.stats import spearmanr
from timing import header, now, row
from wide_data import BLIND, TUNING

import projnet
from projnet.operators import resolve_device
from projnet.pipeline.choosing import MethodSettings, build_method
from projnet.pipeline.preview import noting_warnings
from projnet.pipeline.verdict import run_check


def trial(name, fine, views):
    truth, H, y = scan(name, fine, views, **SCANS[views])

    def snr(result):
        return float(projnet.regressed_snr(result.image, truth))

    with noting_warnings() as warnings:
        default = projnet.reconstruct(y, H)
    check, auto = default.record["check"], snr(projnet.reconstruct(y, H, method="auto"))
    found = {
        "rpgd": snr(default),
        "tv": float(projnet.regressed_snr(tuned_tv(y, H, truth), truth)),
        "auto": auto,
        "warned": bool(warnings),
    }
    found |= {key: check.get(key, np.nan) for key in ("tv_weight", "resolution", "unconfirmed")}
    row(name, views, *(f"{value:.2f}" for value in found.values()))
    return found | {"views": views}


def cost():
    _, H, y = scan("cost", part("pins", 1), 72, **SCANS[72])
    volume = y.expand(200, -1, -1)
    projnet.reconstruct(y, H)
    header("Seconds", "200 slices, 256 x 256, 72 views", "The check alone", "Added")
    started = now()
    projnet.reconstruct(volume, H, check=False)
    plain, started = now() - started, now()
    method = build_method(MethodSettings.parse({}), None, None, None, operator=H)[0]
    run_check(projnet.Measurement.of(volume, H), method, resolve_device("auto"), plain)
    row(f"{plain:.0f}", f"{now() - started:.1f}", f"{(now() - started) / plain:.1%}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("materials", type=Path)
    parser.add_argument("--tuning", action="store_true")
    parser.add_argument("--cost", action="store_true")
    arguments = parser.parse_args()
    logging.getLogger("projnet").addHandler(logging.NullHandler())
    if arguments.cost:
        return cost()
    seeds, names = (range(3), TUNING) if arguments.tuning else (range(81, 86), BLIND)
    objects = [(f"{family} {seed}", part(family, seed)) for seed in seeds for family in FAMILIES]
    objects += [(name, material(arguments.materials / name)) for name in names]
    header("SNR in dB", "Object", "Views", "RPGD", "TV", "Auto", "Warned", "TV's weight", "Resolution", "Unconfirmed")
    trials = [trial(name, fine, views) for name, fine in objects for views in SCANS]
    runs = {key: np.array([each[key] for each in trials]) for key in trials[0]}
    lead = runs["rpgd"] - runs["tv"]
    bad, good = runs["warned"][lead < -1.5], runs["warned"][(lead > 1) & (runs["views"] > 24)]
    print(f"\nOf {len(bad)} runs that trail TV by 1.5 dB, {bad.sum()} warn.")
    print(f"Of {len(good)} runs at 72 or 360 views that lead it by 1 dB, {good.sum()} warn.")
    for method in ("auto", "rpgd", "tv"):
        loss = np.maximum(runs["rpgd"], runs["tv"]) - runs[method]
        print(f"{method} trails the better of RPGD and TV by {loss.mean():.2f} dB on average.")
    print(f"Rank correlation of the resolution with the error: {spearmanr(runs['resolution'], -runs['rpgd'])[0]:.2f}")


if __name__ == "__main__":
    main()

"""CT models beside TV on unseen materials and parts, and how their iterations settle.

    python benchmarks/model.py MATERIALS CT [--checkpoints ct_v1 shipped] [--blind] [--tables lead drift ...]

MATERIALS is as for wide_data.py, and CT holds the clinical slices. TV is tuned against the true image for each scan.
--blind takes the objects for the report, in place of those for tuning.
"""

import argparse
import json
import logging
from pathlib import Path

import numpy as np
import torch
from objects import BLIND_FAMILIES, FAMILIES, FINE, SCANS, blind_part, material, part, scan, tuned_tv
from timing import header, row
from wide_data import BLIND, TUNING

import projnet
from projnet.datasets.splits import DataSettings
from projnet.problems.table import open_split

READING = {"axes": "vd", "values": "line_integrals"}


def groups(arguments):
    """By kind, the named objects."""
    make, families = (blind_part, BLIND_FAMILIES) if arguments.blind else (part, FAMILIES)
    patients = DataSettings(root=arguments.ct, val_limit=3, test_limit=3)
    patients = open_split(patients, "test" if arguments.blind else "val", FINE)
    return {
        "materials": {name: material(arguments.materials / name) for name in (BLIND if arguments.blind else TUNING)},
        "parts": {f"{each} {seed}": make(each, seed) for seed in range(2 + arguments.blind) for each in families},
        "patients": dict(zip(patients.names, patients, strict=True)),
    }


def snr(image, truth):
    return float(projnet.regressed_snr(image, truth))


def default(y, H, F, **rpgd):
    return projnet.reconstruct(y, H, projector=F, rpgd=rpgd, check=False).image


def pores(image, truth):
    """The percentage of a core's middle that lies under half of the truth's usual value."""
    offsets = torch.arange(len(truth)) - (len(truth) - 1) / 2
    middle = torch.hypot(offsets, offsets[:, None]) < 0.35 * len(truth)
    return 100 * float((image[middle] < truth[middle].quantile(0.75) / 2).float().mean())


def tv_scores(name, views, truth, H, y, cache):
    if not (path := cache / f"{name} {views}.json").exists():
        image = tuned_tv(y, H, truth)
        path.write_text(json.dumps([snr(image, truth), pores(image, truth)]))
    return json.loads(path.read_text())


def lead(objects, models, cache):
    title = "Mean SNR in dB, and the porosity's mean error in points. In brackets, the least lead over TV"
    header(title, "Objects", "Views", "TV", *models)
    for kind in ("materials", "parts"):
        for views, noise in SCANS.items():
            scores = []
            for name, fine in objects[kind].items():
                truth, H, y = scan(name, fine, views, **noise)
                images = [default(y, H, F) for F in models.values()]
                found = [
                    tv_scores(name, views, truth, H, y, cache),
                    *([snr(x, truth), pores(x, truth)] for x in images),
                ]
                scores.append(np.abs(np.array(found) - [0, pores(truth, truth)]))
            snrs, errors = np.transpose(scores)
            cells = [
                f"{a.mean():.2f} ({(a - snrs[0]).min():+.1f}), {b.mean():.2f}"
                for a, b in zip(snrs, errors, strict=True)
            ]
            row(kind, views, *cells)


def drift(objects, models, cache):
    header(
        "dB that iteration 100 lies under the best, at C = 0.99 with no guard: mean, most", "Objects", "Views", *models
    )

    def lost(F, truth, H, y):
        snrs = []
        projnet.rpgd(y, H, F, C=0.99, tol=0, guard=False, callback=lambda k, x: snrs.append(snr(x[0, 0], truth)))
        return max(snrs) - snrs[-1]

    for kind in ("patients", "materials"):
        for views, noise in SCANS.items():
            scans = [scan(name, fine, views, **noise) for name, fine in objects[kind].items()]
            losses = ([lost(F, *each) for each in scans] for F in models.values())
            row(kind, views, *(f"{np.mean(each):.2f}, {max(each):.2f}" for each in losses))


def dense(objects, models, cache):
    header("dB that three iterations lie under ten, at 360 views: mean, most", "Objects", *models)
    for kind, named in objects.items():
        scans = [scan(name, fine, 360, **SCANS[360]) for name, fine in named.items()]
        losses = (
            [np.diff([snr(default(y, H, F, max_iterations=k), truth) for k in (3, 10)])[0] for truth, H, y in scans]
            for F in models.values()
        )
        row(kind, *(f"{np.mean(each):.2f}, {max(each):.2f}" for each in losses))


def truncated(objects, models, cache):
    header("The mean value's error in %, from 60 % of the object's width: mean magnitude", "Objects", "FBP", *models)
    for kind in ("patients", "materials"):
        errors = []
        for name, fine in objects[kind].items():
            truth, H, y = scan(name, fine, 180, photons=1e5)
            cut, inner = y[:, H.geometry.detectors // 2 - 76 :][:, :153].numpy(), (slice(78, -78),) * 2
            keys = {"operator": {"size": 154, "pixel_size": 1, "center": 76, "arc": 180}, "scan": READING}
            with projnet.load(cut, **keys) as measured:
                images = [projnet.reconstruct(measured, method="fbp", check=False).image]
                images += [projnet.reconstruct(measured, projector=F, check=False).image for F in models.values()]
            errors.append([abs(float(x[27:-27, 27:-27].mean() / truth[inner].mean()) - 1) for x in images])
        row(kind, *(f"{100 * error:.1f}" for error in np.mean(errors, 0)))


def main():
    tables = {table.__name__: table for table in (lead, drift, dense, truncated)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("materials", type=Path)
    parser.add_argument("ct", type=Path)
    parser.add_argument("--checkpoints", nargs="*", default=["ct_v1", "shipped"])
    parser.add_argument("--blind", action="store_true")
    parser.add_argument("--tables", nargs="+", choices=tables, default=tables)
    parser.add_argument("--cache", type=Path, default=Path("outputs/tv"), help="keeps TV's scores")
    arguments = parser.parse_args()
    logging.getLogger("projnet").addHandler(logging.NullHandler())
    arguments.cache.mkdir(parents=True, exist_ok=True)
    objects, models = groups(arguments), {name: projnet.load_projector(name) for name in arguments.checkpoints}
    for name in arguments.tables:
        tables[name](objects, models, arguments.cache)


if __name__ == "__main__":
    main()

"""Redraw every picture and remeasure every table that depends on the CT weights.

    python benchmarks/figures.py DATA WIDE OUT [STEP ...]

DATA holds ct/, sinograms/, xray/cone/, xray/materials/ and xray/volumes/. WIDE is what wide_data.py lays out.
Pictures replace those in docs/images, and each table goes to OUT/STEP.md.
A step that has its file there is skipped.
"""

import argparse
import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
AS_SHIPPED = "checkpoint=shipped rpgd.gamma=auto rpgd.C=auto rpgd.max_iterations=auto convergence.slices=0"
EVALUATE, RECONSTRUCT = "{bin}/projnet-evaluate", "{root}/reconstruct.py"
# Each step's commands, for Python. They run in OUT.
STEPS = {
    "error-network": ["{root}/benchmarks/error_training.py scans {weights}/error_map.pt ct={wide}"],
    "blind": ["{root}/benchmarks/model.py {data}/xray/materials {data}/ct --blind --checkpoints shipped --cache tv"],
    "clinical": [f"{EVALUATE} data.root={{data}}/ct {AS_SHIPPED} snr_db=[null,40] methods=[rpgd] output_dir=clinical"],
    "wide": [f"{EVALUATE} data.root={{wide}} preset=wide methods=[rpgd] output_dir=wide"],
    "contrast": ["{root}/benchmarks/contrast.py {data}/ct"],
    "real-scans": ["{root}/benchmarks/left_out.py {data}/sinograms"],
    "error-map": ["{root}/benchmarks/error_map.py ct={wide}"],
    "cone": ["{root}/benchmarks/cone_quality.py {data}/xray/volumes"],
    "orbits": [
        f"{{root}}/benchmarks/cone_quality.py {{data}}/xray/volumes --volumes cement --orbit {orbit}"
        for orbit in ("helix", "lean")
    ],
    "stack": ["{root}/benchmarks/cone_quality.py {data}/xray/volumes --stack --volumes bone"],
    "walnut": [f"{RECONSTRUCT} input={{data}}/xray/cone/walnut_cone.npz scan.every=4 check=false output=walnut.npy"],
    "fibres": ["{root}/benchmarks/fibres.py {data}/sinograms/fibre_composite.tif"],
    "dense": ["{root}/benchmarks/dense.py --quality --slices 4"],
    "check": ["{root}/benchmarks/check.py {data}/xray/materials"],
    "pictures": [
        *(f"{{root}}/examples/{name}.py" for name in ("overview", "sharpness", "make_scan", "compare_methods")),
        "{root}/examples/make_cone_scan.py",
        f"{RECONSTRUCT} input=cone_scan/part.xtekct output=cone.tif",
        f"{RECONSTRUCT} input=scan.h5 scan.every=6 scan.slices=0 error_map=true output=error-map.tif",
    ],
}
PICTURES = ("overview", "sharpness", "methods", "cone", "error-map")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("data", "wide", "out"):
        parser.add_argument(name, type=lambda text: Path(text).resolve())
    parser.add_argument("steps", nargs="*", default=list(STEPS), help=", ".join(STEPS))
    args = parser.parse_args()
    places = {"root": ROOT, "weights": ROOT / "src/projnet/models/weights", "data": args.data, "wide": args.wide}
    places["bin"] = Path(sys.executable).parent
    args.out.mkdir(parents=True, exist_ok=True)
    os.chdir(args.out)
    for step in args.steps:
        if not (table := Path(f"{step}.md")).exists():
            commands = ([sys.executable, *(word.format(**places) for word in line.split())] for line in STEPS[step])
            table.write_bytes(b"".join(subprocess.check_output(command) for command in commands))
        for name in PICTURES if step == "pictures" else ():
            shutil.copy(f"{name}.png", ROOT / "docs/images")
        print(table.read_text(), flush=True)


if __name__ == "__main__":
    main()

"""Score scans with known troubles: `python benchmarks/troubled.py FOLDER`. It fails if any falls short.

Each case is a folder with `truth.npy` and a `case.json`, which has the command's `arguments`, the `radius` within which
plain SNR is taken, `right_fbp_db`, and `may_refuse`. FBP must come within 1 dB of that, and the default method must be
no worse than FBP. A refusal that is allowed is answered with the first setting that it names.
"""

import argparse
import contextlib
import json
import logging
import re
import sys
from pathlib import Path

import numpy as np
import yaml
from timing import header, row

import projnet
from projnet.errors import InputError

NEUTRON = "sinogram=sinogram.tif operator.arc=360 operator.endpoint=true scan.flat=46904 operator.size=480"
# Sound scans in ../sinograms: settings, the reference centre, and FBP's misfit in % before there were corrections.
SOUND = {
    "tooth.h5": ("", 295.8, 1.22),
    "htc2022_ta_full.mat": ("", 279.4, 0.68),
    "sinogram_360_neutron_image.tif": ("operator.arc=360 operator.endpoint=true", 244.95, 3.2),
}


def run(arguments: str):
    keys = {}
    for name, value in (argument.split("=") for argument in arguments.split()):
        name = "operator.beam" if name == "operator" else name
        section, _, key = name.rpartition(".")
        (keys.setdefault(section, {}) if section else keys)[key] = yaml.safe_load(value)
    return projnet.reconstruct(**keys)


def snr(result, radius: float) -> float:
    """Against truth.npy, with the image cut or padded about its middle."""
    from scipy.ndimage import shift

    truth = np.load("truth.npy")
    image, x = np.pad(np.asarray(result.image).squeeze(), len(truth)), np.arange(len(truth)) - (len(truth) - 1) / 2
    start, odd = divmod(len(image) - len(truth), 2)
    image = shift(image, -0.5) if odd else image
    error, inside = image[start:, start:][: len(truth), : len(truth)] - truth, np.hypot(x, x[:, None]) < radius
    return 20 * np.log10(np.linalg.norm(truth[inside]) / np.linalg.norm(error[inside]))


def simulated(name: str, method: str | None) -> bool:
    case, answer = json.loads(Path("case.json").read_text()), ""
    try:
        plain = run(f"{case['arguments']} method=fbp")
    except InputError as error:
        if not case["may_refuse"] or not (named := re.search(r"Set (\w+\.\w+=\w+)", str(error))):
            raise
        answer = named[1]
        plain = run(f"{case['arguments']} {answer} method=fbp")
    fbp = snr(plain, case["radius"])
    other = fbp if method is None else snr(run(f"{case['arguments']} {answer} {method}"), case["radius"])
    passed = fbp > case["right_fbp_db"] - 1 and other >= fbp
    center = f"{plain.record['operator']['center']:.2f} ({case['center']})"
    scores = case["right_fbp_db"], f"{fbp:.1f}", "" if method is None else f"{other:.1f}"
    row(name, *scores, center, f"asks for {answer}" * bool(answer), "FAILS" * (not passed))
    return passed


def real(name: str) -> bool:
    """These have no true image, so only FBP is judged."""
    if name == "real_tooth_dimmer":
        result = run("sinogram=scan.h5 method=fbp")
        center = result.record["operator"]["center"]
        passed = abs(center - 295.8) < 0.4 and result.misfit < 0.0125
        cells = "misfit 1.2 %", f"{100 * result.misfit:.2f} %", "", f"{center:.2f} (295.8)"
    else:
        result = run(f"{NEUTRON} method=fbp fbp.window=hann")
        passed = (fbp := snr(result, 230)) > 25.3 - 1
        cells = 25.3, f"{fbp:.1f}", "", f"{result.record['operator']['center']:.2f} (19.95)"
    row(name, *cells, "", "FAILS" * (not passed))
    return passed


def sound(name: str) -> bool:
    settings, true, before = SOUND[name]
    result = run(f"sinogram={name} {settings} operator.center=auto method=fbp")
    center = result.record["operator"]["center"]
    passed = abs(center - true) < 0.4 and 100 * result.misfit < 1.02 * before  # as rounded
    cells = f"misfit {before} %", f"{100 * result.misfit:.2f} %", "", f"{center:.2f} ({true})"
    row(name, *cells, "", "FAILS" * (not passed))
    return passed


def grains(name: str, method: str | None) -> bool:
    """A sound scan, on which a network may erase what FBP keeps. Its scores are regressed SNR."""
    images = (run(f"sinogram=sinogram.npy operator.size=256 {one}").image for one in ("method=fbp", method) if one)
    fbp, *other = (float(projnet.regressed_snr(image, np.load("truth.npy"))) for image in images)
    passed = fbp > 22.9 - 1 and all(score >= fbp for score in other)
    row(name, 22.9, f"{fbp:.1f}", "".join(f"{score:.1f}" for score in other), "", "", "FAILS" * (not passed))
    return passed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("cases", nargs="*", help="by default all")
    parser.add_argument("--method", default="rpgd", help="to compare with FBP; fbp compares none")
    parser.add_argument("--checkpoint", type=Path, help="in place of the shipped model")
    args = parser.parse_args()
    logging.getLogger("projnet").setLevel(logging.ERROR)
    method = None if args.method == "fbp" else f"method={args.method}"
    method = f"{method} checkpoint={args.checkpoint.resolve()}" if method and args.checkpoint else method

    header("SNR in dB", "Case", "Right", "FBP", args.method if method else "", "Centre (true)", "Refusal", "")
    failed = []
    for name in args.cases or sorted(path.name for path in args.folder.iterdir() if path.is_dir()):
        with contextlib.chdir(args.folder / name):
            judge = grains if name == "fine_grains" else simulated
            failed += [] if (real(name) if name.startswith("real_") else judge(name, method)) else [name]
    if not args.cases and (scans := args.folder / "../sinograms").is_dir():
        with contextlib.chdir(scans):
            failed += [name for name in SOUND if not sound(name)]
    sys.exit(f"Short of their values: {', '.join(failed)}" if failed else 0)


if __name__ == "__main__":
    main()

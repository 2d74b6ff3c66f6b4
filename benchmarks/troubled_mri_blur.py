"""Score k-space and pictures with known troubles: `python benchmarks/troubled_mri_blur.py FOLDER`.

Each case is a folder with `truth.npy` and a `case.json`. Its image must come within 1.5 dB of `right_db`, in plain SNR
with `offset` taken off the signal. Half of the cases that have a `message` may draw that instead.
"""

import argparse
import contextlib
import json
import logging
import re
import sys
import tempfile
from pathlib import Path

import numpy as np
import yaml
from timing import header, row

import projnet
from projnet.pipeline.preview import noting_warnings


def image_of(arguments: str, folder: Path) -> np.ndarray:
    keys = {"check": False}
    for name, value in (argument.split("=") for argument in arguments.split()):
        section, _, key = ("operator.problem" if name == "operator" else name).rpartition(".")
        (keys.setdefault(section, {}) if section else keys)[key] = yaml.safe_load(value)
    return projnet.reconstruct(**keys | {"output": folder / keys["output"]}).image.numpy()


def judged(name: str, verbose: bool) -> tuple[str, bool]:
    case, truth, score = json.loads(Path("case.json").read_text()), np.load("truth.npy"), float("nan")
    with noting_warnings() as said, tempfile.TemporaryDirectory() as folder:
        try:
            if (image := image_of(case["arguments"], Path(folder))).shape == truth.shape:
                score = 20 * np.log10(np.linalg.norm(truth - case["offset"]) / np.linalg.norm(image - truth))
        except projnet.InputError as error:
            said.append(str(error))
    named = case["message"] and any(re.search(case["message"], line) for line in said)
    verdict = "right" if score > case["right_db"] - 1.5 else "named" if named else "FAILS"
    row(name, case["right_db"], f"{score:.1f}", verdict, " ".join(said) if verbose else len(said))
    return verdict, bool(case["message"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("cases", nargs="*", default=["*"], help="names or patterns")
    parser.add_argument("--verbose", action="store_true", help="print what was said")
    args = parser.parse_args()
    logging.getLogger("projnet").addHandler(logging.NullHandler())

    header("SNR in dB", "Case", "Right", "RPGD", "Verdict", "Messages")
    found = []
    for path in sorted(path for pattern in args.cases for path in args.folder.glob(pattern) if path.is_dir()):
        with contextlib.chdir(path):
            found.append(judged(path.name, args.verbose))
    verdicts, starred = zip(*found, strict=True)
    sys.exit("Short of the target." if "FAILS" in verdicts or 2 * verdicts.count("named") > sum(starred) else 0)


if __name__ == "__main__":
    main()

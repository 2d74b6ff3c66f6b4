"""Score cone-beam scans with known troubles: `python benchmarks/troubled_cone.py FOLDER`. It fails if any falls short.

Cases are laid out as for troubled.py. FDK must come within 1 dB of `right_fbp_db`. At most four cases may instead draw
a warning or an error that matches their `message`.
"""

import argparse
import contextlib
import json
import logging
import re
import sys
from pathlib import Path

from timing import header, row
from troubled import run, snr

from projnet.errors import InputError
from projnet.pipeline.preview import noting_warnings

MOST_MESSAGES = 4


def judged(name: str, method: str, verbose: bool) -> str:
    case, score = json.loads(Path("case.json").read_text()), float("nan")
    with noting_warnings() as said:
        try:
            score = snr(result := run(f"{case['arguments']} method={method} check=false"), case["radius"])
            said += [f"{key}: {line}" for key, line in result.record["assumed"].items()] * verbose
        except InputError as error:
            said.append(str(error))
    named = case["message"] and any(re.search(case["message"], line) for line in said)
    verdict = "right" if score > case["right_fbp_db"] - 1 else "named" if named else "FAILS"
    row(name, case["right_fbp_db"], f"{score:.1f}", verdict, len(said))
    print(*(f"    {line}\n" for line in said if verbose), sep="", end="")
    return verdict


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("cases", nargs="*", help="by default all")
    parser.add_argument("--method", default="fbp")
    parser.add_argument("--verbose", action="store_true", help="print what was said and assumed")
    args = parser.parse_args()
    logging.getLogger("projnet").addHandler(logging.NullHandler())

    header("SNR in dB", "Case", "Right", args.method, "Verdict", "Messages")
    verdicts = []
    for name in args.cases or sorted(path.name for path in args.folder.iterdir() if path.is_dir()):
        with contextlib.chdir(args.folder / name):
            verdicts.append(judged(name, args.method, args.verbose))
    sys.exit("Short of the target." if "FAILS" in verdicts or verdicts.count("named") > MOST_MESSAGES else 0)


if __name__ == "__main__":
    main()

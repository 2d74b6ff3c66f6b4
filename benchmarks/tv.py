"""Check that TV's default iterations are enough at 512 x 512, and that it matches an earlier implementation.

    python benchmarks/tv.py DATA_ROOT [--no-reference]

Exits non-zero if doubling the iterations gains 0.1 dB, or if TV is 0.2 dB behind the reference.
"""

import argparse
import time

import torch

from projnet.datasets.splits import DataSettings
from projnet.evaluation.scoring import simulate
from projnet.methods.tv import ITERATIONS, tv
from projnet.metrics import regressed_snr
from projnet.problems.ct.tomography import ParallelBeam
from projnet.problems.noise import Noise
from projnet.problems.table import open_split

SLICES = (3, 12, 21)  # of the test split
# Views, noise (dB), lambda, and the regressed SNR of a separate 200-iteration primal-dual solver on those slices of
# the subject CRLM-CT-1006.
CASES = [(45, None, 0.3, 25.2), (144, None, 0.3, 34.7), (45, 40, 15.0, 22.3), (144, 40, 25.0, 26.2)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("root", help="a folder of CT slices, as for data.root")
    parser.add_argument("--no-reference", action="store_true", help="the test subject is not the reference's")
    args = parser.parse_args()
    images = open_split(DataSettings(root=args.root), "test", 512)
    if len(images) <= max(SLICES):
        parser.error(f"the test split has {len(images)} slices; this check needs {max(SLICES) + 1}")

    iterations, failed = ITERATIONS, False
    print(f"views  noise  lambda  {iterations} iterations  doubled  largest gain  reference  CPU s/slice")
    for views, snr_db, lam, reference in CASES:
        H = ParallelBeam(512, views, 729)
        pairs = [simulate(images, index, H, Noise(snr_db=snr_db), seed=0) for index in SLICES]
        tv(pairs[0][1], H, lam, 1)  # loads the kernels and finds the step sizes
        start = time.process_time()
        default = torch.stack([regressed_snr(tv(y, H, lam).image, truth) for truth, y in pairs])
        seconds = (time.process_time() - start) / len(pairs)
        doubled = torch.stack([regressed_snr(tv(y, H, lam, 2 * iterations).image, truth) for truth, y in pairs])
        gain = (doubled - default).max()
        failed |= bool(gain >= 0.1) or (not args.no_reference and bool(default.mean() < reference - 0.2))
        print(
            f"{views:5}  {snr_db or 'none':>5}  {lam:6}  {default.mean():14.2f}  {doubled.mean():7.2f}  {gain:+12.3f}  "
            f"{'' if args.no_reference else reference:9}  {seconds:11.2f}",
            flush=True,
        )
    raise SystemExit("TV falls short." if failed else 0)


if __name__ == "__main__":
    main()

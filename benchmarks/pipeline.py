"""Time RPGD, training and start-up at 512 x 512 and 45 views, on the GPU if there is one.

    python benchmarks/pipeline.py [--checkpoint FILE] [--data DIR] [--steps]

Without --data it uses phantoms. --steps also races the filtered step against the plain one, which takes minutes.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import torch
from timing import best_seconds, header, now, row
from torch import Tensor

import projnet
from projnet.cli.entry import compose
from projnet.datasets.splits import DataSettings
from projnet.evaluation.scoring import simulate
from projnet.models.model import Model
from projnet.networks import Projector, has_bfloat16
from projnet.operators import Operator, resolve_device
from projnet.problems.noise import Noise
from projnet.problems.table import open_split

ROOT = Path(__file__).resolve().parents[1]
RACE = {"plain": ((0.125, 0.25, 0.5, 1.0), 60), "filtered": ((0.5, 1.0, 1.25, 2.0), 12)}  # gammas and iterations
# A child inherits its parent's peak memory, so a small process stands between.
PEAK_MEMORY = """import resource, subprocess, sys
subprocess.check_call(sys.argv[1:])
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"""


def iteration_seconds(y: Tensor, H: Operator, F: Projector) -> tuple[float, float]:
    """The median times of a network pass and of a whole iteration, from one run, so that both meet the same noise."""
    passes, ends = [], []

    def timed(x: Tensor) -> Tensor:
        start = now()
        result = F(x)
        passes.append(now() - start)
        return result

    projnet.rpgd(y, H, timed, max_iterations=40, tol=0, recipe=F.recipe, callback=lambda *_: ends.append(now()))
    return float(np.median(passes)), float(np.median(np.diff(ends)))


def reconstruction(y: Tensor, truth: Tensor, H: Operator, F: Projector) -> None:
    defaults = dict(compose("reconstruct").rpgd)
    astra = projnet.ParallelBeam(512, 45, backend="astra")
    image = H.fbp(y[:1, None])
    pair = best_seconds(lambda: astra.adjoint(astra(image.cpu())), 1)
    network, iteration = iteration_seconds(y[0], H, F)
    start = time.perf_counter()
    results = [projnet.rpgd(sinogram, H, F, **defaults) for sinogram in y]
    whole = (time.perf_counter() - start) / len(y)
    header("RPGD", "What", "Milliseconds", "Ratio")
    row("ASTRA's CPU pair", f"{1e3 * pair:.0f}", "")
    row("Network pass", f"{1e3 * network:.1f}", "")
    row("Iteration", f"{1e3 * iteration:.1f}", f"{iteration / network:.2f} network passes")
    iterations = np.mean([int(result.iterations) for result in results])
    row(f"Slice with default settings ({iterations:.0f} iterations)", f"{1e3 * whole:.0f}", f"{whole / pair:.1f} pairs")
    if has_bfloat16(y.device):
        exact = Model(F.network, F.recipe, "float32")
        reduced = projnet.regressed_snr(torch.stack([result.image for result in results]), truth).mean()
        cost = projnet.regressed_snr(projnet.rpgd(y, H, exact, **defaults).image, truth).mean() - reduced
        row("Network pass in float32", f"{1e3 * iteration_seconds(y[0], H, exact)[0]:.1f}", f"RPGD gains {cost:.3f} dB")


def trace(y: Tensor, truth: Tensor, H: Operator, F: Projector, step: str, gamma: float) -> np.ndarray:
    """(2, iterations): seconds a slice, without the scoring, and mean SNR."""
    points, spent, start = [], 0.0, time.perf_counter()

    def record(k: int, x: Tensor) -> None:
        nonlocal spent, start
        spent += time.perf_counter() - start
        points.append((spent / len(y), float(projnet.regressed_snr(x[:, 0], truth).mean())))
        start = time.perf_counter()

    projnet.rpgd(y, H, F, gamma, step=step, max_iterations=RACE[step][1], tol=0, callback=record)
    return np.array(points).T


def race(y: Tensor, truth: Tensor, H: Operator, F: Projector) -> None:
    runs = {(step, gamma): trace(y, truth, H, F, step, gamma) for step in RACE for gamma in RACE[step][0]}
    goal = max(snr.max() for (step, _), (_, snr) in runs.items() if step == "plain")
    header(f"Reaching the plain step's best, {goal:.2f} dB", "Step", "Gamma", "Best SNR", "Iterations", "Seconds")
    for (step, gamma), (seconds, snr) in runs.items():
        k = int(np.argmax(snr >= goal))
        row(step, gamma, f"{snr.max():.2f}", *((k + 1, f"{seconds[k]:.2f}") if snr[k] >= goal else ("never", "")))


def command(name: str, *arguments: object) -> list[str]:
    """Run a launcher, print its wall time and peak memory, and return its output."""
    start = time.perf_counter()
    launcher = [sys.executable, "-c", PEAK_MEMORY, sys.executable, *map(str, arguments)]
    *output, peak = subprocess.check_output(launcher, text=True).splitlines()
    row(name, f"{time.perf_counter() - start:.1f}", f"{int(peak) / (2**20 if sys.platform == 'darwin' else 2**10):.0f}")
    return output


def commands(sinogram: Tensor, checkpoint: str | None, data: str | None) -> None:
    header("Whole commands, start-up included", "Command", "Seconds", "Peak MB")
    with tempfile.TemporaryDirectory() as folder:
        np.save(f"{folder}/y.npy", sinogram.cpu().numpy())
        scan = ROOT / "reconstruct.py", f"sinogram={folder}/y.npy", "operator.size=512"
        command("Importing torch", "-c", "import torch")
        command("FBP of one slice", *scan, f"output={folder}/fbp.npy", "method=fbp")
        command("RPGD of one slice", *scan, f"output={folder}/rpgd.npy", f"checkpoint={checkpoint or 'null'}")
        settings = f"data.root={data or 'null'}", "data.val_limit=1", "schedule.epochs=[1]", "schedule.images=128"
        output = command("Stage 1 on 128 images", ROOT / "train.py", *settings, f"output_dir={folder}/run")
    print("\n" + "\n".join(line for line in output if folder not in line))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--checkpoint")
    parser.add_argument("--data")
    parser.add_argument("--slices", type=int, default=3, help="of val")
    parser.add_argument("--steps", action="store_true")
    arguments = parser.parse_args()
    device, H = resolve_device(), projnet.ParallelBeam(512, 45)
    images = open_split(DataSettings(root=arguments.data, val_limit=arguments.slices), "val", 512)
    pairs = [simulate(images, index, H, Noise(), 0, device) for index in range(len(images))]
    truth, y = map(torch.stack, zip(*pairs, strict=True))
    F = projnet.load_projector(arguments.checkpoint, device=device)
    commands(y[0], arguments.checkpoint, arguments.data)
    reconstruction(y, truth, H, F)
    if arguments.steps:
        race(y, truth, H, F)


if __name__ == "__main__":
    main()

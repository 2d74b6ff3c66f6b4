"""Reconstruct the slices of a scan in batches, on one device or several, keeping each batch as it is finished."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from tqdm import tqdm

from projnet.data.scans.reader import Scan
from projnet.evaluation.methods import Method
from projnet.io.results.partial import PartialVolume
from projnet.metrics import misfit
from projnet.operators import Operator, Tomography

Batch = tuple[np.ndarray, list[dict[str, Any]]]  # images, and a report on each


@dataclass(frozen=True)
class Worker:
    """Turns sinograms with all their views into images, on one device."""

    method: Method
    device: torch.device
    H: Operator  # of the views in use
    every: int = 1
    left_out: Tomography | None = None
    mirror: bool = False

    @torch.no_grad()
    def __call__(self, sinograms: np.ndarray) -> Batch:
        measured = torch.from_numpy(sinograms).to(self.device)
        y = measured[:, :: self.every]
        result = self.method(y, self.H)
        columns = {
            "misfit": misfit(result.image, y, self.H),
            "iterations": result.iterations,
            "stalled": result.stalled,
        }
        if self.left_out is not None:
            unused = torch.arange(measured.shape[1], device=self.device) % self.every != 0
            columns["left_out_misfit"] = misfit(result.image, measured[:, unused], self.left_out)
        if result.lam is not None:
            columns["lam"] = result.lam
        rows = zip(*(column.tolist() for column in columns.values()), strict=True)
        image = result.image.flip(-1) if self.mirror else result.image
        return image.cpu().numpy(), [dict(zip(columns, row, strict=True)) for row in rows]


def fill(volume: PartialVolume, scan: Scan, workers: Sequence[Callable[[np.ndarray], Batch]], batch_size: int) -> None:
    """Reconstruct the slices that `volume` still lacks."""
    done, total = len(volume.reports), len(scan.slices)
    batches = (scan.read(scan.slices[start : start + batch_size]) for start in range(done, total, batch_size))
    with tqdm(total=total, initial=done, desc="Reconstructing", unit="slice", disable=total == 1) as bar:
        for images, reports in map(workers[0], batches) if len(workers) == 1 else _in_turns(workers, batches):
            volume.append(images, reports)
            bar.update(len(images))


def _in_turns(workers: Sequence[Callable[[np.ndarray], Batch]], batches: Iterator[np.ndarray]) -> Iterator[Batch]:
    """Results in order. Each worker has a thread of its own, and at most one batch waiting."""
    with ExitStack() as stack:
        threads = [ThreadPoolExecutor(1) for _ in workers]
        for thread in threads:
            stack.callback(thread.shutdown, cancel_futures=True)
        running: deque[Future[Batch]] = deque()
        for number, batch in enumerate(batches):
            turn = number % len(workers)
            running.append(threads[turn].submit(workers[turn], batch))
            if len(running) == 2 * len(workers):
                yield running.popleft().result()
        while running:
            yield running.popleft().result()

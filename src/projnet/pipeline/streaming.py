"""Reconstruct a measurement's slices in batches, on one device or several, keeping each batch as it is finished."""

import copy
import logging
import math
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from projnet.bars import progress_bar
from projnet.io.results.partial import PartialVolume, VolumeInMemory
from projnet.limits import MAX_ELEMENTS
from projnet.metrics import misfit
from projnet.networks import Projector
from projnet.operators import resolve_device
from projnet.pipeline.methods import Method, MethodSettings
from projnet.problems.base import Measurement
from projnet.solvers.noise_level import relative_noise

log = logging.getLogger(__name__)

Batch = tuple[Tensor, list[dict[str, Any]]]  # the solver's images, and a report on each


@dataclass(frozen=True)
class Worker:
    """Turns what `measurement.read` gives into images, on one device."""

    method: Method
    device: torch.device
    measurement: Measurement

    @torch.no_grad()
    def __call__(self, values: np.ndarray) -> Batch:
        measured, H = torch.from_numpy(values).to(self.device), self.measurement.operator
        y = self.measurement.pick(measured)
        result = self.method(y, H)
        columns = {"misfit": misfit(result.image, y, H), "iterations": result.iterations, "stalled": result.stalled}
        if left_out := self.measurement.left_out:
            columns["left_out_misfit"] = misfit(result.image, left_out.pick(measured), left_out.operator)
        columns["noise"] = relative_noise(y, len(H.measurement_shape))
        if result.restored is not None:
            columns["restored"] = result.restored
        if result.lam is not None:
            columns["lam"] = result.lam
        rows = zip(*(column.tolist() for column in columns.values()), strict=True)
        return result.image, [dict(zip(columns, row, strict=True)) for row in rows]


def fill(
    volume: PartialVolume | VolumeInMemory, measurement: Measurement, method: Method, settings: MethodSettings
) -> tuple[int, Tensor | None]:
    """Reconstruct the slices that `volume` still lacks. Of those, return the one nearest the middle, with its index."""
    H, positions, done = measurement.operator, measurement.positions, len(volume.reports)
    if done:
        log.info("Continuing after %d of %d slices.", done, len(positions))
    workers = [Worker(_on(device, method), device, measurement) for device in _devices(settings.device)]
    # The network's layers, not the image, take the memory: allow each slice some hundred copies.
    largest = max(math.prod(H.image_shape), math.prod(H.measurement_shape))
    size = max(1, min(settings.batch_size, MAX_ELEMENTS // (128 * largest)))
    batches = (measurement.read(positions[start : start + size]) for start in range(done, len(positions), size))
    shown, solved = max(len(positions) // 2, done % len(positions)), None
    with progress_bar(total=len(positions), initial=done, desc="Reconstructing", disable=len(positions) == 1) as bar:
        for images, reports in map(workers[0], batches) if len(workers) == 1 else _in_turns(workers, batches):
            if 0 <= (place := shown - len(volume.reports)) < len(images):
                solved = images[place].clone()
            volume.append(measurement.present(images).numpy(force=True), reports)
            bar.update(len(images))
    return shown, solved


def _devices(name: str) -> list[torch.device]:
    first = resolve_device(name)
    if first.type != "cuda" or ":" in name:
        return [first]
    return [torch.device("cuda", index) for index in range(torch.cuda.device_count())]


def _on(device: torch.device, method: Method) -> Method:
    if device.type == "cpu" or not isinstance(method.projector, Projector):
        return method
    return replace(method, projector=copy.deepcopy(method.projector).to(device))


def _in_turns(workers: Sequence[Worker], batches: Iterator[np.ndarray]) -> Iterator[Batch]:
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

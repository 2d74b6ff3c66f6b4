"""Reconstruct a measurement's slices in batches, on one device or several, keeping each batch as it is finished."""

import copy
import logging
import math
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, starmap
from typing import Any

import numpy as np
import torch
from torch import Tensor

from projnet.bars import progress_bar
from projnet.io.results.partial import Slices
from projnet.limits import MAX_ELEMENTS
from projnet.methods.method import PER_IMAGE, Method, Solution
from projnet.metrics import misfit
from projnet.models.model import recipe_of
from projnet.networks import Projector
from projnet.operators import Operator, resolve_device
from projnet.operators.interface import Part
from projnet.operators.noise_model import noise_of
from projnet.operators.stacking import Stacked
from projnet.pipeline.choosing import MethodSettings
from projnet.pipeline.error_map import error_map, layered
from projnet.pipeline.slabs import budget
from projnet.problems.measured import Measurement, Own

log = logging.getLogger(__name__)

_SLAB_BYTES, _THINNEST_SLAB = 1e9, 16  # the usual size of a slab of adjacent slices, and the fewest in one
# Pixels. A batch of larger slices would be fresh memory at each step, which is slow on a CPU. Each core takes its own.
_LARGE = 2**19
_FEATURE_BYTES = 250  # that the network takes for each pixel of a plane: a rough estimate

Inputs = tuple[np.ndarray, np.ndarray | None, Sequence[Own | None]]
Batch = tuple[Tensor, Tensor | None, list[dict[str, Any]]]  # the solver's images, their error maps, a report on each


@dataclass(frozen=True)
class Worker:
    """Turns what was measured into images, on one device."""

    method: Method
    device: torch.device
    measurement: Measurement
    together: bool = False  # a batch is one volume
    maps_errors: bool = False

    @torch.no_grad()
    def __call__(self, values: np.ndarray, valid: np.ndarray | None, owns: Sequence[Own | None]) -> Batch:
        """`valid` and `owns` are what the measurement's functions of those names give."""
        measured, measurement = torch.from_numpy(values).to(self.device), self.measurement
        mask = None if valid is None or valid.all() else torch.from_numpy(valid).to(self.device)
        if mask is not None and not self.together and mask.equal(mask[:1].expand_as(mask)):
            mask = mask[:1]
        if (
            len(values) > 1 and not self.together and ((mask is not None and len(mask) > 1) or any(owns))
        ):  # each has its own operator
            each = (self(values[[k]], None if valid is None else valid[[k]], [own]) for k, own in enumerate(owns))
            images, errors, reports = zip(*each, strict=True)
            return torch.cat(images), torch.cat(errors) if self.maps_errors else None, list(chain(*reports))
        if own := owns[0]:
            image, error, report = self._solved(measured, mask, Part(own.operator, measurement.pick), own.left_out)
            return own.finish(image), error, report
        if not measurement.times:
            return self._solved(measured, mask, Part(measurement.operator, measurement.pick))
        images, errors, reports = zip(*(self._solved(measured, mask, part) for part in measurement.times), strict=True)
        return (
            torch.stack(images, 1),
            torch.stack(errors, 1) if self.maps_errors else None,
            list(map(_over_time, *reports)),
        )

    def _solved(self, measured: Tensor, valid: Tensor | None, used: Part, left_out: Part | None = None) -> Batch:
        def of(part: Part) -> tuple[Tensor, Operator]:
            H = part.operator if valid is None else part.operator.with_valid(part.pick(valid).squeeze(0))
            return part.pick(measured), H

        (y, H), solve = of(used), partial(_as_volume, self.method) if self.together else self.method
        result, errors = solve(y, H), None
        if self.maps_errors:
            errors = error_map(result.image, y, H, lambda y: solve(y, H).image, self.measurement.present)
        noise = noise_of(y, H, self.method.noise)
        columns = {"misfit": misfit(result.image, y, H), "noise": noise.relative}
        if left_out := left_out or self.measurement.left_out:
            columns["left_out_misfit"] = misfit(result.image, *of(left_out))
        rows = zip(*(column.tolist() for column in columns.values()), strict=True)
        fits = (dict(zip(columns, row, strict=True)) for row in rows)
        return result.image, errors, [fit | report for fit, report in zip(fits, result.reports(), strict=True)]


def _over_time(*reports: dict[str, Any]) -> dict[str, Any]:
    """One slice's report in a time series: the first time's, with the means of all."""
    means = {
        key: float(np.mean([each[key] for each in reports]))
        for key, value in reports[0].items()
        if type(value) is float
    }
    return reports[0] | means | {"misfits": [each["misfit"] for each in reports]}


def plan(measurement: Measurement, method: Method, settings: MethodSettings) -> tuple[list[range], bool]:
    """The batches of slices, and whether each is solved as one volume."""
    H, total, device = measurement.operator, len(measurement.positions), resolve_device(settings.device)
    if thickness := _slab_thickness(measurement, method, device):
        count = math.ceil(total / thickness)
        return [range(total * i // count, total * (i + 1) // count) for i in range(count)], True
    # The network's layers, not the image, take the memory: allow each slice some hundred copies.
    largest = max(math.prod(H.image_shape), math.prod(H.measurement_shape))
    size = max(1, min(settings.batch_size, MAX_ELEMENTS // ((128 + 2 * len(measurement.times)) * largest)))
    size = 1 if device.type == "cpu" and _is_large(H) else size
    return [range(start, min(start + size, total)) for start in range(0, total, size)], False


def fill(
    volume: Slices,
    measurement: Measurement,
    method: Method,
    settings: MethodSettings,
    batches: list[range],
    together: bool,
) -> tuple[int, Tensor] | None:
    """Reconstruct these batches. Return their slice nearest the middle, as the solver has it, with its index."""
    positions, nearest = measurement.positions, None
    devices = _devices(settings.device)
    if devices[0].type == "cpu":
        devices *= _side_by_side(measurement, method, batches)
    workers = [Worker(moved(method, device), device, measurement, together, settings.error_map) for device in devices]
    values = (_inputs(measurement, positions[batch.start : batch.stop]) for batch in batches)
    results = starmap(workers[0], values) if len(workers) == 1 else _in_turns(workers, values)
    shown = min(chain(*batches), key=lambda index: abs(index - len(positions) // 2), default=None)
    with progress_bar(total=sum(map(len, batches)), desc="Reconstructing", disable=len(positions) == 1) as bar:
        for batch, (images, errors, reports) in zip(batches, results, strict=True):
            if shown is not None and shown in batch:
                solved = images[shown - batch.start]
                nearest = shown, (solved[0] if measurement.times else solved).clone()
            volume.put(batch.start, layered(measurement.present(images), errors), reports)
            bar.update(len(images))
    return nearest


def _inputs(measurement: Measurement, positions: Sequence[int]) -> Inputs:
    read, valid, own = measurement.read, measurement.valid, measurement.own
    return read(positions), valid(positions) if valid else None, [own(at) if own else None for at in positions]


def _slab_thickness(measurement: Measurement, method: Method, device: torch.device) -> int:
    """How many adjacent slices are solved as one volume; 0 if each is solved alone."""
    if measurement.adjacent is False or method.name not in ("rpgd", "tv"):
        return 0
    if measurement.adjacent is None and not _gains_from_neighbours(method, measurement.operator, device):
        return 0
    limit, each = _bytes(measurement, method, device)
    fitting = int(min(limit / each, max(_SLAB_BYTES / each, _THINNEST_SLAB)))
    if fitting < _THINNEST_SLAB:
        log.info(
            "Each slice is solved alone: %d together would need %.3g GB.", _THINNEST_SLAB, _THINNEST_SLAB * each / 1e9
        )
    return fitting if fitting >= _THINNEST_SLAB else 0


def _gains_from_neighbours(method: Method, H: Operator, device: torch.device) -> bool:
    """Not in a dense scan's few iterations: there a slab won on one test object, lost on another, and was slower."""
    if method.name != "rpgd" or method.projector is None:
        return False
    recipe = recipe_of(method.projector)
    return recipe.guided and not (recipe.passes and recipe.passes.is_dense(H, device))


def _bytes(measurement: Measurement, method: Method, device: torch.device) -> tuple[float, float]:
    """The bytes that a run may take, and those that a slice takes."""
    H, (limit, per_voxel, per_value) = measurement.operator, budget(measurement, method, device)
    pixels, values, results = math.prod(H.image_shape), math.prod(H.measurement_shape), 8 * len(measurement.times)
    return limit, (per_voxel + results) * pixels + (per_value + results) * values


def _is_large(H: Operator) -> bool:
    return math.prod(H.image_shape[-2:]) > _LARGE


def _side_by_side(measurement: Measurement, method: Method, batches: list[range]) -> int:
    """How many batches the CPU works on at once. A user's own code may not be safe in threads."""
    H = measurement.operator
    ours = type(H).__module__.startswith("projnet.") and isinstance(method.projector, Projector | None)
    if not (ours and batches and _is_large(H)):
        return 1
    limit, each = _bytes(measurement, method, torch.device("cpu"))
    needed = each * max(map(len, batches)) + _FEATURE_BYTES * math.prod(H.image_shape[-2:])
    return max(1, min(torch.get_num_threads(), len(batches), int(limit / needed)))


def _as_volume(method: Method, y: Tensor, H: Operator) -> Solution:
    if method.name == "rpgd" and method.projector:  # as many as a slice alone gets, so that joining never loses
        method = method.with_iterations_of(H, y.device)
    solved = method(y[None], Stacked(H, len(y)))
    shared = {key: getattr(solved, key) for key in PER_IMAGE}
    each = {key: one.expand(len(y)) for key, one in shared.items() if one is not None}
    return Solution(solved.image[0], **each, resolved=[*solved.resolved] * len(y))


def _devices(name: str) -> list[torch.device]:
    first = resolve_device(name)
    if first.type != "cuda" or ":" in name:
        return [first]
    return [torch.device("cuda", index) for index in range(torch.cuda.device_count())]


def moved(method: Method, device: torch.device) -> Method:
    """With its network on this device."""
    if device.type == "cpu" or not isinstance(method.projector, Projector):
        return method
    return replace(method, projector=copy.deepcopy(method.projector).to(device))


def _in_turns(workers: Sequence[Worker], batches: Iterator[Inputs]) -> Iterator[Batch]:
    """Results in order. Each worker has a thread of its own, its share of the cores, and at most one batch waiting."""
    with ExitStack() as stack:
        stack.callback(torch.set_num_threads, cores := torch.get_num_threads())  # later threads inherit the last value
        share = partial(torch.set_num_threads, max(1, cores // len(workers)))
        threads = [ThreadPoolExecutor(1, initializer=share) for _ in workers]
        for thread in threads:
            stack.callback(thread.shutdown, cancel_futures=True)
        running: deque[Future[Batch]] = deque()
        for number, batch in enumerate(batches):
            turn = number % len(workers)
            running.append(threads[turn].submit(workers[turn], *batch))
            if len(running) == 2 * len(workers):
                yield running.popleft().result()
        while running:
            yield running.popleft().result()

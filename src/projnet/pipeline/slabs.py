"""Reconstruct a volume whose slices are measured together, slab by slab, keeping each slab as it is finished."""

import logging
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from projnet.bars import progress_bar
from projnet.io.results.partial import PartialVolume, VolumeInMemory
from projnet.methods.method import Method
from projnet.operators.interface import Operator
from projnet.operators.noise_model import StatedNoise, noise_of
from projnet.pipeline.error_map import error_map, layered
from projnet.problems.base import Budget, Fit, Measurement
from projnet.tensors import norm

log = logging.getLogger(__name__)

# Bytes at the peak for each voxel and for each measured value, by a count of copies. At 256^3, RPGD's and TV's
# peaks bear it out; FBPconv's has not been measured.
_BYTES = {"rpgd": (90, 50), "tv": (70, 40), "fbpconv": (20, 10)}
_APPENDED = 16  # slices at a time


def budget(measurement: Measurement, method: Method, device: torch.device) -> Budget:
    """The memory that one slab may take, and what the method makes of it."""
    limit = 0.8 * torch.cuda.mem_get_info(device)[1] if device.type == "cuda" else _memory() / 2
    return Budget(measurement.memory or limit, *_BYTES.get(method.name, _BYTES["tv"]))


@torch.no_grad()
def fill_slabs(
    volume: PartialVolume | VolumeInMemory,
    measurement: Measurement,
    method: Method,
    device: torch.device,
    maps_errors: bool,
) -> Fit | None:
    """Reconstruct the slices that `volume` still lacks, and return how well those fit, if that can be told."""
    assert measurement.slabs is not None
    source, done = measurement.slabs(), len(volume.reports)
    count, direct = measurement.operator.image_shape[0], method.name == "fbp"
    limits = None if direct and not maps_errors else budget(measurement, method, device)
    plan = [slices for slices in source.plan(limits) if slices.stop > done]
    if done:
        log.info("Continuing after %d of %d slices.", done, count)
    with progress_bar(total=count, initial=done, desc="Reconstructing", disable=len(plan) == 1) as bar:
        for slices in plan:
            report: dict[str, Any] = {"iterations": 0, "stalled": False}
            errors = None
            if limits:
                y, H, kept = source.slab(slices)
                solved = method(y := y.to(device), H)
                images, report = solved.image[0, kept], solved.reports()[0]
                if maps_errors:
                    errors = _errors_of(solved.image, y, H, method, measurement)[kept]
            if direct:
                images = source.invert(slices, method.window, device)
            source.account_for(slices, images)
            for first in range(len(volume.reports) - slices.start, len(images), _APPENDED):
                part = slice(first, first + _APPENDED)
                layers = layered(measurement.present(images[part]), None if errors is None else errors[part])
                volume.append(layers, [report] * len(layers))
                bar.update(len(layers))
            del images, errors  # before the next slab is made
    return source.fit()


def _errors_of(x: Tensor, y: Tensor, H: Operator, method: Method, measurement: Measurement) -> Tensor:
    """The error map of a batch of one volume. A measurement presents slices."""
    return error_map(x, y, H, lambda y: method(y, H).image, lambda x: measurement.present(x[0])[None])[0]


def fit_report(fit: Fit | None, H: Operator, stated: StatedNoise | None) -> dict[str, float | None]:
    """What a record says of it."""
    if fit is None:
        return {"misfit": None}
    left_out = {"left_out_misfit": _relative(fit.predicted, fit.left_out)} if len(fit.left_out) else {}
    return {
        "misfit": _relative(fit.explained, fit.measured),
        "noise": noise_of(fit.measured, H, stated).relative.item(),
        **left_out,
    }


def _relative(found: Tensor, measured: Tensor) -> float:
    return (norm((found - measured)[None]) / norm(measured[None])).nan_to_num(0).item()


def _memory() -> float:
    """The machine's bytes, or those of the container or job if fewer."""
    sizes = []
    with suppress(AttributeError, ValueError):
        sizes.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(OSError):
        group = Path("/sys/fs/cgroup" + Path("/proc/self/cgroup").read_text().strip().rpartition(":")[2])
        for file in (folder / "memory.max" for folder in (group, *group.parents)):
            sizes += [int(text)] if file.is_file() and (text := file.read_text().strip()).isdecimal() else []
    return min(sizes, default=8e9)

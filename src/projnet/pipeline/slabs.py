"""Reconstruct a volume whose slices are measured together, slab by slab, keeping each slab as it is finished."""

import logging
import math
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from projnet.bars import progress_bar
from projnet.io.results.partial import Slices
from projnet.methods.method import Method
from projnet.methods.out_of_core import HALO, rpgd_out_of_core
from projnet.operators.interface import Operator
from projnet.operators.noise_model import StatedNoise, noise_of
from projnet.pipeline.error_map import error_map, layered
from projnet.problems.large_volumes import Budget, Fit, Slabs, SlabTooLarge
from projnet.problems.measured import Measurement
from projnet.tensors import norm

log = logging.getLogger(__name__)

# Bytes at the peak for each voxel and for each measured value, by a count of copies. At 256^3, RPGD's and TV's
# peaks bear it out; FBPconv's has not been measured.
_BYTES = {"rpgd": (90, 50), "tv": (70, 40), "fbpconv": (20, 10)}
_SLAB_SHARE = 0.7  # of the memory, for a slab of a volume on disk. The rest is for the program and the network
_APPENDED = 16  # slices at a time


def budget(measurement: Measurement, method: Method, device: torch.device) -> Budget:
    """The memory that one slab may take, and what the method makes of it."""
    limit = 0.8 * torch.cuda.mem_get_info(device)[1] if device.type == "cuda" else _memory() / 2
    return Budget(measurement.memory or limit, *_BYTES.get(method.name, _BYTES["tv"]))


def plan(measurement: Measurement, method: Method, device: torch.device, maps_errors: bool) -> tuple[list[range], bool]:
    """The slabs that are solved one by one; or the whole volume as one, and True, if it must be solved on disk."""
    assert measurement.slabs is not None
    limits = None if method.name == "fbp" and not maps_errors else budget(measurement, method, device)
    try:
        return measurement.slabs().plan(limits), False
    except SlabTooLarge:
        if method.name != "rpgd" or maps_errors or method.tv_weight or method.rpgd.warm_start not in ("auto", 0):
            raise
    log.info("No slab fits in scan.memory_gb, so the volume is solved whole, on disk, with no warm start and no guard.")
    return [range(measurement.operator.image_shape[0])], True


@torch.no_grad()
def fill_on_disk(volume: Slices, measurement: Measurement, source: Slabs, method: Method, device: torch.device) -> None:
    H, (limit, per_voxel, per_value) = measurement.operator, budget(measurement, method, device)
    count, fitting = H.image_shape[0], int(_SLAB_SHARE * limit / (per_voxel * math.prod(H.image_shape[1:])))
    thickness = max(fitting - 2 * HALO, HALO)
    slabs = [range(start, min(start + thickness, count)) for start in range(0, count, thickness)]
    disk = source.out_of_core(slabs, int(limit / 4 / per_value), volume.folder, device)
    x = disk.volume()
    for slices in slabs:
        x[slices] = source.invert(slices, "ram-lak", device)
    report = rpgd_out_of_core(disk, x, H, method, slabs, device)
    for slices in slabs:
        source.account_for(slices, x[slices].to(device))
        volume.put(slices.start, layered(measurement.present(x[slices]), None), [dict(report) for _ in slices])


@torch.no_grad()
def fill(
    volume: Slices,
    measurement: Measurement,
    source: Slabs,
    method: Method,
    device: torch.device,
    slabs: list[range],
    maps_errors: bool,
) -> None:
    """Reconstruct these slabs, and let `source` account for them."""
    direct = method.name == "fbp"
    with progress_bar(total=sum(map(len, slabs)), desc="Reconstructing", disable=len(slabs) == 1) as bar:
        for slices in slabs:
            report: dict[str, Any] = {"iterations": 0, "stalled": False}
            errors = None
            if maps_errors or not direct:
                y, H, kept = source.slab(slices)
                solved = method(y := y.to(device), H)
                images, report = solved.image[0, kept], solved.reports()[0]
                if maps_errors:
                    errors = _errors_of(solved.image, y, H, method, measurement)[kept]
                del y, solved
            if direct:
                images = source.invert(slices, method.window, device)
            source.account_for(slices, images)
            for first in range(0, len(images), _APPENDED):
                part = slice(first, first + _APPENDED)
                layers = layered(measurement.present(images[part]), None if errors is None else errors[part])
                volume.put(slices.start + first, layers, [report] * len(layers))
                bar.update(len(layers))
            del images, errors  # before the next slab is made


@torch.no_grad()
def account_for_stored(volume: Slices, measurement: Measurement, source: Slabs, slabs: list[range]) -> None:
    """Let `source` account for slabs that another process made, unless the stored images are only part of them."""
    if volume.shape[-2:] == measurement.operator.image_shape[-2:]:  # then `present` only mirrors, and undoes itself
        for slices in (
            slab[first : first + 4 * _APPENDED] for slab in slabs for first in range(0, len(slab), 4 * _APPENDED)
        ):
            stored = torch.from_numpy(np.stack([volume.plane(index) for index in slices]))
            source.account_for(slices, measurement.present(stored))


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

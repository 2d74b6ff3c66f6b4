"""The cone beam's CPU back end. The kernels see an upright detector, from which any other is interpolated."""

import math
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from projnet.errors import InputError
from projnet.problems.ct import columns, kernels
from projnet.problems.ct.cone.orbit import ConeGeometry
from projnet.problems.ct.cone.poses import PosedGeometry, directions, upright_detector
from projnet.problems.ct.cone.warping import HALO, Warp
from projnet.problems.ct.native import sweep, zeros
from projnet.problems.ct.simd import LANES

_STEEP = math.radians(40)  # a steeper ray would skip slices between two pixels


class NativeCone:
    """Works on contiguous float32 batches. A GPU's tensors are copied to the host and back.

    `mask` (size, size) is round, and saves the work outside it.
    """

    def __init__(self, geometry: ConeGeometry, mask: Tensor | None) -> None:
        upright = upright_detector(geometry, HALO) if isinstance(geometry, PosedGeometry) else _enclosing(geometry)
        self._warp: Warp | None = Warp(upright, geometry) if upright else None
        geometry = upright or geometry
        self._geometry, self._cameras, self._spans = geometry, _cameras(geometry), _spans(mask)
        fan, planar = geometry.fan, self._cameras[:, :6].reshape(-1, 2, 3).copy()
        if (planar[:, 1] @ [[0, 0, fan.size - 1, fan.size - 1], [0, fan.size - 1] * 2, [1] * 4] <= 0).any():
            raise InputError("The source passes through the volume. Check the unit, operator.size and .pixel_size.")
        footprints = kernels.trace_rays(planar, fan.detectors, fan.pixel_size)[3]
        self._weights = torch.from_numpy(footprints[1, :, None, kernels.PAD : -kernels.PAD])
        # A ray's slope is what its row rises, over what its column runs. All views of a circle have the same.
        shared = geometry.matrices()[: 1 if geometry.is_circular else None]
        rises = directions(shared, 0, np.arange(geometry.rows))[:, :, None, 2]
        runs = np.linalg.norm(directions(shared, np.arange(fan.detectors), 0)[:, None, :, :2], axis=-1)
        self._obliquity = torch.from_numpy(rises).float().div(torch.from_numpy(runs).float()).hypot_(torch.ones(()))

    def project(self, volumes: Tensor) -> Tensor:
        fan, rows = self._geometry.fan, self._geometry.rows
        y = torch.empty(len(volumes), fan.views, rows, fan.detectors)
        for volume, out in zip(volumes.cpu(), y, strict=True):
            shadows = _shadows(self._geometry)
            sweep(columns.PROJECT, volume, shadows, self._cameras, self._spans)
            torch.mul(shadows[..., :rows].mT, self._weights, out=out).mul_(self._obliquity)
        return (self._warp(y) if self._warp else y).to(volumes.device)

    def adjoint(self, y: Tensor) -> Tensor:
        geometry = self._geometry
        volumes = zeros(len(y), geometry.slices, geometry.fan.size, geometry.fan.size)
        for values, out in zip(self._warp.adjoint(y.cpu()) if self._warp else y.cpu(), volumes, strict=True):
            shadows = _shadows(geometry)
            shadows[..., : geometry.rows] = (values * self._weights).mul_(self._obliquity).mT
            sweep(columns.ADJOINT, out, shadows, self._cameras, self._spans)
        return volumes.to(y.device)


class TurnedCones:
    """For views that look steeply along the slices' axis. Each sees the volume turned so that its rays lie flatter."""

    def __init__(self, geometry: ConeGeometry, mask: Tensor | None, axes: np.ndarray) -> None:
        self._geometry, self._mask, self._groups = geometry, 1 if mask is None else mask, []
        shape = [geometry.slices, geometry.fan.size, geometry.fan.size]
        for axis in np.unique(axes).tolist():
            views, order = np.flatnonzero(axes == axis).tolist(), [axis, *sorted({0, 1, 2} - {axis})]
            own, side = geometry.of_views(views), max(shape[other] for other in order[1:])
            fan = replace(
                own.fan, size=side, source_to_axis=None, source_to_detector=None, detector_pitch=own.fan.ray_spacing
            )
            poses = own.matrices()[..., [*(2 - other for other in reversed(order)), 3]]
            turned = PosedGeometry.like(replace(own, fan=fan, slices=shape[axis]), poses)
            self._groups.append((views, order, [shape[other] for other in order], side, NativeCone(turned, None)))

    def project(self, volumes: Tensor) -> Tensor:
        geometry, x = self._geometry, volumes.cpu() * self._mask
        y = torch.empty(len(x), geometry.fan.views, geometry.rows, geometry.fan.detectors)
        for views, order, (_, rows, width), side, backend in self._groups:
            turned = functional.pad(x.permute(0, *(1 + axis for axis in order)), (0, side - width, 0, side - rows))
            y[:, views] = backend.project(turned.contiguous())
        return y.to(volumes.device)

    def adjoint(self, y: Tensor) -> Tensor:
        parts = (
            backend.adjoint(y[:, views].cpu())[..., :rows, :width].permute(0, *(1 + np.argsort(order)).tolist())
            for views, order, (_, rows, width), _, backend in self._groups
        )
        return (sum(parts, torch.zeros(())) * self._mask).contiguous().to(y.device)


def native_cone(geometry: ConeGeometry, mask: Tensor | None) -> NativeCone | TurnedCones:
    middle = directions(geometry.matrices(), (geometry.fan.detectors - 1) / 2, (geometry.rows - 1) / 2)[:, ::-1]
    steep = np.abs(middle[:, 0]) > math.sin(_STEEP) * np.linalg.norm(middle, axis=1)
    if geometry.is_circular or not steep.any():
        return NativeCone(geometry, mask)
    return TurnedCones(geometry, mask, np.where(steep, np.abs(middle).argmin(1), 0))


def add_backprojection(volumes: Tensor, y: Tensor, geometry: ConeGeometry, mask: Tensor | None) -> None:
    """FDK's, from an upright detector: interpolation at each voxel's shadow, over its relative depth squared."""
    shadows = _shadows(geometry)
    for values, out in zip(y, volumes, strict=True):
        shadows[..., : geometry.rows] = values.mT
        sweep(columns.FDK, out, shadows, _cameras(geometry), _spans(mask))


def _enclosing(geometry: ConeGeometry) -> ConeGeometry | None:
    """A circle's upright detector, made large enough to hold the real one. None if that is upright."""
    if geometry.is_upright:
        return None
    across, down = (stray + HALO for stray in geometry.stray())
    fan = replace(geometry.fan, detectors=geometry.fan.detectors + 2 * across, center=geometry.fan.center + across)
    return replace(geometry.upright(), fan=fan).of_rows(range(-down, geometry.rows + down))


def _cameras(geometry: ConeGeometry) -> np.ndarray:
    """Upright matrices as the kernels take them."""
    n, row, depth = geometry.matrices().transpose(1, 0, 2)
    center_row = (row[:, :2] * depth[:, :2]).sum(1) / (depth[:, :2] ** 2).sum(1)
    source_slice = (center_row * depth[:, 3] - row[:, 3]) / row[:, 2]
    return np.column_stack([n[:, [0, 1, 3]], depth[:, [0, 1, 3]], center_row, source_slice, 1 / row[:, 2]]).copy()


def _shadows(geometry: ConeGeometry) -> Tensor:
    return zeros(geometry.fan.views, geometry.fan.detectors, -(-geometry.rows // LANES) * LANES)


def _spans(mask: Tensor | None) -> np.ndarray | None:
    if mask is None:
        return None
    widths = np.count_nonzero(mask.numpy(), axis=1)
    return np.column_stack([len(mask) - widths, len(mask) + widths]) // 2

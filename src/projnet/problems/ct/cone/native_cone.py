"""The cone beam's CPU back end. The kernels see an upright detector, from which any other is interpolated."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from projnet.problems.ct import columns, kernels
from projnet.problems.ct.cone.orbit import ConeGeometry
from projnet.problems.ct.cone.warping import HALO, Warp
from projnet.problems.ct.native import sweep, zeros
from projnet.problems.ct.simd import LANES


class NativeCone:
    """Works on contiguous float32 batches. A GPU's tensors are copied to the host and back.

    `mask` (size, size) is round, and saves the work outside it.
    """

    def __init__(self, geometry: ConeGeometry, mask: Tensor | None) -> None:
        self._warp = None
        if not geometry.is_upright:
            upright = _enclosing(geometry)
            self._warp, geometry = Warp(upright, geometry), upright
        self._geometry, self._cameras, self._spans = geometry, _cameras(geometry), _spans(mask)
        footprints = kernels.trace_rays(geometry.fan.cameras(), geometry.fan.detectors, geometry.fan.pixel_size)[3]
        self._weights = torch.from_numpy(footprints[1, :, None, kernels.PAD : -kernels.PAD])
        self._obliquity = torch.from_numpy(geometry.obliquity())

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


def add_backprojection(volumes: Tensor, y: Tensor, geometry: ConeGeometry, mask: Tensor | None) -> None:
    """FDK's, from an upright detector: interpolation at each voxel's shadow, over its relative depth squared."""
    shadows = _shadows(geometry)
    for values, out in zip(y, volumes, strict=True):
        shadows[..., : geometry.rows] = values.mT
        sweep(columns.FDK, out, shadows, _cameras(geometry), _spans(mask))


def _enclosing(geometry: ConeGeometry) -> ConeGeometry:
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

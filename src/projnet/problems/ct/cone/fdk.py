"""Feldkamp, Davis and Kress: the fan's filter on each row of an upright detector, then a back projection in 3D.

The result is a sum over bands of rows and groups of views, so only one band need be in memory.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import torch
from torch import Tensor
from torch.nn import functional

from projnet.operators.linear import Linear
from projnet.problems.ct.cone.orbit import ConeGeometry
from projnet.problems.ct.cone.warping import HALO, Warp
from projnet.problems.ct.tomography import Tomography
from projnet.tensors import is_traced

Rows = Callable[[range], Tensor]  # some of the detector's rows, as (batch, views, rows, detectors)

_BAND, _GROUP = 2**25, 2**21  # values that are read, and filtered, at a time
_FEWEST_ROWS = 16  # in a band: one vector


def fdk(read: Rows, geometry: ConeGeometry, fan: Tomography, radius: float, window: str) -> Tensor:
    """Volumes (batch, slices, size, size). `fan` is the operator of the source's plane.

    An object that goes on past the first or last row is taken to stay as that row shows it.
    """
    wanted, views = geometry.rows_seeing(range(geometry.slices), radius), geometry.fan.views
    height = max(1, _BAND // (views * geometry.fan.detectors * _FEWEST_ROWS)) * _FEWEST_ROWS
    volumes = None
    for start in wanted[::height]:
        rows = range(start, min(start + height, wanted.stop))
        band, y = geometry.upright().of_rows(rows), _upright(read, geometry, rows)
        if volumes is None:
            volumes = y.new_zeros(len(y), geometry.slices, *fan.image_shape)
        cosines = 1 / torch.from_numpy(band.obliquity()).to(y.device)
        together = max(1, _GROUP // y[:, 0].numel())
        for first in range(0, views, together):
            group = slice(first, first + together)
            filtered, wider = fan.filter_views((y[:, group] * cosines).transpose(1, 2), group, window)
            part = replace(band, fan=wider).of_views(range(views)[group])
            _add(volumes, filtered.transpose(1, 2), part, fan.mask)
    assert volumes is not None
    return volumes


def _upright(read: Rows, geometry: ConeGeometry, rows: range) -> Tensor:
    """These rows of the upright detector."""
    halo, last = 0 if geometry.is_upright else geometry.stray()[1] + HALO, geometry.rows - 1
    real = range(min(max(rows.start - halo, 0), last), max(min(rows.stop - 1 + halo, last), 0) + 1)
    y = read(real)
    if not geometry.is_upright:
        warp = Warp(geometry.of_rows(real), geometry.upright().of_rows(rows))
        return Linear.apply(y, warp, warp.adjoint)
    return y if real == rows else y[:, :, torch.arange(rows.start, rows.stop).clamp(0, last) - real.start]


def _add(volumes: Tensor, y: Tensor, geometry: ConeGeometry, mask: Tensor | None) -> Tensor:
    """The back projection of filtered views, added in place."""
    if is_traced(y):
        shape = volumes.shape[1:]
        transposed = partial(_transposed, geometry=geometry)
        return volumes.add_(Linear.apply(y, lambda y: _add(y.new_zeros(len(y), *shape), y, geometry, mask), transposed))
    if y.is_cpu:
        from projnet.problems.ct.cone.native_cone import add_backprojection  # Numba takes a while to import

        add_backprojection(volumes, y, geometry, mask)
        return volumes
    for view, (grid, weights) in enumerate(_shadows(geometry, y)):
        volumes += functional.grid_sample(y[None, :, view], grid, align_corners=False).reshape(volumes.shape) * weights
    return volumes


def _transposed(volumes: Tensor, geometry: ConeGeometry) -> Tensor:
    view = volumes.new_zeros(1, len(volumes), geometry.rows, geometry.fan.detectors)
    views = [
        torch.ops.aten.grid_sampler_2d_backward(
            (volumes * weights).flatten(1, 2)[None], view, grid, 0, 0, False, [1, 0]
        )
        for grid, weights in _shadows(geometry, volumes)
    ]
    return torch.stack([each[0][0] for each in views], 1)


def _shadows(geometry: ConeGeometry, like: Tensor) -> Iterator[tuple[Tensor, Tensor]]:
    """For each view: where each voxel falls on the detector, from -1 to 1, and its weight."""
    slices, rows = (torch.arange(count).to(like) for count in (geometry.slices, geometry.fan.size))
    for matrix in torch.from_numpy(geometry.matrices()).to(like)[..., None, None, None]:
        n, up, depth = (m[0] * rows + m[1] * rows[:, None] + (m[2] * slices[:, None, None] + m[3]) for m in matrix)
        grid = torch.stack([(2 * n / depth + 1) / geometry.fan.detectors, (2 * up / depth + 1) / geometry.rows], -1) - 1
        yield grid.flatten(0, 1)[None], depth**-2

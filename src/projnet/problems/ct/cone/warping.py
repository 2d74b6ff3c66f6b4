"""Carry projections from one flat detector to another that sees the same source, by cubic interpolation."""

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from projnet.problems.ct.cone.orbit import ConeGeometry

HALO = 2  # pixels that cubic interpolation reads on each side
_PIXELS = 2**21  # in the views that are done together
_CUBIC, _BORDER = 2, 1  # torch's codes


class Warp:
    """From (batch, views, rows, detectors) of `source` to those of `target`. The source's edge repeats."""

    def __init__(self, source: ConeGeometry, target: ConeGeometry) -> None:
        self._source, self._target = ((each.rows, each.fan.detectors) for each in (source, target))
        maps = source.matrices()[..., :3] @ np.linalg.inv(target.matrices()[..., :3])
        columns, rows = self._source[::-1]
        to_unit = np.array([[2 / columns, 0, 1 / columns - 1], [0, 2 / rows, 1 / rows - 1], [0, 0, 1]])
        self._maps = torch.from_numpy(to_unit @ maps).float()
        self._together = max(1, _PIXELS // (self._target[0] * self._target[1]))

    def __call__(self, y: Tensor) -> Tensor:
        parts = [
            functional.grid_sample(part, self._grid(maps, y), "bicubic", "border", align_corners=False)
            for part, maps in self._parts(y)
        ]
        return torch.cat(parts).transpose(0, 1)

    def adjoint(self, y: Tensor) -> Tensor:
        parts = [
            torch.ops.aten.grid_sampler_2d_backward(
                part, y.new_zeros(*part.shape[:2], *self._source), self._grid(maps, y), _CUBIC, _BORDER, False, [1, 0]
            )[0]
            for part, maps in self._parts(y)
        ]
        return torch.cat(parts).transpose(0, 1)

    def _parts(self, y: Tensor) -> zip:
        return zip(y.transpose(0, 1).split(self._together), self._maps.split(self._together), strict=True)

    def _grid(self, maps: Tensor, like: Tensor) -> Tensor:
        rows, columns = (torch.arange(count).to(like) for count in self._target)
        maps = maps.to(like)[:, None, None]
        points = maps[..., 0] * columns[:, None] + (maps[..., 1] * rows[:, None, None] + maps[..., 2])
        return points[..., :2] / points[..., 2:]

"""The detector that FBP needs when the object is wider than the real one.

The ramp spreads a view beyond its columns, and pixels outside them need that part. It also turns a cut shadow into a
bright rim, unless the shadow is first continued.
"""

import math
from dataclasses import replace

import torch
from torch import Tensor

from projnet.limits import MAX_DETECTORS
from projnet.problems.ct.geometry import Geometry, covering_detectors


class WiderDetector:
    """Columns added on both sides. For a geometry that is neither joined nor truncated, there are none."""

    def __init__(self, narrow: Geometry) -> None:
        arms = narrow.center, narrow.detectors - 1 - narrow.center
        # In a half acquisition the near side has faded out already.
        self._margins = [0 if narrow.joined and arm < max(arms) else narrow.margin for arm in arms]
        # The ramp's tails must reach the image's corners, or those turn bright.
        corner = covering_detectors(narrow.size, narrow.pixel_size, narrow.ray_spacing, narrow.source_to_axis) / 2
        reach = max(max(arms) + narrow.margin, min(corner, 3 * max(arms) + narrow.margin))
        reach = min(reach, MAX_DETECTORS / 2 - 2)
        self.padding = [max(0, math.ceil(reach - arm)) if narrow.joined or narrow.margin else 0 for arm in arms]
        self._columns = slice(self.padding[0], self.padding[0] + narrow.detectors)
        self.geometry = replace(
            narrow,
            detectors=narrow.detectors + sum(self.padding),
            center=narrow.center + self.padding[0],
            joined=False,
            margin=0,
        )

    def extend(self, y: Tensor) -> Tensor:
        """Views (..., detectors) on this detector: each edge value fades to zero over the margin, as cos^2."""
        if not any(self.padding):
            return y
        left, right = self._fades(y)
        return torch.cat([y[..., :1] * left, y, y[..., -1:] * right], -1)

    def fold(self, y: Tensor) -> Tensor:
        """The adjoint of `extend`."""
        if not any(self.padding):
            return y
        left, right = self._fades(y)
        folded = self.crop(y).clone()
        folded[..., 0] += y[..., : self._columns.start] @ left
        folded[..., -1] += y[..., self._columns.stop :] @ right
        return folded

    def crop(self, y: Tensor) -> Tensor:
        """The real detector's columns."""
        return y[..., self._columns]

    def _fades(self, like: Tensor) -> tuple[Tensor, Tensor]:
        left, right = (
            torch.cos(math.pi / 2 * (torch.arange(1, count + 1).to(like) / (margin + 1)).clamp_max(1)).square()
            for count, margin in zip(self.padding, self._margins, strict=True)
        )
        return left.flip(0), right

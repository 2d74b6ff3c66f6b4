"""The noise of a picture, which shows best where the picture is flat."""

import math

import torch
from torch import Tensor
from torch.nn import functional

from projnet.operators.roughness import noise_std

_ORDER, _BLOCK = 3, 8  # of the differences along each axis, and the side of the blocks in which they are pooled
_FLATTEST = 0.1  # the quantile of the blocks that is taken
_OF_NOISE = 0.76  # that quantile, for pure noise of unit variance


def picture_noise(y: Tensor) -> Tensor:
    """The noise's standard deviation in each pixel of pictures (..., rows, columns). It may rise with brightness."""
    std = noise_std(y)
    if min(y.shape[-2:]) < _ORDER + 3 * _BLOCK:
        return std
    planes, stds = (values.reshape(-1, *y.shape[-2:]) for values in (y, std))
    pairs = zip(planes, stds, strict=True)
    floored = [(each * _noise_fraction(plane, each)).clamp_min(_of_steps(plane)) for plane, each in pairs]
    return torch.stack(floored).view(y.shape)


def _rough(plane: Tensor) -> Tensor:
    """What is left of a picture by differences that keep white noise's variance."""
    return plane.diff(n=_ORDER, dim=0).diff(n=_ORDER, dim=1) / math.comb(2 * _ORDER, _ORDER)


def _of_steps(plane: Tensor) -> float:
    """Medians miss noise of less than a grey level, as with few photons. It flips pixels by up to half a level."""
    steps = plane.flatten()[:: plane.numel() // 2**14 | 1].unique().diff()
    return min(float(steps.min()) / 2, float(_rough(plane).double().square().mean().sqrt())) if len(steps) else 0.0


def _noise_fraction(plane: Tensor, std: Tensor) -> float:
    """How much of the estimate is noise. The rest is texture, which the flattest blocks lack."""
    rough = _rough(plane)
    expected, inner = (values[1 : 1 - _ORDER, 1 : 1 - _ORDER] for values in (std, plane))
    clipped = (inner == plane.min()) | (inner == plane.max()) | (expected == 0)  # such blocks have lost their noise
    energy, lost = functional.avg_pool2d(torch.stack([(rough / expected).square(), clipped.to(rough.dtype)]), _BLOCK)
    usable = energy[(lost == 0) & (energy > 0)]
    return min(math.sqrt(float(usable.quantile(_FLATTEST))) / _OF_NOISE, 1.0) if len(usable) >= 9 else 1.0

"""Fit an image's coarse shapes to measurements that no non-negative image explains.

Beam hardening and scatter ask for dark streaks. Where those are cut off at zero, filtered steps leave their bright
counterparts behind, as a veil in the air. Plain least squares takes that surplus out again.
"""

import math

import torch
from torch import Tensor
from torch.nn import functional

from projnet.operators.interface import Operator, visible
from projnet.tensors import blurred, length, per_item

_POOL = 16  # measured values whose mean counts as coarse
_SMOOTH = 9  # likewise, in the part that is taken out of the measurements
_CHANCE = 3.0  # times the noise in such a mean
_NEGLIGIBLE = 0.005  # of the measurement. With a smaller coarse misfit, the refit changes too little for its cost
_CUTOFF = 0.05  # cycles per pixel. Finer detail would be fitted to the noise
_SOFTEST = 0.25  # cycles per pixel: a blur of about one pixel
_STEPS, _MOST_STEPS = 24, 40  # the first at _CUTOFF. Smoother steps gain less each, and few views make them cheap


def coarsely_wrong(residual: Tensor, y: Tensor, spread: Tensor) -> Tensor:
    """For each of a batch, whether the residual's smooth part is clearly more than noise."""
    smooth = functional.avg_pool1d(residual.reshape(len(y), -1, y.shape[-1]), min(_POOL, y.shape[-1]), 1)
    return length(smooth) > torch.maximum(_CHANCE * length(spread) / _POOL**0.5, _NEGLIGIBLE * length(y))


def unexplainable(residual: Tensor) -> Tensor:
    """The smooth part of what a refitted image leaves. Putting it back would bring the veil back too."""
    rows = residual.reshape(len(residual), -1, residual.shape[-1])
    return functional.avg_pool1d(rows, _SMOOTH, 1, _SMOOTH // 2, count_include_pad=False).reshape(residual.shape)


def refitted(x: Tensor, y: Tensor, H: Operator) -> Tensor:
    """Images (batch, 1, rows, columns) after smooth, accelerated gradient steps that add no matter to empty places."""
    matter = (blurred(x, _CUTOFF) / per_item(x.flatten(1).mean(1), x)).nan_to_num(0).clamp(0, 1).sqrt()
    matter = matter if H.mask is None else matter * H.mask.to(x.device)
    # Beyond views / pi cycles across the image, the views leave gaps, and a fit there would mottle the image.
    cutoff = min(_CUTOFF, y.shape[-2] / (math.pi * x.shape[-1])) if H.rays else _CUTOFF
    ahead, size = x, H.norm(x.device) ** -2
    for k in range(min(round(_STEPS * _CUTOFF / cutoff), _MOST_STEPS)):
        wanted = H.adjoint(y - H(ahead))
        wanted = torch.where(x > 0, wanted, wanted.clamp_min(0))  # or an empty pixel's neighbours pay for it
        x, before = (ahead + size * matter * blurred(matter * wanted, cutoff)).clamp_min(0), x
        ahead = x + k / (k + 3) * (x - before)
    return x


def softened(x: Tensor, y: Tensor, H: Operator) -> Tensor:
    """Images with as much of a slight blur as fits `y` best. A network may draw edges sharper than were measured."""
    change = blurred(x, _SOFTEST) - x
    shown = H(change)
    share = ((y - H(x)) * shown).flatten(1).sum(1) / shown.square().flatten(1).sum(1)
    return (x + per_item(share.nan_to_num(0).clamp(0, 1), x) * visible(change, H)).clamp_min(0)

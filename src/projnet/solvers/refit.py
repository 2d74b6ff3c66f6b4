"""Fit an image's coarse shapes to measurements that no non-negative image explains.

Such measurements ask for negative values. Where those are cut off at zero, filtered steps leave their positive
counterparts behind as a background offset. Plain least squares takes that surplus out again.
"""

import torch
from torch import Tensor
from torch.nn import functional

from projnet.operators.interface import Operator
from projnet.tensors import norm, per_item

_POOL = 16  # measured values whose mean counts as coarse
_CHANCE = 3.0  # times the noise in such a mean
_NEGLIGIBLE = 0.005  # of the measurement. With a smaller coarse misfit, the refit changes too little for its cost
_CUTOFF = 0.05  # cycles per pixel. Finer detail would be fitted to the noise
_STEPS = 24


def coarsely_wrong(residual: Tensor, y: Tensor, std: Tensor) -> Tensor:
    """For each of a batch, whether the residual's smooth part is clearly more than noise of this `std`."""
    smooth = functional.avg_pool1d(residual.reshape(len(y), -1, y.shape[-1]), min(_POOL, y.shape[-1]), 1)
    return norm(smooth) > torch.maximum(_CHANCE * norm(std) / _POOL**0.5, _NEGLIGIBLE * norm(y))


def refitted(x: Tensor, y: Tensor, H: Operator) -> Tensor:
    """Images (batch, 1, rows, columns) after smooth, accelerated gradient steps that add nothing to empty places."""
    filled = (_blurred(x) / per_item(x.flatten(1).mean(1), x)).nan_to_num(0).clamp(0, 1).sqrt()
    filled = filled if H.mask is None else filled * H.mask.to(x.device)
    ahead, size = x, H.norm(x.device) ** -2
    for k in range(_STEPS):
        wanted = H.adjoint(y - H(ahead))
        wanted = torch.where(x > 0, wanted, wanted.clamp_min(0))  # or an empty pixel's neighbours pay for it
        x, before = (ahead + size * filled * _blurred(filled * wanted)).clamp_min(0), x
        ahead = x + k / (k + 3) * (x - before)
    return x


def _blurred(images: Tensor) -> Tensor:
    """Under a Gaussian that passes 1 / e at the cutoff."""
    shape = images.shape[-2:]
    radius = torch.hypot(torch.fft.fftfreq(shape[0])[:, None], torch.fft.rfftfreq(shape[1]))
    return torch.fft.irfft2(torch.fft.rfft2(images) * torch.exp(-(radius / _CUTOFF).square()).to(images), shape)

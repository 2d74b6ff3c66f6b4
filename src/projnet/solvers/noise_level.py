"""How noisy measurements are, judged by how they vary along their last axis."""

import math

import torch
from torch import Tensor
from torch.nn import functional

from projnet.tensors import power

_SAMPLES = 2**16  # values that are enough for an estimate
_GROUP, _GROUPS = 1500, 16  # values of like size that give one estimate: the fewest, and the most such groups
# Orders of difference along the last two axes. Each cancels most of the signal: the first where it is smooth along the
# last axis, the second where neighbouring rows are alike.
_DIFFERENCES = ((0, 6), (4, 2))


def noise_spread(y: Tensor, ndim: int = 2) -> Tensor:
    """The standard deviation of the noise in each value of `y`, whose last `ndim` axes are one measurement.

    It may rise with the value, as photon noise does after the logarithm. Detail too fine to tell from noise counts too.
    """
    rows = y.reshape(-1, math.prod(y.shape[-ndim:-1]), y.shape[-1])
    return torch.stack([_spread(measurement) for measurement in rows]).reshape(y.shape)


def _spread(y: Tensor) -> Tensor:
    level = y.abs() if y.is_complex() else y
    level = functional.avg_pool2d(level[None], (1, 5), 1, (0, 2), count_include_pad=False)[0]
    orders = [(down, along) for down, along in _DIFFERENCES if len(y) > 2 * down and y.shape[1] > 2 * along]
    if not orders:
        return torch.zeros_like(level)
    down, along = (max(order) // 2 for order in zip(*orders, strict=True))
    stride = y.numel() // _SAMPLES | 1

    def sampled(values: Tensor, rows: int = 0, columns: int = 0) -> Tensor:
        top, left = down - rows // 2, along - columns // 2
        return values[top : len(values) - top, left : values.shape[1] - left].flatten()[::stride]

    levels, order = sampled(level).sort(stable=True)
    groups = min(max(len(order) // _GROUP, 1), _GROUPS)
    kept = slice(len(order) % groups, None)
    estimates = []
    for rows, columns in orders:
        rough = sampled(y.diff(n=columns, dim=1).diff(n=rows, dim=0), rows, columns)[order[kept]].reshape(groups, -1)
        parts = torch.cat([rough.real, rough.imag], 1) * math.sqrt(2) if y.is_complex() else rough
        gain = math.sqrt(math.comb(2 * rows, rows) * math.comb(2 * columns, columns))
        estimates.append(parts.abs().median(1).values / (0.6745 * gain))
    # Signal only ever adds to an estimate, so the lowest is the best, also among those of the higher values.
    spreads = torch.stack(estimates).amin(0).flip(0).cummin(0).values.flip(0)
    return _interpolated(level, levels[kept].reshape(groups, -1).median(1).values, spreads)


def _interpolated(at: Tensor, knots: Tensor, values: Tensor) -> Tensor:
    above = torch.searchsorted(knots, at.contiguous())
    below, above = (above - 1).clamp_min(0), above.clamp_max(len(knots) - 1)
    share = ((at - knots[below]) / (knots[above] - knots[below])).nan_to_num(0, 0, 0)
    return values[below].lerp(values[above], share)


def noise_level(y: Tensor, ndim: int = 2) -> Tensor:
    """Per measurement of `ndim` axes, a robust estimate of the standard deviation of its white noise."""
    if y.shape[-1] < 3:
        return y.real.new_zeros(y.shape[:-ndim])
    parts = torch.cat([y.real, y.imag], -1) * math.sqrt(2) if y.is_complex() else y
    # The median magnitude of a normal variable is 0.6745 deviations, and a second difference has a variance of 6.
    return parts.diff(n=2, dim=-1).flatten(-ndim).abs().median(-1).values / (0.6745 * math.sqrt(6))


def estimated_snr(y: Tensor, ndim: int = 2) -> Tensor:
    """The SNR in dB by `noise_level`: infinite if no noise shows, and NaN if the measurement is blank."""
    y = y.to(torch.complex128 if y.is_complex() else torch.float64)
    return 20 * (power(y).flatten(-ndim).mean(-1).sqrt() / noise_level(y, ndim)).log10()

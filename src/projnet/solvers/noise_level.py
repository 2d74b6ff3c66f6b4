"""How noisy measurements are, judged by how they vary along their last axis."""

import math

import torch
from torch import Tensor

from projnet.tensors import power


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

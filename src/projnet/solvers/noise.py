"""How noisy a sinogram is, and the gradient step that suits it."""

import math

import torch
from torch import Tensor

# A network trained at gamma = 1 on a mix of noise levels smooths a clean scan a little too much, which a longer step
# undoes. The longer step also brings back noise, which matters more the less of the error is due to missing views.
# The ends were tuned on val with experiment=shipped, at 30 to 180 views, and are stated for 45 views of 512 pixels.
_NOISY_DB, _CLEAN_DB = 34.0, 51.0
_NOISY_GAMMA, _CLEAN_GAMMA = 0.8, 2.5
_VIEWS_PER_PIXEL = 45 / 512


def noise_level(y: Tensor) -> Tensor:
    """Per slice, a robust estimate of the standard deviation of a sinogram's white noise."""
    return y.diff(n=2, dim=-1).flatten(-2).abs().median(-1).values / (0.6745 * math.sqrt(6))


def estimated_snr(y: Tensor) -> Tensor:
    """Per slice, the sinogram's SNR in dB by `noise_level`: infinite if no noise shows, and NaN if it is blank."""
    y = y.double()
    return 20 * (y.square().mean((-2, -1)).sqrt() / noise_level(y)).log10()


def step_sizes(y: Tensor, size: int, gamma: float | str) -> Tensor:
    """Gamma for each slice of `y` (..., views, detectors), whose image is `size` pixels wide.

    It is the given number, or for "auto" one that suits the slice's noise and the number of views.
    """
    if gamma != "auto" or y.shape[-1] < 3:
        return y.new_full(y.shape[:-2], _CLEAN_GAMMA if gamma == "auto" else float(gamma), dtype=torch.float64)
    snr = estimated_snr(y) - 20 * math.log10(y.shape[-2] / size / _VIEWS_PER_PIXEL)
    cleanness = ((snr - _NOISY_DB) / (_CLEAN_DB - _NOISY_DB)).clamp(0, 1).nan_to_num(1)  # a blank slice gives 0 / 0
    return _NOISY_GAMMA + (_CLEAN_GAMMA - _NOISY_GAMMA) * cleanness

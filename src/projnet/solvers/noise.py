"""How noisy a sinogram is, and the gradient step that suits it."""

import math

import torch
from torch import Tensor

# A network trained at gamma = 1 on a mix of noise levels smooths a clean scan a little too much, which a longer step
# undoes. On a noisy scan the longer step only brings back noise. Both ends were tuned on val with the shipped model.
_NOISY_DB, _CLEAN_DB = 48.0, 58.0
_NOISY_GAMMA, CLEAN_GAMMA = 1.0, 2.0


def noise_level(y: Tensor) -> Tensor:
    """Per slice, a robust estimate of the standard deviation of a sinogram's white noise."""
    return y.diff(n=2, dim=-1).flatten(-2).abs().median(-1).values / (0.6745 * math.sqrt(6))


def step_sizes(y: Tensor, gamma: float | str) -> Tensor:
    """Gamma for each slice of `y` (..., views, detectors): the given number, or for "auto" one that suits its noise."""
    if gamma != "auto" or y.shape[-1] < 3:
        return y.new_full(y.shape[:-2], CLEAN_GAMMA if gamma == "auto" else float(gamma), dtype=torch.float64)
    y = y.double()
    snr = 20 * (y.square().mean((-2, -1)).sqrt() / noise_level(y)).log10()
    cleanness = ((snr - _NOISY_DB) / (_CLEAN_DB - _NOISY_DB)).clamp(0, 1).nan_to_num(1)  # a blank slice gives 0 / 0
    return _NOISY_GAMMA + (CLEAN_GAMMA - _NOISY_GAMMA) * cleanness

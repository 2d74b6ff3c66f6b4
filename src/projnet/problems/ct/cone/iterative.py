"""What stands in for FDK where the orbit is no circle: a few filtered steps of fixed sizes, which keep it linear."""

import math

import torch
from torch import Tensor

from projnet.operators.interface import Operator
from projnet.operators.noise_model import white_noise
from projnet.tensors import exact_norm

ITERATIONS = 6
_RANGE = 0.08, 1.15  # of the eigenvalues of H^T P H that are inverted, relative to the estimate of the largest
_POWER_ITERATIONS = 8


def inverse(y: Tensor, H: Operator, largest: float) -> Tensor:
    """Richardson's iteration with Chebyshev's step sizes. `largest` is what `largest_gain` gives."""
    (low, high), x = _RANGE, None
    for k in range(ITERATIONS):
        size = 2 / (high + low + (high - low) * math.cos(math.pi * (k + 0.5) / ITERATIONS)) / largest
        step = size * H.descent(y if x is None else y - H(x), "filtered")
        x = step if x is None else x + step
    assert x is not None
    return x


@torch.no_grad()
def largest_gain(H: Operator, device: torch.device) -> float:
    """About the largest eigenvalue of H^T P H, for the filtered step."""
    x = white_noise(H.image_shape, torch.zeros((), device=device)) + 0.3
    for _ in range(_POWER_ITERATIONS):
        x = H.descent(H(x / exact_norm(x).clamp_min(1e-30)), "filtered")
    return float(exact_norm(x))

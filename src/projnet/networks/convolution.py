"""A 3 x 3 convolution that trains faster on a CPU, where torch's own is slow at the weights' gradient."""

from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

_FEWEST_PIXELS = 36**2  # below, torch is as fast


class Convolution(nn.Conv2d):
    """Zero-padded, and without bias."""

    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__(inputs, outputs, 3, padding=1, bias=False)

    def forward(self, x: Tensor) -> Tensor:
        learning = torch.is_grad_enabled() and self.weight.requires_grad
        if torch.compiler.is_compiling():
            return super().forward(x)
        large = x.ndim == 4 and x.shape[-2] * x.shape[-1] >= _FEWEST_PIXELS
        if learning and large and x.is_cpu and not torch.is_autocast_enabled("cpu"):
            return _ByMatrices.apply(x, self.weight)
        return super().forward(x)


class _ByMatrices(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor, weight: Tensor) -> Tensor:
        ctx.save_for_backward(x, weight)
        return functional.conv2d(x, weight, padding=1)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, Tensor]:
        x, weight = ctx.saved_tensors
        of_input = functional.conv_transpose2d(gradient, weight, padding=1) if ctx.needs_input_grad[0] else None
        return of_input, sum(map(_of_weight, x, gradient), torch.zeros_like(weight))


def _of_weight(x: Tensor, gradient: Tensor) -> Tensor:
    """With the padded rows laid end to end, a kernel row's three neighbours lie side by side in memory."""
    channels, _, columns = x.shape
    width = columns + 2 + -(columns + 2) % 3
    pixels = functional.pad(x.permute(1, 2, 0), (0, 0, 1, width - columns - 1, 1, 2)).flatten(0, 1)
    slopes = functional.pad(gradient.permute(1, 2, 0), (0, 0, 0, width - columns)).flatten(0, 1)
    total = x.new_zeros(3, len(gradient), 3 * channels)
    for first in range(3):
        for row in range(3):
            triples = pixels[row * width + first :][: len(slopes)].reshape(-1, 3 * channels)
            total[row] += slopes[first::3].T @ triples
    return total.unflatten(2, (3, channels)).permute(1, 3, 0, 2)

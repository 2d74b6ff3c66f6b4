"""Conjugate gradients."""

from collections.abc import Callable

import torch
from torch import Tensor


def conjugate_gradients(A: Callable[[Tensor], Tensor], b: Tensor, x: Tensor, steps: int) -> Tensor:
    """Move a batch `x` towards the solutions of `A(x) = b`, for a Hermitian, positive `A`."""

    def dot(u: Tensor, v: Tensor) -> Tensor:
        return (u.conj() * v).real.sum(tuple(range(1, x.ndim)), keepdim=True)

    residual = direction = b - A(x)
    energy, tiny = dot(residual, residual), torch.finfo(x.dtype).tiny
    for _ in range(steps):
        curved = A(direction)
        step = energy / dot(direction, curved).clamp_min(tiny)
        x, residual = x + step * direction, residual - step * curved
        previous, energy = energy, dot(residual, residual)
        direction = residual + energy / previous.clamp_min(tiny) * direction
    return x

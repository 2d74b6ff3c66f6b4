"""Conjugate gradients."""

from collections.abc import Callable

import torch
from torch import Tensor


def conjugate_gradients(
    A: Callable[[Tensor], Tensor],
    b: Tensor,
    x: Tensor | None,
    steps: int,
    precondition: Callable[[Tensor], Tensor] = lambda residual: residual,
) -> Tensor:
    """Move a batch `x`, or zeros, towards the solutions of `A(x) = b`, for a Hermitian, positive `A`."""

    def dot(u: Tensor, v: Tensor) -> Tensor:
        return (u.conj() * v).real.sum(tuple(range(1, b.ndim)), keepdim=True)

    x, residual = (torch.zeros_like(b), b) if x is None else (x, b - A(x))
    direction = precondition(residual)
    energy, tiny = dot(residual, direction), torch.finfo(x.dtype).tiny
    for _ in range(steps):
        curved = A(direction)
        step = energy / dot(direction, curved).clamp_min(tiny)
        x, residual = x + step * direction, residual - step * curved
        ahead = precondition(residual)
        previous, energy = energy, dot(residual, ahead)
        direction = ahead + energy / previous.clamp_min(tiny) * direction
    return x

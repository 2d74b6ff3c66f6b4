"""Autograd for kernels that torch cannot see into."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

Map = Callable[[Tensor], Tensor]


class Linear(torch.autograd.Function):
    """`Linear.apply(x, apply, adjoint)` is a linear map whose gradient is its adjoint, to any order."""

    @staticmethod
    def forward(ctx: Any, x: Tensor, apply: Map, adjoint: Map) -> Tensor:
        ctx.maps = adjoint, apply
        return apply(x.detach().resolve_conj().resolve_neg().contiguous())

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None, None]:
        return Linear.apply(gradient, *ctx.maps), None, None

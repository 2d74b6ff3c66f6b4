"""Autograd and `torch.func` for kernels that torch cannot see into."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

Map = Callable[[Tensor], Tensor]


class Linear(torch.autograd.Function):
    """`Linear.apply(x, apply, adjoint)` is a linear map whose gradient is its adjoint, to any order."""

    @classmethod
    def apply(cls, x: Tensor, apply: Map, adjoint: Map) -> Tensor:
        transformed = cls is Linear and torch._C._are_functorch_transforms_active()
        return _Transformed.apply(x, apply, adjoint) if transformed else super().apply(x, apply, adjoint)

    @staticmethod
    def forward(ctx: Any, x: Tensor, apply: Map, adjoint: Map) -> Tensor:
        ctx.maps = adjoint, apply
        return _Transformed.forward(x, apply, adjoint)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None, None]:
        return Linear.apply(gradient, *ctx.maps), None, None

    @staticmethod
    def jvp(ctx: Any, tangent: Tensor, *_: None) -> Tensor:
        return Linear.apply(tangent, *ctx.maps[::-1])


class _Transformed(Linear):
    """The same in the form that `torch.func` needs, in which each call is slower."""

    @staticmethod
    def forward(x: Tensor, apply: Map, adjoint: Map) -> Tensor:  # type: ignore[override]
        return apply(x.detach().resolve_conj().resolve_neg().contiguous())

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Tensor, Map, Map], output: Tensor) -> None:
        ctx.maps = inputs[2], inputs[1]

    @staticmethod
    def vmap(info: Any, axes: tuple[int, None, None], x: Tensor, apply: Map, adjoint: Map) -> tuple[Tensor, int]:
        """One by one, since a kernel need not take another leading axis."""
        return torch.stack([Linear.apply(each, apply, adjoint) for each in x.unbind(axes[0])]), 0

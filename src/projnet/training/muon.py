"""Muon: momentum whose step is orthogonalised, layer by layer. torch's own takes no convolution kernels."""

from collections.abc import Callable, Iterable
from typing import Any

import torch
from torch import Tensor

_MIN_CHANNELS = 24  # a layer with fewer on either side, such as the first and the last, takes Adam's steps
_ADAM_RATE = 0.4  # of the learning rate
_ADAM_BETA2 = 0.99


class Muon(torch.optim.Optimizer):
    """Steps have the root mean square of a usual Adam step, `0.2 * lr`, and are orthogonalised in `precision`."""

    def __init__(
        self, parameters: Iterable[Tensor], lr: float, momentum: float, weight_decay: float, precision: torch.dtype
    ) -> None:
        super().__init__(parameters, {"lr": lr, "momentum": momentum, "weight_decay": weight_decay})
        self._precision = precision

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        loss = closure() if closure else None
        with torch.no_grad():
            for group in self.param_groups:
                for weight in group["params"]:
                    if weight.grad is not None:
                        if group["weight_decay"]:
                            weight.mul_(1 - group["lr"] * group["weight_decay"])
                        weight.sub_(self._direction(weight, weight.grad, group["momentum"]), alpha=group["lr"])
        return loss

    def _direction(self, weight: Tensor, gradient: Tensor, momentum: float) -> Tensor:
        state, wide = self.state[weight], weight.ndim == 4 and min(weight.shape[:2]) >= _MIN_CHANNELS
        if not state:
            state["mean"] = torch.zeros_like(weight)
            if not wide:
                state.update(square=torch.zeros_like(weight), step=0)
        mean = state["mean"].lerp_(gradient, 1 - momentum)
        if wide:
            kernels = gradient.lerp(mean, momentum).permute(0, 2, 3, 1)  # Nesterov's look-ahead, channels last
            matrix = _orthogonalised(kernels.flatten(1), self._precision) * (0.2 * max(kernels.flatten(1).shape) ** 0.5)
            return matrix.reshape(kernels.shape).permute(0, 3, 1, 2)
        state["step"] += 1
        square = state["square"].lerp_(gradient.square(), 1 - _ADAM_BETA2) / (1 - _ADAM_BETA2 ** state["step"])
        return mean * (_ADAM_RATE / (1 - momentum ** state["step"])) / (square.sqrt() + 1e-8)


def _orthogonalised(matrix: Tensor, precision: torch.dtype) -> Tensor:
    """Five Newton-Schulz steps, with Keller Jordan's coefficients, bring the singular values near one."""
    x = (matrix / matrix.norm().clamp_min(1e-12)).to(precision)
    for _ in range(5):
        gram = x @ x.T
        x = torch.addmm(x, torch.addmm(gram, gram, gram, beta=-4.775, alpha=2.0315), x, beta=3.4445)
    return x

"""Muon: momentum whose step is orthogonalised, layer by layer. torch's own takes no convolution kernels."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any

import torch
from torch import Tensor

from projnet.training.objective import state_of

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
                if not (weights := [weight for weight in group["params"] if weight.grad is not None]):
                    continue
                momentum, by_shape = group["momentum"], defaultdict(list)
                if group["weight_decay"]:
                    torch._foreach_mul_(weights, 1 - group["lr"] * group["weight_decay"])
                torch._foreach_lerp_(state_of(self, weights, "mean"), _gradients(weights), 1 - momentum)
                for weight in weights:
                    wide = weight.ndim == 4 and min(weight.shape[:2]) >= _MIN_CHANNELS
                    by_shape[weight.shape if wide else None].append(weight)
                for shape, alike in by_shape.items():
                    directions = self._orthogonal(alike, momentum) if shape else self._adam(alike, momentum)
                    torch._foreach_sub_(alike, directions, alpha=group["lr"])
        return loss

    def _orthogonal(self, weights: list[Tensor], momentum: float) -> tuple[Tensor, ...]:
        """For layers of one shape, as a batch of matrices."""
        ahead = torch._foreach_lerp(_gradients(weights), state_of(self, weights, "mean"), momentum)  # Nesterov's
        kernels = torch.stack([each.permute(0, 2, 3, 1) for each in ahead])  # channels last
        matrices = kernels.flatten(2)
        matrices = _orthogonalised(matrices, self._precision) * (0.2 * max(matrices.shape[1:]) ** 0.5)
        return matrices.to(kernels.dtype).reshape(kernels.shape).permute(0, 1, 4, 2, 3).unbind()

    def _adam(self, weights: list[Tensor], momentum: float) -> tuple[Tensor, ...]:
        squares, gradients = state_of(self, weights, "square"), _gradients(weights)
        for weight in weights:
            self.state[weight]["step"] = self.state[weight].get("step", 0) + 1
        steps = [self.state[weight]["step"] for weight in weights]
        torch._foreach_lerp_(squares, torch._foreach_mul(gradients, gradients), 1 - _ADAM_BETA2)
        sizes = torch._foreach_sqrt(torch._foreach_div(squares, [1 - _ADAM_BETA2**step for step in steps]))
        means = torch._foreach_mul(state_of(self, weights, "mean"), [_ADAM_RATE / (1 - momentum**k) for k in steps])
        return torch._foreach_div(means, torch._foreach_add(sizes, 1e-8))


def _gradients(weights: list[Tensor]) -> list[Any]:
    return [weight.grad for weight in weights]


def _orthogonalised(matrices: Tensor, precision: torch.dtype) -> Tensor:
    """Five Newton-Schulz steps, with Keller Jordan's coefficients, bring each one's singular values near one."""
    x = (matrices / torch.linalg.vector_norm(matrices, dim=(1, 2), keepdim=True).clamp_min(1e-12)).to(precision)
    for _ in range(5):
        gram = torch.bmm(x, x.mT)
        x = torch.baddbmm(x, torch.baddbmm(gram, gram, gram, beta=-4.775, alpha=2.0315), x, beta=3.4445)
    return x

"""The losses and the optimisers."""

from collections.abc import Callable, Iterable
from typing import Any

import torch
from torch import Tensor

_FLOOR = 0.005  # 5 HU: the log loss cares little for smaller errors, or crops of air would rule it

# Each maps errors (batch, pixels) and the network's value scale to one loss per sample.
LOSSES: dict[str, Callable[[Tensor, float], Tensor]] = {
    "mse": lambda error, scale: error.square().mean(1),
    # Unlike a square root, the norm has a finite gradient at zero error, which a crop of air gives.
    "rmse": lambda error, scale: torch.linalg.vector_norm(error, dim=1) / error.shape[1] ** 0.5,
    "log": lambda error, scale: (error.square().mean(1) / _FLOOR**2).log1p() * _FLOOR,
    "sum": lambda error, scale: (error * scale).square().sum(1),
}


class ClippedSGD(torch.optim.Optimizer):
    """SGD with momentum that moves no weight by more than `clip` in a step."""

    def __init__(
        self, parameters: Iterable[Tensor], lr: float, momentum: float, weight_decay: float, clip: float | None
    ) -> None:
        super().__init__(parameters, {"lr": lr, "momentum": momentum, "weight_decay": weight_decay, "clip": clip})

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        loss = closure() if closure else None
        with torch.no_grad():
            for group in self.param_groups:
                for weight in group["params"]:
                    if weight.grad is None:
                        continue
                    if "velocity" not in self.state[weight]:
                        self.state[weight]["velocity"] = torch.zeros_like(weight)
                    velocity = self.state[weight]["velocity"]
                    velocity.mul_(group["momentum"]).add_(weight.grad).add_(weight, alpha=group["weight_decay"])
                    update = group["lr"] * velocity
                    weight.sub_(update.clamp_(-group["clip"], group["clip"]) if group["clip"] else update)
        return loss

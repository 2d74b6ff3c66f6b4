"""The losses and the optimisers."""

import inspect
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

import torch
from torch import Tensor, nn

_FLOOR = 0.005  # 5 HU: the log loss cares little for smaller errors, or crops of air would rule it

# Each maps errors (batch, pixels) and the network's value scale to one loss per sample.
LOSSES: dict[str, Callable[[Tensor, float], Tensor]] = {
    "mse": lambda error, scale: error.square().mean(1),
    # Unlike a square root, the norm has a finite gradient at zero error, which a crop of air gives.
    "rmse": lambda error, scale: torch.linalg.vector_norm(error, dim=1) / error.shape[1] ** 0.5,
    "log": lambda error, scale: (error.square().mean(1) / _FLOOR**2).log1p() * _FLOOR,
    "sum": lambda error, scale: (error * scale).square().sum(1),
}


def asked_for(loss: Callable[..., Tensor]) -> set[str]:
    """Those of `y` and `H` that a user's loss has as arguments, after its estimate and its target."""
    with suppress(ValueError):  # a built-in function has no signature
        signature = inspect.signature(loss.forward if isinstance(loss, nn.Module) else loss)
        return {"y", "H"} & set(list(signature.parameters)[2:])
    return set()


def state_of(optimizer: torch.optim.Optimizer, weights: list[Tensor], name: str) -> list[Tensor]:
    """A tensor for each weight, which starts at zero."""
    for weight in weights:
        if name not in optimizer.state[weight]:
            optimizer.state[weight][name] = torch.zeros_like(weight)
    return [optimizer.state[weight][name] for weight in weights]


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
                if not (weights := [weight for weight in group["params"] if weight.grad is not None]):
                    continue
                velocities = state_of(self, weights, "velocity")
                torch._foreach_mul_(velocities, group["momentum"])
                torch._foreach_add_(velocities, [weight.grad for weight in weights])
                torch._foreach_add_(velocities, weights, alpha=group["weight_decay"])
                updates = torch._foreach_mul(velocities, group["lr"])
                if group["clip"]:
                    torch._foreach_clamp_min_(updates, -group["clip"])
                    torch._foreach_clamp_max_(updates, group["clip"])
                torch._foreach_sub_(weights, updates)
        return loss

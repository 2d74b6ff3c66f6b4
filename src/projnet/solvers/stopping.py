"""Follow Algorithm 1's iterates until each image of a batch has stopped moving, and keep their history."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from projnet.errors import DivergenceError
from projnet.solvers.rpgd import Iterate, Update, iterates
from projnet.tensors import length

PartialUpdate = Callable[[Tensor, Tensor, int], Tensor]  # of some images, their places in the batch, and k
ROUNDING = 1e-6  # a relative step this small is float32 noise


class History(NamedTuple):
    image: Tensor
    alphas: Tensor  # (iterations, batch); a stopped image repeats its last entry
    gaps: Tensor  # likewise
    iterations: Tensor  # (batch,)
    stopped: Tensor  # (batch,), before `max_iterations`


def follow(
    start: Tensor,
    gradient_step: PartialUpdate,
    project: PartialUpdate,
    C: Sequence[float],
    alpha: float,
    max_iterations: int,
    tol: float,
    head_start: Tensor | float = 0.0,
    callback: Callable[[int, Tensor], object] | None = None,
) -> History:
    """An image stops once its step is shorter than `tol` times itself, and then costs nothing more.

    The last of `C` repeats. `head_start` is how far a warm start lies from the usual one.
    """
    running = torch.ones(len(start), dtype=torch.bool, device=start.device)
    iterations = torch.zeros_like(running, dtype=torch.int64)
    alphas: list[Tensor] = []
    gaps: list[Tensor] = []
    now = Iterate(start, running, running)

    def on_running(update: PartialUpdate) -> Update:
        def apply(x: Tensor, k: int) -> Tensor:
            i = running.nonzero()[:, 0]
            return update(x, i, k) if len(i) == len(x) else x.index_copy(0, i, update(x[i], i, k))

        return apply

    def c(k: int) -> float | Tensor:
        if k != 1:
            return C[min(k, len(C)) - 1]
        # The first move has no gradient step, so it can be zero, and then must not bound the second.
        first = now.gap + head_start
        return torch.where(first > max(tol, ROUNDING) * length(now.x), C[0] * (first / now.gap), torch.inf)

    steps = iterates(start, on_running(gradient_step), on_running(project), c, alpha)
    for k, now in zip(range(max_iterations), steps, strict=False):
        if not now.gap.isfinite().all():
            raise DivergenceError(f"Iterate {k + 1} is not finite. Lower gamma, or check the projector and its units.")
        iterations += running
        alphas.append(now.alpha)
        gaps.append(torch.where(running, now.gap, gaps[-1]) if k else now.gap)
        if callback is not None:
            callback(k, now.x)
        if k:
            running &= now.alpha * now.gap > tol * length(now.x)
        if not running.any():
            break
    return History(now.x, torch.stack(alphas), torch.stack(gaps), iterations, ~running)

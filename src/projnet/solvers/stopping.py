"""Follow Algorithm 1's iterates until each image of a batch has stopped moving, and keep their history."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol, Self

import torch
from torch import Tensor

from projnet.errors import DivergenceError
from projnet.solvers.gradient import GradientStep
from projnet.solvers.rpgd import Iterate, iterates
from projnet.tensors import norm

ROUNDING = 1e-6  # a relative step this small is float32 noise


class BatchProjector(Protocol):
    def __call__(self, v: Tensor, now: Iterate) -> Tensor: ...
    def select(self, items: Tensor) -> Self: ...


class Stop(NamedTuple):
    """An image stops after `max_iterations`, or once `|x_{k+1} - x_k| <= tol |x_{k+1}|` for some k > 0."""

    max_iterations: int
    tol: float


class History(NamedTuple):
    image: Tensor
    alphas: Tensor  # (iterations, batch); a stopped image repeats its last entry
    gaps: Tensor  # |z_k - x_k|, likewise
    iterations: Tensor  # (batch,)


def follow(
    now: Iterate,
    step: GradientStep,
    F: BatchProjector,
    C: Sequence[float],
    stop: Stop,
    lead: Tensor | float = 0.0,
    callback: Callable[[int, Tensor], object] | None = None,
) -> History:
    """Run `iterates` from `now`. An image that has stopped leaves the batch, and costs nothing more.

    Args:
        C: C_1, C_2, ..., of which the last repeats.
        lead: how far each start lies from the direct inverse. It counts as part of the first move.
        callback: gets k and the whole batch's x_{k+1} after each iteration.
    """
    x, alpha, gap, alphas, gaps = now.x, now.alpha, now.gap, [], []
    running = torch.arange(len(x), device=x.device)
    iterations = torch.zeros_like(running)
    while len(running) and now.k < stop.max_iterations:
        for now in iterates(now, step, F, lambda k: C[min(k, len(C)) - 1]):  # noqa: B020
            moving = now.alpha * now.gap > stop.tol * norm(now.x)
            carries_on = bool((moving & now.gap.isfinite()).all())  # an iteration's only wait for the GPU
            if not carries_on and not now.gap.isfinite().all():
                raise DivergenceError(f"Iterate {now.k} is not finite. Lower gamma, or check the projector's units.")
            x, alpha, gap = (
                part if len(part) == len(whole) else whole.index_copy(0, running, part)
                for whole, part in ((x, now.x), (alpha, now.alpha), (gap, now.gap))
            )
            iterations[running] = now.k
            alphas.append(alpha)
            gaps.append(gap)
            if callback is not None:
                callback(now.k - 1, x)
            if now.k in (1, stop.max_iterations) or not carries_on:
                break
        if now.k == 1:  # the first move has no gradient step, so it can be zero, and then must not bound the second
            first = now.gap + lead
            now = now._replace(gap=torch.where(first > max(stop.tol, ROUNDING) * norm(x), first, torch.inf))
        elif not carries_on:
            running, now, step, F = running[moving], now.select(moving), step.select(moving), F.select(moving)
    return History(x, torch.stack(alphas), torch.stack(gaps), iterations)

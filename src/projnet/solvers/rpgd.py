"""Relaxed projected gradient descent: Algorithm 1 of Gupta, Jin, Nguyen, McCann and Unser, "CNN-Based Projected
Gradient Descent for Consistent Image Reconstruction". Reconstruction and training both draw on `iterates`."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import torch
from torch import Tensor

from projnet.tensors import norm, per_item


class Iterate(NamedTuple):
    """Where the runs on a batch of images stand. A run can be carried on from any of these."""

    k: int  # the iterations done
    x: Tensor  # x_k, (batch, 1, *image_shape)
    v: Tensor  # v_{k-1}, the projector's last input
    alpha: Tensor  # alpha_{k-1}, (batch,)
    gap: Tensor  # |z_{k-1} - x_{k-1}|, (batch,)

    @classmethod
    def start(cls, x: Tensor, alpha: float = 1.0) -> "Iterate":
        """Before the first iteration, whose step nothing bounds."""
        alphas = torch.full((len(x),), alpha, dtype=torch.float64, device=x.device)
        return cls(0, x, x, alphas, torch.full_like(alphas, torch.inf))

    def select(self, items: Tensor) -> "Iterate":
        return Iterate(self.k, self.x[items], self.v[items], self.alpha[items], self.gap[items])


def iterates(
    now: Iterate, step: Callable[[Tensor], Tensor], F: Callable[[Tensor, Iterate], Tensor], C: Callable[[int], float]
) -> Iterator[Iterate]:
    """The iterates after `now`, without end:

        v_k     = step(x_k), but v_0 = x_0
        z_k     = F(v_k)
        alpha_k = alpha_{k-1} min(1, C_k |z_{k-1} - x_{k-1}| / |z_k - x_k|)
        x_{k+1} = x_k + alpha_k (z_k - x_k)

    Each move is at most C_k times the one before. So if C_k stays below some C < 1, they converge whatever F does.

    Args:
        now: where to carry on from.
        step: the gradient step on the data term, from a batch of images to another.
        F: the projector. Beside v_k it gets the iterate that led to it.
        C: C_k, of k.
    """
    while True:
        v = step(now.x) if now.k else now.x.clone()
        move = F(v, now) - now.x
        gap = norm(move)
        alpha = now.alpha * shrinkage(C(now.k), now.gap, gap)
        now = Iterate(now.k + 1, now.x + per_item(alpha, move) * move, v, alpha, gap)
        yield now


def shrinkage(C: float, before: Tensor, gap: Tensor) -> Tensor:
    """`min(1, C before / gap)`, with a finite gradient where `C` or `before` is infinite, or `gap` is zero."""
    shrinks = gap > C * before
    return torch.where(shrinks, C * torch.where(shrinks, before, 1) / torch.where(shrinks, gap, 1), 1)

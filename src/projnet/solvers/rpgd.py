"""Relaxed projected gradient descent: Algorithm 1 of Gupta, Jin, Nguyen, McCann and Unser.

z_k     = F(x_k + gamma H^T (y - H x_k))
alpha_k = alpha_{k-1} min(1, c_k |z_{k-1} - x_{k-1}| / |z_k - x_k|)
x_{k+1} = x_k + alpha_k (z_k - x_k)
"""

import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import torch
from torch import Tensor

from projnet.tensors import length, per_item

Update = Callable[[Tensor, int], Tensor]  # of a batch of images and k


class Iterate(NamedTuple):
    x: Tensor  # x_{k+1}, a batch
    alpha: Tensor  # alpha_k, (batch,)
    gap: Tensor  # |z_k - x_k|, (batch,)


def iterates(
    x: Tensor, gradient_step: Update, project: Update, C: Callable[[int], float | Tensor], alpha: float
) -> Iterator[Iterate]:
    """Each step is at most `C(k)` times as long as the one before, so the iterates converge whatever `project` does."""
    alphas = torch.full((len(x),), alpha, dtype=torch.float64, device=x.device)
    gap = torch.full_like(alphas, torch.inf)
    for k in itertools.count():
        move = project(gradient_step(x, k), k) - x
        allowed, gap = C(k) * gap, length(move)
        alphas = relaxed(alphas, gap, allowed)
        x = x + per_item(alphas, x) * move
        yield Iterate(x, alphas, gap)


def relaxed(alpha: Tensor, gap: Tensor, allowed: Tensor) -> Tensor:
    """alpha_k: alpha_{k-1}, shrunk by as much as the gap is wider than allowed."""
    return alpha * torch.where(gap > allowed, allowed / gap, 1)

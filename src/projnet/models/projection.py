"""A projector as an iteration applies it, in reconstruction and in training alike."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import torch
from torch import Tensor

from projnet.errors import InputError
from projnet.models.conditioning import Conditioning
from projnet.operators.interface import Operator, visible
from projnet.solvers import self_ensemble
from projnet.solvers.rpgd import Iterate
from projnet.tensors import as_tensor


@dataclass(frozen=True)
class Projection:
    """`z_k = T_k^-1 network(T_k (v_k, conditioning))`, on the pixels that `H` sees. T_k is an orientation."""

    network: Callable[[Tensor], Tensor]  # from (batch, channels, ...) to (batch, 1, ...)
    H: Operator
    conditioning: Conditioning | None = None  # None: the network sees v_k alone
    self_ensemble: bool = False  # T_k runs through the square's eight orientations. If not, it is the identity
    constrained: bool = False  # z_k goes through `H.constrain`
    by_planes: bool = False  # a volume is cut into planes, across each of its axes in turn under the self-ensemble

    def __call__(self, v: Tensor, now: Iterate) -> Tensor:
        return self.allowed(self.estimate(v, now))

    def estimate(self, v: Tensor, now: Iterate) -> Tensor:
        """The network's output, turned back."""
        inputs = self.conditioning.channels(v, now) if self.conditioning else v
        k = now.k if self.self_ensemble else 0
        apply = partial(self_ensemble.turned, self._checked, k=k)
        z = self_ensemble.by_planes(apply, inputs, k % 3) if self.by_planes else apply(inputs)
        return z.to(v)

    def allowed(self, z: Tensor) -> Tensor:
        return self.H.constrain(z) if self.constrained else visible(z, self.H)

    def select(self, items: Tensor) -> "Projection":
        """For some of the batch."""
        return replace(self, conditioning=self.conditioning and self.conditioning.select(items))

    def mean(self, step: Callable[[Tensor], Tensor], x: Tensor) -> Tensor:
        """Over all orientations, for a run that has come to rest at `x`."""
        v, count = step(x), self_ensemble.COUNT
        resting, outputs = Iterate.start(x)._replace(v=v), deque[Tensor](maxlen=count)
        # Even at rest, an unrelaxed move is that towards the last output. A first round lets those moves settle.
        moves = bool(self.conditioning and self.conditioning.unrelaxed_move)
        for k in range(count * (1 + moves)):
            outputs.append(self(v, resting._replace(k=k)))
            if moves:
                resting = resting._replace(v=v - (step(outputs[-1]) - v))
        return torch.stack(list(outputs)).mean(0)

    def _checked(self, inputs: Tensor) -> Tensor:
        z, v = as_tensor(self.network(inputs)), inputs[:, :1]
        if z.shape != v.shape or (z.is_complex() and not v.is_complex()):
            raise InputError(
                f"The projector turned {v.dtype} of shape {tuple(v.shape)} into {z.dtype} {tuple(z.shape)}."
            )
        return z.to(v)

"""Richardson-Lucy: x_{k+1} = x_k H^T(y / H x_k) / H^T 1, for counts of photons and an operator of positive weights."""

from collections.abc import Iterator
from itertools import count

import torch
from torch import Tensor

from projnet.operators.interface import Operator
from projnet.tensors import per_item

_UNSEEN = 0.01  # of the largest H^T 1: a pixel that is seen less moves more slowly


def richardson_lucy(y: Tensor, H: Operator) -> Iterator[tuple[Tensor, Tensor]]:
    """Each iterate of a batch with its residual, from a uniform start. Negative counts are taken as zero."""
    y = y.clamp_min(0)
    seen = H.adjoint(torch.ones_like(y))
    level = per_item(y.flatten(1).sum(1) / seen.flatten(1).sum(1), seen)
    x, tiny = level.expand_as(seen), 1e-6 * per_item(y.flatten(1).amax(1), y).clamp_min(1e-30)
    seen = seen.clamp_min(_UNSEEN * float(seen.max()))
    for k in count():
        explained = H(x)
        counts = H.completed(y, explained).maximum(y)  # a saturated pixel had at least what it reads
        if k:
            yield x, counts - explained
        x = (x * (1 + H.adjoint(counts / explained.maximum(tiny) - 1) / seen)).clamp_min(0)

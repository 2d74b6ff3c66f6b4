"""What RPGD feeds the network along one run, which the seed and the frozen weights can remake at any time."""

import itertools
from collections import deque
from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor

from projnet.methods.rpgd import rpgd
from projnet.operators import Operator

Frozen = Callable[[Tensor], Tensor]  # the previous epoch's projector, on (batch, 1, rows, columns)
_KEPT_INPUTS = 12  # of one RPGD run; neighbours are much alike, and each is a whole image in memory
_FIRST_STRETCH, _STRETCH = 12, 8  # iterations before the first extrapolation and between two, as fast errors die out
_STRIDE = 4  # iterations over which the drift is measured; even, as the iterates may zigzag
MAX_EXTRAPOLATION = 15  # iterations; a longer one would amplify some errors more than a stretch damps them


def kept_iterations(run_lengths: Sequence[int], rng: np.random.Generator) -> set[int]:
    """Some of those of a run that has one of these lengths."""
    return set(rng.permutation(int(rng.choice(run_lengths)))[:_KEPT_INPUTS].tolist())


def trajectory(y: Tensor, H: Operator, F: Frozen, kept: set[int], extrapolation: float = 0.0) -> Tensor:
    """The network's inputs (count, rows, columns) in these iterations of a run on one measurement.

    Late in a run the iterates only drift, slowly and in a straight line. The run is extrapolated
    along that line now and then, by `extrapolation` iterations, so that a few show where a long run would end.
    """
    calls, last, inputs = itertools.count(), max(kept), []
    recent: deque[Tensor] = deque(maxlen=_STRIDE + 1)

    def recording(v: Tensor) -> Tensor:
        k = next(calls)
        recent.append(v)
        if k in kept:
            inputs.append(v[0])
        return v if k == last else F(v)  # the last output would go unused

    starts = range(_FIRST_STRETCH, last + 1, _STRETCH) if extrapolation else range(0)
    for start, stop in itertools.pairwise([0, *starts, last + 1]):
        x0 = recent[-1] + (recent[-1] - recent[0]) * (extrapolation / _STRIDE) if start else None
        if rpgd(y, H, recording, max_iterations=stop - start, tol=0, x0=x0).iterations < stop - start:
            break  # the run on a blank image ends at once
    return torch.cat(inputs) if inputs else H.fbp(y)[None]

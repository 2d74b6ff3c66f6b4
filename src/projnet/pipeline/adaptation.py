"""Operators that depend on what they measured, as MRI's does through its coil maps."""

from collections.abc import Callable, Iterator
from itertools import chain
from typing import cast

import torch
from torch import Tensor

from projnet.operators.interface import Adapted, Operator


def adaptations(y: Tensor, H: Operator, for_network: bool) -> Iterator[Adapted] | None:
    """What to solve for each of a batch of measurements, one at a time. None if `H` serves them all as it is."""
    first = H.adapted(y[0], for_network)
    if first is None:
        return None
    return chain([first], (cast(Adapted, H.adapted(each, for_network)) for each in y[1:]))


def solve_each(solve: Callable[[Tensor, Operator], Tensor], y: Tensor, H: Operator, for_network: bool) -> Tensor:
    """The images that `solve` makes of a batch, with the operator adapted to each measurement."""
    if each := adaptations(y, H, for_network):
        return torch.stack([one.outward(solve(one.y[None], one.operator)[0]) for one in each])
    return solve(y, H)

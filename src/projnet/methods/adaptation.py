"""Operators that depend on what they measured, as through coil maps."""

from collections.abc import Iterator
from itertools import chain
from typing import cast

from torch import Tensor

from projnet.operators.interface import Adapted, Operator


def adaptations(y: Tensor, H: Operator, for_network: bool) -> Iterator[Adapted] | None:
    """What to solve for each of a batch of measurements, one at a time. None if `H` serves them all as it is."""
    first = H.adapted(y[0], for_network)
    if first is None:
        return None
    return chain([first], (cast(Adapted, H.adapted(each, for_network)) for each in y[1:]))

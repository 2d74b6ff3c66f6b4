"""Forward models: the `Operator` interface, its noise model and its check."""

from projnet.compat.moved import moved_from
from projnet.operators.check import check_operator
from projnet.operators.devices import resolve_device
from projnet.operators.interface import Operator

__getattr__, _MOVED = moved_from(__name__)
__all__ = ["Operator", "check_operator", "resolve_device"]
__all__ += _MOVED

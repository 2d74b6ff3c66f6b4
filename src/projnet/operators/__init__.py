"""Forward models: the `Operator` interface and its check. The problems' own operators are offered here too."""

from projnet.exports import lazily
from projnet.operators.check import check_operator
from projnet.operators.devices import resolve_device
from projnet.operators.interface import Operator

__all__ = [
    "FanBeam",
    "Geometry",
    "Operator",
    "OperatorSettings",
    "ParallelBeam",
    "Tomography",
    "check_operator",
    "resolve_device",
]
__getattr__ = lazily(__name__, __all__)

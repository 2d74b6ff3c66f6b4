"""Forward models: the `Operator` interface, and X-ray tomography on the native and ASTRA back ends."""

from projnet.operators.base import Operator
from projnet.operators.devices import resolve_device
from projnet.operators.geometry import Geometry
from projnet.operators.settings import OperatorSettings
from projnet.operators.tomography import FanBeam, ParallelBeam, Tomography

__all__ = ["FanBeam", "Geometry", "Operator", "OperatorSettings", "ParallelBeam", "Tomography", "resolve_device"]

"""A user's own operator, which borrows the phantoms and the reader of scans."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from projnet.errors import InputError
from projnet.io.containers.formats import open_container
from projnet.operators import Operator
from projnet.problems.base import Keys, Measurement, Problem
from projnet.problems.ct.problem import CT
from projnet.problems.ct.scans.measurement import read_for_operator
from projnet.problems.ct.scans.options import ScanSettings


class OwnProblem(Problem[Operator]):
    phantom = CT().phantom

    def settings(self, keys: Keys) -> None:
        raise InputError("A stored operator cannot name a class with _target_.")

    def operator(self, keys: Keys, trained: Any = None) -> Operator:
        raise InputError("operator._target_ cannot be used here. In Python, pass the operator itself.")

    def read(self, source: Path | np.ndarray, operator: Keys | Operator, scan: Keys, trained: Any) -> Measurement:
        H, settings = operator if isinstance(operator, Operator) else self.operator(operator), ScanSettings.parse(scan)
        with ExitStack() as stack:
            container = open_container(source, stack)
            arrays = container.arrays
            if len(H.measurement_shape) == 2 and not any(array.dtype.kind == "c" for array in arrays.values()):
                return read_for_operator(source, H, settings, self)
            if settings != ScanSettings(key=settings.key):
                raise InputError("Of the scan settings, only scan.key applies unless the measurements are real and 2D.")
            key = next(iter(arrays)) if len(arrays) == 1 else str(settings.key)
            if key not in arrays:
                raise InputError(f"{container.path} holds {', '.join(arrays)}. Choose one with scan.key=.")
            measurement = Measurement.of(arrays[key].read(), H, arrays[key].name)
        measurement.inputs, measurement.record = container.files, {"scan": settings.identity(), **self.record(H)}
        return measurement

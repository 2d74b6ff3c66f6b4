"""A user's own operator, about which nothing more is known."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from projnet.datasets.splits import DataSettings
from projnet.errors import InputError
from projnet.io.containers.formats import open_container
from projnet.operators import Operator
from projnet.problems.base import Keys, Problem
from projnet.problems.measured import Measurement
from projnet.problems.selection import Selection


class OwnProblem(Problem[Operator]):
    def settings(self, keys: Keys) -> None:
        raise InputError("A stored operator cannot name a class with _target_.")

    def operator(self, keys: Keys, trained: Any = None) -> Operator:
        raise InputError("operator._target_ cannot be used here. In Python, pass the operator itself.")

    def phantom(self, name: str, kind: str, size: int, settings: DataSettings) -> np.ndarray:
        raise InputError("There are no generated images for your own operator. Give data.root.")

    def read(self, source: Path | np.ndarray, operator: Keys | Operator, scan: Keys, trained: Any) -> Measurement:
        H = operator if isinstance(operator, Operator) else self.operator(operator)
        selection = Selection.of(scan, "your own")
        if selection != Selection(key=selection.key):
            raise InputError("Of the scan settings, only scan.key applies unless the measurements are real and 2D.")
        with ExitStack() as stack:
            container = open_container(source, stack)
            array = selection.array(container.arrays, list(container.arrays), container.path)
            measurement = Measurement.of(array.read(), H, array.name)
        measurement.inputs, measurement.record = container.files, {"scan": selection.identity(), **self.record(H)}
        return measurement

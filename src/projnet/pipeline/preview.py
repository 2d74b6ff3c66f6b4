"""What goes on a reconstruction's preview page."""

import logging
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import PurePath
from typing import Any

import numpy as np
import torch
from torch import Tensor

from projnet.io.results.page import Page, Panel
from projnet.pipeline.methods import LABELS
from projnet.problems.base import Measurement
from projnet.problems.table import problem_of


class _Notebook(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.lines: list[str] = []
        self._thread = threading.get_ident()

    def emit(self, record: logging.LogRecord) -> None:
        if threading.get_ident() == self._thread:
            self.lines.append(record.getMessage())


@contextmanager
def noting_warnings() -> Iterator[list[str]]:
    """The warnings that projnet logs meanwhile. They still go wherever they would have gone."""
    logger, notebook = logging.getLogger("projnet"), _Notebook()
    # Python prints a warning by itself only while there is no handler at all.
    handlers = [notebook, *([logging.lastResort] if logging.lastResort and not logger.hasHandlers() else [])]
    for handler in handlers:
        logger.addHandler(handler)
    try:
        yield notebook.lines
    finally:
        for handler in handlers:
            logger.removeHandler(handler)


def build_page(
    measurement: Measurement,
    record: dict[str, Any],
    index: int,
    shown: Tensor,
    solved: Tensor | None,
    warnings: Sequence[str],
) -> Page:
    """The page of one slice. `shown` is the user's image of it, and `solved` the solver's, if this run made it."""
    H, position, report = measurement.operator, measurement.positions[index], record["slices"][index]
    chart, y = problem_of(H).chart(H), measurement.pick(torch.from_numpy(measurement.read([position])))[0]

    def panel(title: str, values: Tensor, signed: bool = False) -> Panel:
        signed &= not values.is_complex()
        return Panel(title, _plane(values)[chart.rows], signed, chart.column, chart.ends)

    panels = [panel(chart.title, y)]
    if solved is not None:
        with torch.no_grad():
            residual = y - H(solved[None])[0].cpu()
        panels.append(panel(f"Residual: {100 * report['misfit']:.3g} % of the measurement", residual, signed=True))

    unit, several = measurement.length_unit, len(measurement.positions) > 1
    source = PurePath(record["inputs"][0]).name if record["inputs"] else measurement.name
    # A correction names its switch in brackets, but for the filling of dead pixels, which has none.
    lines = {True: list[tuple[str, str]](), False: list[tuple[str, str]]()}
    for heading, line in measurement.assumed.items():
        for path in filter(PurePath.is_absolute, measurement.inputs[:1]):
            line = line.replace(str(path), path.name)
        lines["(scan." in line or heading == "dead pixels"].append((heading, line))
    return Page(
        f"{LABELS[record['method']]} of {source}" + f", slice {position}" * several,
        Panel("Image" + f", per {unit}" * bool(unit and chart.field), _plane(shown)),
        measurement.spacing[0],
        unit,
        chart.field,
        panels,
        lines[False],
        lines[True],
        list(dict.fromkeys(warnings)),
    )


def _plane(values: Tensor) -> np.ndarray:
    """The middle plane of values of any rank."""
    array = np.atleast_2d(values.numpy(force=True))
    return np.array(array[tuple(count // 2 for count in array.shape[:-2])])

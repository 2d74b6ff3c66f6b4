"""What goes on a reconstruction's preview page."""

import logging
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import PurePath
from typing import Any

import numpy as np
import torch
from torch import Tensor

from projnet.io.results.page import Page, Panel
from projnet.methods.method import LABELS
from projnet.pipeline.verdict import check_lines
from projnet.problems.large_volumes import Fit
from projnet.problems.measured import Measurement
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
    position, report = measurement.positions[index], record["slices"][index]
    H = measurement.operator_at(position)
    chart, y = problem_of(H).chart(H), measurement.pick(torch.from_numpy(measurement.read([position])))[0]

    def panel(title: str, values: Tensor, signed: bool = False) -> Panel:
        signed &= not values.is_complex()
        return Panel(title, _plane(values)[chart.rows], signed, chart.column, chart.ends)

    panels = [panel(chart.title, y)]
    if solved is not None:
        with torch.no_grad():
            residual = y - H(solved[None])[0].cpu()
        panels.append(panel(f"Residual: {100 * report['misfit']:.3g} % of the measurement", residual, signed=True))

    image = Panel(
        "Image" + f", per {measurement.length_unit}" * bool(measurement.length_unit and chart.field),
        _plane(shown[0] if measurement.times else shown),
    )
    page = _page(measurement, record, f", slice {position}" * (len(measurement.positions) > 1), image, panels, warnings)
    return replace(page, cuts=_cuts(iter(shown.numpy()), len(shown))[1:]) if H.plane else page


def build_volume_page(
    measurement: Measurement,
    record: dict[str, Any],
    slices: Iterator[np.ndarray],
    count: int,
    fit: Fit | None,
    warnings: Sequence[str],
) -> Page:
    """The page of a volume that was made in slabs: three planes, and one view."""
    (image, *cuts), unit, panels = _cuts(slices, count), measurement.length_unit, []
    if fit is not None:
        chart = problem_of(measurement.operator).chart(measurement.operator)
        residual = (fit.measured[0] - fit.explained[0]).numpy()
        panels = [
            Panel(chart.title, fit.measured[0].numpy(), False, chart.column),
            Panel(f"Residual: {100 * record['misfit']:.3g} % of the measurement", residual, True, chart.column),
        ]
    image = replace(image, title=image.title + f", per {unit}" * bool(unit))
    return replace(_page(measurement, record, "", image, panels, warnings), cuts=cuts if count > 1 else [])


def with_errors(page: Page, errors: Tensor) -> Page:
    """The page with the error map of the image that it shows: alone, and over that image."""
    plane = _plane(errors)
    return replace(
        page, errors=[Panel("Expected error", plane), Panel("Where to doubt", page.image.values, glow=plane)]
    )


def _cuts(slices: Iterator[np.ndarray], count: int) -> list[Panel]:
    """The three middle planes, from one pass over the slices."""
    rows, columns = [], []
    for number, plane in enumerate(slices):
        row, column = (side // 2 for side in plane.shape)
        rows.append(plane[row].copy())
        columns.append(plane[:, column].copy())
        if number == count // 2:
            middle = Panel(f"Slice {number}", plane.copy())
    cuts = {f"Along row {row}": rows, f"Along column {column}": columns}
    return [middle, *(Panel(title, np.array(cut), ends=("slice 0", f"{count - 1}")) for title, cut in cuts.items())]


def _page(
    measurement: Measurement,
    record: dict[str, Any],
    part: str,
    image: Panel,
    panels: Sequence[Panel],
    warnings: Sequence[str],
) -> Page:
    source = PurePath(record["inputs"][0]).name if record["inputs"] else measurement.name
    # A correction names its switch in brackets, but for the filling of dead pixels, which has none.
    lines = {True: list[tuple[str, str]](), False: list[tuple[str, str]]()}
    for heading, line in measurement.assumed.items():
        for path in filter(PurePath.is_absolute, measurement.inputs[:1]):
            line = line.replace(str(path), path.name)
        corrects = "(scan." in line.replace("(scan.axes", "") or heading == "dead pixels"
        lines[corrects].append((heading, line))
    return Page(
        f"{LABELS[record['method']]} of {source}{part}",
        image,
        measurement.spacing[0],
        measurement.length_unit,
        None if "region" in record else problem_of(measurement.operator).chart(measurement.operator).field,
        panels,
        lines[False],
        lines[True],
        list(dict.fromkeys(warnings)),
        checked=check_lines(record),
    )


def _plane(values: Tensor) -> np.ndarray:
    """The middle plane of values of any rank."""
    array = np.atleast_2d(values.numpy(force=True))
    return np.array(array[tuple(count // 2 for count in array.shape[:-2])])

"""A scan's angles: their unit, and which cells of a table they are."""

import logging
import math
import re
from dataclasses import dataclass

import numpy as np

from projnet.errors import InputError
from projnet.io.delimited import Sheet, counts_up

log = logging.getLogger(__name__)

_UNIT = r"\u00b0|deg(?:rees?)?|rad(?:ians?)?"
_HEADING = "angle|theta|tilt"
_GOLDEN_STEPS = (math.pi * (math.sqrt(5) - 1) / 2, math.pi * (3 - math.sqrt(5)))


@dataclass(frozen=True)
class Angles:
    values: np.ndarray
    unit: str | None  # deg | rad, if the source says
    source: str
    tested: bool = False  # the views have shown the unit

    def radians(self, unit: str | None = None) -> tuple[np.ndarray, str]:
        """The angles, and the unit that they were read in: `unit`, else the source's, else the one that fits."""
        if not np.isfinite(self.values).all():
            raise InputError(f"{self.source} has an angle that is NaN or infinite.")
        span = float(np.ptp(self.values))
        if span == 0:
            raise InputError(f"All angles in {self.source} are equal. Give the true ones with scan.angles=FILE.")
        fitting = self.unit if self.tested else self._fitting_unit(span)
        if unit is None and self.unit == "deg" and fitting == "rad":
            raise InputError(
                f"{self.source} says degrees, but its angles span only {span:.4g}, as radians would. "
                "Set scan.angle_unit=rad or deg."
            )
        unit = unit or self.unit or fitting
        if unit is None:
            raise InputError(
                f"The angles in {self.source} span {span:.4g}, which could be degrees or radians. "
                "Set scan.angle_unit=deg or rad."
            )
        if fitting not in (None, unit):
            log.warning("The angles span %.4g %s, which is unusual. Check scan.angle_unit.", span, unit)
        return np.deg2rad(self.values) if unit == "deg" else self.values, unit

    def _fitting_unit(self, span: float) -> str | None:
        if span < 2.05 * math.pi:
            return None if np.array_equal(self.values, np.round(self.values)) else "rad"
        step = np.median(np.abs(np.diff(self.values)))
        golden = any(abs(step - golden) < 1e-5 for golden in _GOLDEN_STEPS)
        return "deg" if span > 8.05 * math.pi and not golden else None  # up to four turns could be radians


def unit_in(text: str) -> str | None:
    """The angle unit that a header or attribute names, if it names just one."""
    patterns = {"deg": r"\u00b0|(?<![a-z])(deg(rees?)?|grad)(?![a-z])", "rad": r"(?<![a-z])rad(ians?)?(?![a-z])"}
    units = [unit for unit, pattern in patterns.items() if re.search(pattern, text.lower())]
    return units[0] if len(units) == 1 else None


def parse_angles(text: str, source: str) -> Angles:
    """One row, one column, or the angle column of a table. `source` names the text in messages."""
    table = Sheet(text, source, "an angle", _HEADING, _UNIT)
    if not table.rows:
        raise InputError(f"{source} holds no angles. It needs one number for each view, in a row or a column.")
    label, columns = _angle_columns(table)
    cells = " ".join(cell for _, row in table.rows for cell in row[columns])
    return Angles(table.numbers(columns).ravel(), unit_in(cells) or unit_in(label) or unit_in(table.notes), source)


def _angle_columns(table: Sheet) -> tuple[str, slice]:
    """The label of the angles, if any, and where they are in each row."""
    top = table.rows[0][1]
    width, numeric = len(top), [i for i, cell in enumerate(top) if table.is_data([cell])]
    if len(table.rows) == 1 and numeric:
        return " ".join(top[: numeric[0]]), slice(numeric[0], None)
    if width == 1 and len(table.names) > 1:
        raise InputError(f"{table.source} has {len(table.names)} headings but one column. Keep only the angles.")
    names = ([""] * width + table.names)[-width:]  # an index column often has no name
    columns = [i for i, name in enumerate(names) if re.search("angle|theta", name, re.IGNORECASE) or unit_in(name)]
    columns = columns or [i for i, name in enumerate(names) if re.search(_HEADING, name, re.IGNORECASE)]
    if len(columns) != 1:
        columns = numeric
    if len(columns) == 2 and counts_up([cells[columns[0]] for _, cells in table.rows]):
        columns = columns[1:]
    if len(columns) != 1:
        raise InputError(f"{table.source} has {width} columns. Keep only the angles, or head their column 'angle'.")
    return names[columns[0]], slice(columns[0], columns[0] + 1)

"""Angle lists as people save them: any common encoding, separator and decimal mark, with or without a header."""

import codecs
import csv
import logging
import math
import re
import unicodedata
from dataclasses import dataclass

import numpy as np

from projnet.errors import InputError

log = logging.getLogger(__name__)

_NUMBER = r"[+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][+-]?\d+)?"
_UNIT = r"\s*(?:\u00b0|deg(?:rees?)?|rad(?:ians?)?)"
# What stands in a number's place, and so must not pass for a title or a comment.
_ERROR = r"#(?:N/A|(?:DIV/0|VALUE|REF|NUM|NULL)!|NAME\?)"
_SPOILT = rf"nan|[+-]?inf(?:inity)?|n/a|null|none|{_ERROR}|\({_NUMBER}\)|{_NUMBER}-"
_HEADING = re.compile("angle|theta|tilt", re.IGNORECASE)
_GOLDEN_STEPS = (math.pi * (math.sqrt(5) - 1) / 2, math.pi * (3 - math.sqrt(5)))

Row = tuple[int, list[str]]  # line number, cells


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


def parse_angles(content: bytes, source: str) -> Angles:
    """One row, one column, or the angle column of a table."""
    text = unicodedata.normalize("NFKC", decode(content).replace("\u00ba", "\u00b0")).replace("\u2212", "-")
    text = re.sub("[\ufeff\u200b\x1a]", "", text)
    comment = re.compile(rf"(^[ \t]*(%|//|```)|(?!{_ERROR})#).*", re.MULTILINE)
    text = "\n".join(text.splitlines())
    comments, text = " ".join(re.findall(r"^[ \t]*[#%].*", text, re.MULTILINE)), comment.sub("", text)
    if re.fullmatch(r"\s*\[[^\[\]]*\]\s*", text):  # a Python, JSON or MATLAB list, perhaps wrapped
        text = re.sub(r"[\s,;\[\]]+", " ", text)
    rows = _split([row for row in enumerate(text.split("\n"), 1) if row[1].strip(' \t,;"')], source)

    names, start = _table(rows)
    if start is None:
        raise InputError(f"{source} holds no angles. It needs one number for each view, in a row or a column.")
    header, rows = rows[:start], rows[start:]
    label, cells = _angle_cells(names, rows, source)
    values = []
    for number, cell in cells:
        if not _is_number(cell):
            raise InputError(f"{source}, line {number}: {repr(cell[:40]) if cell else 'a blank'} is not an angle.")
        values.append(float(re.sub(_UNIT, "", cell, flags=re.IGNORECASE).replace(",", ".")))
    titles = " ".join(cell for _, row in header for cell in row)
    unit = unit_in(" ".join(cell for _, cell in cells)) or unit_in(label) or unit_in(f"{titles} {comments}")
    return Angles(np.array(values), unit, source)


def decode(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return content.decode("utf-32")
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16")
    if content.count(0) > len(content) / 4:
        return content.decode("utf-16-be" if content[::2].count(0) > content[1::2].count(0) else "utf-16-le")
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError:  # digits are the same in every legacy code page
        return content.decode("cp1252", errors="replace")


def _is_number(cell: str) -> bool:
    return bool(re.fullmatch(f"{_NUMBER}(?:{_UNIT})?", cell, re.IGNORECASE))


def _is_data(cells: list[str]) -> bool:
    numeric = [_is_number(cell) or bool(re.fullmatch(_SPOILT, cell, re.IGNORECASE)) for cell in cells if cell]
    return bool(numeric) and 2 * sum(numeric) >= len(numeric)


def _table(rows: list[Row]) -> tuple[list[str], int | None]:
    """The headings, and the row at which the values begin. Under a heading for angles, other columns may be text."""
    headings: list[str] = []
    for i, (_, cells) in enumerate(rows):
        if len(cells) == len(rows[-1][1]) and _names_angles(cells):
            headings = cells
        elif len(cells) == len(headings) and any(_is_data([cell]) for cell in cells):
            return headings, i
    start = next((i for i, (_, cells) in enumerate(rows) if _is_data(cells)), None)
    return rows[start - 1][1] if start else [], start


def _split(lines: list[tuple[int, str]], source: str) -> list[Row]:
    """Cut lines into cells. The last line chooses the separator, since titles above it hold any punctuation."""
    if not lines:
        return []
    last = re.sub(r'"[^"]*"', '""', lines[-1][1].strip())
    separator = next((mark for mark in ";\t|" if mark in last), None)
    if separator is None and "," in last and not _decimal_commas([line.strip() for _, line in lines], source):
        separator = ","
    rows = []
    for number, line in lines:
        line = re.sub(rf"(?<=\d)\s+(?={_UNIT}\b|\u00b0)", "", line if separator else line.strip(), flags=re.IGNORECASE)
        cells = [
            cell.strip(" '\t") for cell in next(csv.reader([line], delimiter=separator or " ", skipinitialspace=True))
        ]
        if separator is None and not _is_data(cells) and _is_number(lines[-1][1].strip('" \t')):
            cells = [" ".join(cells)]  # the heading of a single column
        rows.append((number, cells))
    # In a table with a heading for angles, an empty cell keeps its place, or the columns would slip.
    heading = next((cells for _, cells in rows if len(cells) == len(rows[-1][1]) and _names_angles(cells)), [])
    return [(number, cells if len(cells) == len(heading) else list(filter(None, cells))) for number, cells in rows]


def _names_angles(cells: list[str]) -> bool:
    return sum(map(bool, cells)) > 1 and any(map(_HEADING.search, cells)) and not any(map(_is_number, cells))


def _decimal_commas(lines: list[str], source: str) -> bool:
    """Whether commas are decimal marks, as in 0,5, and not separators, as in 0,4,8."""
    data = [line for line in lines if re.match(r"[+-]?[\d,]", line)]
    words = [word for line in data for word in line.split()]
    if not words or any("." in word or word.count(",") > 1 or word.endswith(",") for word in words):
        return False
    pairs = [word.split(",") for word in words]
    if len(words) == len(data) and all(len(pair) == 2 for pair in pairs):
        header = [line for line in lines if line not in data]
        if header and re.fullmatch(r"[^,]+,[^, ][^,]*", header[-1]):
            return False
        if _counts_up([pair[0] for pair in pairs]) and len({pair[1] for pair in pairs}) > 1 and len(pairs) > 2:
            if len({len(pair[1]) for pair in pairs}) == 1 and len(pairs[0][1]) > 2:  # 0,000 1,006 2,011
                return True
            raise InputError(
                f"{source}: {words[1]!r} could be one angle with a decimal comma, or a number and an angle. "
                "Use decimal points, or keep only the column of angles."
            )
    return True


def _counts_up(cells: list[str]) -> bool:
    return any(cells == [str(first + i) for i in range(len(cells))] for first in (0, 1))


def _angle_cells(header: list[str], rows: list[Row], source: str) -> tuple[str, list[tuple[int, str]]]:
    """The label of the angles, if any, and their cells with line numbers."""
    if len(rows) == 1:
        number, cells = rows[0]
        first = next(i for i, cell in enumerate(cells) if _is_data([cell]))
        return " ".join(cells[:first]), [(number, cell) for cell in cells[first:]]
    width = len(rows[-1][1])
    # Lines such as "Views: 45" stand above the table and have another width. So does pandas's header ",0".
    while len(rows[0][1]) != width and (not _is_number(rows[0][1][0]) or rows[0][1] == ["0"]):
        rows = rows[1:]
    for number, cells in rows:
        if len(cells) != len(rows[0][1]):
            raise InputError(f"{source}, line {number}: {' '.join(cells)[:40]!r} does not match the lines above it.")
    if width == 1 and len(header) > 1:
        raise InputError(f"{source} has {len(header)} headings but one column of values. Keep only the angles.")
    names = ([""] * width + header)[-width:]  # an index column often has no name
    columns = [i for i, name in enumerate(names) if re.search("angle|theta", name, re.IGNORECASE) or unit_in(name)]
    columns = columns or [i for i, name in enumerate(names) if _HEADING.search(name)]
    if len(columns) != 1:
        columns = [i for i in range(width) if _is_data([rows[0][1][i]])]
    if len(columns) == 2 and _counts_up([cells[columns[0]] for _, cells in rows]):
        columns = columns[1:]
    if len(columns) != 1:
        raise InputError(f"{source} has {width} columns. Keep only the angles, or head their column 'angle'.")
    return names[columns[0]], [(number, cells[columns[0]]) for number, cells in rows]

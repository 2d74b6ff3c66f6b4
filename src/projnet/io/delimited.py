"""Tables of numbers as people save them: with any common separator and decimal mark, titles, comments and totals."""

import csv
import logging
import re
import unicodedata
from itertools import zip_longest

import numpy as np

from projnet.errors import InputError

log = logging.getLogger(__name__)

_NUMBER = r"[+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][+-]?\d+)?"
# A spreadsheet's error, in any of its languages, or the hashes of a column that was too narrow.
_ERROR = r"(?:#(?:N/[AD]|NV|[A-Z\u00a1\u00bf][A-Z/0]{2,}[!?])(?! *[A-Za-z])|#+(?=[,;\t]-?\d)|\bErr:5\d\d)"
_COMMENT = re.compile(rf"(^\s*(%|//|```)|(?!{_ERROR})#).*")
# What stands in a number's place, and so must not pass for a title.
_SPOILT = re.compile(rf"nan|[+-]?inf(?:inity)?|n/a|null|none|\({_NUMBER}\)|{_NUMBER}-", re.IGNORECASE)
_SUMS = r"(grand |sub)?totals?|sum|summe|somme|gesamt|mean|average|avg|mittelwert"
_TOTALS = re.compile(rf'(?i)^\W*({_SUMS}|median|min|max|count|std|stdev)([\s,;:|"=]|$)|[,;\t|]\W*({_SUMS})\W*$')

Row = tuple[int, list[str]]  # line number, cells


class Sheet:
    """The cells of a text, cut into rows of one width.

    Args:
        text: the whole file.
        source, what: its name, and what one value is, for messages.
        heading: a pattern for the heading of the column that is wanted. Under it, other columns may be text or blank.
            Without one, the table is a matrix, so that 1,2 on each line is two columns and not a decimal comma.
        unit: a pattern for what may follow a number.

    Attributes:
        rows: the values' cells, with their line numbers. It is empty if there are none.
        names: the cells of the header, if any.
        notes: the titles and comments.
    """

    def __init__(self, text: str, source: str, what: str = "a number", heading: str = "", unit: str = "(?!)") -> None:
        self.source, self._what, self._heading = source, what, heading
        self._unit = re.compile(rf"\s*(?:{unit})", re.IGNORECASE)
        self._number = re.compile(f"{_NUMBER}(?:{self._unit.pattern})?", re.IGNORECASE)
        text = unicodedata.normalize("NFKC", text.replace("\u00ba", "\u00b0")).replace("\u2212", "-")
        rows = self._split(self._lines(text))
        self.names, start = self._header(rows)
        comments = re.findall(r"^[ \t]*[#%].*", "\n".join(text.splitlines()), re.MULTILINE)
        self.notes = " ".join([*(cell for _, cells in rows[:start] for cell in cells), *comments])
        self.rows = rows = rows[start:]
        # Lines such as "Views: 45" stand above the table and have another width. So does pandas's header ",0".
        width = len(rows[-1][1]) if rows else 0
        while rows and len(first := rows[0][1]) != width and (not self.is_number(first[0]) or first == ["0"]):
            line, title = rows[0][0], " ".join(rows.pop(0)[1])
            self.notes += f" {title}"
            if title != "0" and not re.search("[:=]", title):  # it may be a value with a remark
                log.warning("%s, line %d: %.40r is left out, as a title.", source, line, title)
        for line, cells in rows:
            if len(cells) != len(rows[0][1]) or _TOTALS.match(cells[0]):
                raise self._misfit(line, " ".join(cells))

    def is_number(self, cell: str) -> bool:
        return bool(self._number.fullmatch(cell))

    def is_data(self, cells: list[str]) -> bool:
        """Whether at least half of the filled cells are numbers, or stand in the place of one."""
        numeric = [self.is_number(cell) or bool(_SPOILT.fullmatch(cell)) for cell in cells if cell]
        return bool(numeric) and 2 * sum(numeric) >= len(numeric)

    def numbers(self, columns: slice) -> np.ndarray:
        """The (rows, columns) values."""
        for line, cells in self.rows:
            for cell in cells[columns]:
                if not self.is_number(cell):
                    found = repr(cell[:40]) if cell else "a blank"
                    raise InputError(f"{self.source}, line {line}: {found} is not {self._what}.")
        values = np.array(
            [[float(self._unit.sub("", cell).replace(",", ".")) for cell in cells[columns]] for _, cells in self.rows]
        )
        above, last = values[:-1], values[-1]
        # An even list may end on its sum by chance, as -2, 1, 4, 7, 10 does, but never so far beyond the rest.
        is_far = above.size > 3 and np.abs(last).max() > (1.6 if last.size == 1 else 1.0) * np.abs(above).max()
        if is_far and np.allclose(above.sum(0), last, rtol=1e-4, atol=1e-4 * np.abs(last).max()):
            raise InputError(f"{self.source}, line {self.rows[-1][0]} is the sum of the lines above it. Remove it.")
        return values

    def _misfit(self, line: int, text: str) -> InputError:
        return InputError(
            f"{self.source}, line {line}: {text[:40]!r} does not match the lines above it. Mend it, or remove it."
        )

    def _lines(self, text: str) -> list[tuple[int, str]]:
        """The lines that hold cells, by number, without comments and without the totals at their end."""
        texts = [_COMMENT.sub("", line) for line in text.splitlines()]
        for number, line in enumerate(texts, 1):
            if error := re.search(_ERROR, line):
                raise InputError(f"{self.source}, line {number}: {error[0]!r} is not {self._what}. Mend that cell.")
        if re.fullmatch(r"\s*\[[^\[\]]*\]\s*", whole := " ".join(texts)):  # a Python, JSON or MATLAB list
            texts = [re.sub(r"[\s,;\[\]]+", " ", whole)]
        lines = [(number, line) for number, line in enumerate(texts, 1) if line.strip(' \t,;"')]
        is_rare = 2 * sum(bool(_TOTALS.search(line)) for _, line in lines) <= len(lines)  # not a column of modes
        while lines and is_rare and _TOTALS.search(lines[-1][1]):
            log.warning("%s, line %d: %.40r is left out, as a row of totals.", self.source, *lines.pop())
        return lines

    def _split(self, lines: list[tuple[int, str]]) -> list[Row]:
        """Cut lines into cells. The last line chooses the separator, since titles above it hold any punctuation."""
        if not lines:
            return []
        last = re.sub(r'"[^"]*"', '""', lines[-1][1].strip())
        last += "\t" * (lines[-1][1][0] == "\t" and "\t" in lines[-2:][0][1].strip())  # an empty first cell
        separator = next((mark for mark in ";\t|" if mark in last), None)
        if separator is None and "," in last and not self._decimal_commas([line.strip() for _, line in lines]):
            separator = ","
        rows = []
        for number, line in lines:
            line = re.sub(rf"(?i)(?<=\d)\s+(?={self._unit.pattern}(?!\w))", "", line if separator else line.strip())
            cells = next(csv.reader([line], delimiter=separator or " ", skipinitialspace=True))
            cells = [cell.strip(" '\t") for cell in cells]
            if separator is None and not self.is_data(cells) and self.is_number(lines[-1][1].strip('" \t')):
                cells = [" ".join(cells)]  # the heading of a single column
            rows.append((number, cells))
        self._check_last_row(rows, lines[-1][1])
        if not self._heading:
            self._check_thousands(rows, "[.,]" if separator == ";" else ",")
        # Under the wanted heading, an empty cell keeps its place, or the columns would slip.
        heading = next((cells for _, cells in rows if len(cells) == len(rows[-1][1]) and self._is_heading(cells)), [])
        return [(number, cells if len(cells) == len(heading) else list(filter(None, cells))) for number, cells in rows]

    def _check_last_row(self, rows: list[Row], text: str) -> None:
        """Totals without a label show by a column of row numbers or names that stops short of them."""
        above = [cells for _, cells in rows[-3:-1] if any(map(self.is_number, cells))]
        if len(above) == 2 and sum(map(bool, above[1])) > 1 and len(last := rows[-1][1]) > 1:
            first, second, third = next(cells for cells in zip_longest(*above, last, fillvalue="") if any(cells))
            is_index = first.isdecimal() and second == str(int(first) + 1)
            is_short = first and second and not third and sum(map(bool, last)) < sum(map(bool, above[1]))
            if is_short or (is_index and not self.is_number(third)):
                raise self._misfit(rows[-1][0], text)

    def _check_thousands(self, rows: list[Row], mark: str) -> None:
        """Among whole numbers such as 250, the mark in 1,100 is hardly a decimal one."""
        cells = [(line, cell) for line, row in rows for cell in row if self.is_number(cell)]
        marked = [(line, cell) for line, cell in cells if not cell.isdecimal()]
        has_hundreds = any(re.fullmatch(r"[1-9]\d\d", cell) for _, cell in cells)
        if marked and has_hundreds and all(re.fullmatch(rf"[1-9]\d?\d?{mark}\d{{3}}", cell) for _, cell in marked):
            line, cell = marked[0]
            raise InputError(f"{self.source}, line {line}: {cell!r} may have a mark for thousands. Save it without.")

    def _is_heading(self, cells: list[str]) -> bool:
        named = self._heading and re.search(self._heading, " ".join(cells), re.IGNORECASE)
        return bool(named) and sum(map(bool, cells)) > 1 and not any(map(self.is_number, cells))

    def _header(self, rows: list[Row]) -> tuple[list[str], int]:
        """The headings, and the row at which the values begin."""
        headings: list[str] = []
        for i, (_, cells) in enumerate(rows):
            if len(cells) == len(rows[-1][1]) and self._is_heading(cells):
                headings = cells
            elif len(cells) == len(headings) and any(self.is_data([cell]) for cell in cells):
                return headings, i
        start = next((i for i, (_, cells) in enumerate(rows) if self.is_data(cells)), len(rows))
        return rows[start - 1][1] if start else [], start

    def _decimal_commas(self, lines: list[str]) -> bool:
        """Whether commas are decimal marks, as in 0,5, and not separators, as in 0,4,8."""
        data = [line for line in lines if re.match(r"[+-]?[\d,]", line)]
        words = [word for line in data for word in line.split()]
        if not words or any("." in word or word.count(",") > 1 or word.endswith(",") for word in words):
            return False
        pairs = [word.split(",") for word in words]
        if len(words) == len(data) and all(len(pair) == 2 for pair in pairs):
            header, wholes = [line for line in lines if not re.match(r"[+-]?[\d,]", line)], [pair[0] for pair in pairs]
            has_two_names = header and re.fullmatch(r"[^,]+,[^, ][^,]*", header[-1])
            has_totals = not wholes[-1] and counts_up(wholes[:-1])
            if has_two_names or has_totals or (not self._heading and set(wholes) != {"0"}):
                return False
            if not self._heading or (counts_up(wholes) and len({pair[1] for pair in pairs}) > 1 and len(pairs) > 2):
                if len({len(pair[1]) for pair in pairs}) == 1 and len(pairs[0][1]) > 2:  # 0,000 1,006 2,011
                    return True
                raise InputError(
                    f"{self.source}: {words[-1]!r} could be one number with a decimal comma, or two numbers. "
                    "Use decimal points, or separate the columns by semicolons."
                )
        return True


def counts_up(cells: list[str]) -> bool:
    """Whether a column numbers its rows, from 0 or from 1."""
    return any(cells == [str(first + i) for i in range(len(cells))] for first in (0, 1))

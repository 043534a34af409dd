"""Named columns of text, and the numbers in them, with decimal commas and grouped thousands."""

import math
import re
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import groupby
from pathlib import Path

import numpy as np

from sunherd_core.arrays import Floats, Ints
from sunherd_core.errors import InputError

_MOST_EXTRA_ROWS = 3
_FOOTER = re.compile(r"(grand )?(total|sum|average|mean|gesamt)\w*\W*", re.IGNORECASE)
_DATE = re.compile(r"\d[-/]\d|\d:\d|\d\.\d\d?\.\d")
_MISSING = {"", "na", "n/a", "nan", "null", "none", "#n/a", "-", "--", "---", "unavailable", "unknown"}
_AMBIGUOUS_COMMA = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_NUMBER_SPELLINGS = str.maketrans({"\u2212": "-", "\u00a0": "", "\u202f": "", " ": "", "'": "", "\u2019": "", "_": "?"})


def column_name(heading: str) -> str:
    """`Load (kWh)` and `load_kwh` are the same column."""
    return re.sub(r"[\W_]+", "_", heading.strip().lower()).strip("_")


@dataclass(frozen=True)
class Table:
    path: Path
    separator: str
    lines: list[int]
    columns: dict[str, list[str]]
    units: dict[str, str] = field(default_factory=dict)
    """What the rows under the headings say of each column."""

    def fault(self, row: int, cause: str) -> InputError:
        return InputError(cause, self.path, self.lines[row])

    @property
    def rows(self) -> Ints:
        return np.arange(len(self.lines))

    def only(self, rows: Ints) -> "Table":
        columns = {name: [cells[row] for row in rows] for name, cells in self.columns.items()}
        return replace(self, lines=[self.lines[row] for row in rows], columns=columns)

    def body(self) -> "Table":
        """Of a table of readings: without the rows of units above them, and of totals below."""
        first, end = 0, len(self.lines)

        def cells(row: int) -> list[str]:
            return [column[row] for column in self.columns.values() if column[row]]

        while first < min(_MOST_EXTRA_ROWS, end - 1) and not any(
            re.match(r"[+-]?[\d.]", each) for each in cells(first)
        ):
            first += 1
        while end > max(len(self.lines) - _MOST_EXTRA_ROWS, first + 1) and _is_footer(cells(end - 1)):
            end -= 1
        units = {name: column_name(" ".join(column[:first])) for name, column in self.columns.items()}
        return self if (first, end) == (0, len(self.lines)) else replace(self.only(self.rows[first:end]), units=units)

    def rows_by(self, column: str | None, default: str = "") -> dict[str, Ints]:
        """The rows for each value of a column. Without that column, all rows have the `default`."""
        if column not in self.columns:
            return {default: self.rows}
        rows: dict[str, list[int]] = {}
        end = 0
        for value, run in groupby(self.columns[column]):
            rows.setdefault(value, []).extend(range(end, end := end + len(list(run))))
        if "" in rows:
            raise self.fault(rows[""][0], f"the {column} is empty")
        return {value: np.array(own) for value, own in rows.items()}

    def numbers(self, name: str) -> Floats:
        """A column's values, with NaN for the cells that are empty or marked as missing."""
        cells = self.columns[name]
        joined = "\n".join(cells)
        decimal_comma = ("," in joined or self.separator != ",") and self._has_decimal_comma(name, cells)
        if "_" not in joined and not (decimal_comma and "." in joined) and joined.count("\n") < len(cells):
            with suppress(ValueError):
                pointed = joined.replace(",", ".").split("\n") if decimal_comma else cells
                if not np.isinf(plain := np.array([float(cell or "nan") for cell in pointed])).any():
                    return plain
        distinct = dict.fromkeys(cells)
        values = {}
        for cell in distinct:
            try:
                values[cell] = _parse_number(cell, decimal_comma)
            except ValueError:
                raise self.fault(cells.index(cell), f"{name} is {cell[:40]!r}, which is not a number") from None
        return np.array([values[cell] for cell in cells], dtype=float)

    def _has_decimal_comma(self, name: str, cells: Collection[str]) -> bool:
        with_comma = [cell for cell in cells if "," in cell]
        if not with_comma:
            return self.separator != "," and _marks_thousands(".", cells)
        if _marks_thousands(",", cells):
            return False
        if any(
            cell.rfind(",") > cell.rfind(".") and cell.count(",") == 1 and not _AMBIGUOUS_COMMA.fullmatch(cell)
            for cell in with_comma
        ):
            return True
        if any("." in cell for cell in cells):
            return False
        if self.separator == ";":
            return True
        cause = (
            f"{name} is {with_comma[0]!r}, whose comma may mark decimals or thousands; write it with a decimal point"
        )
        raise self.fault(self.columns[name].index(with_comma[0]), cause)


def _is_footer(cells: list[str]) -> bool:
    """A site may be named Total, but its rows have a date."""
    return bool(cells and _FOOTER.fullmatch(cells[0]) and not any(_DATE.search(cell) for cell in cells))


def _marks_thousands(mark: str, cells: Collection[str]) -> bool:
    """1.234 among whole numbers in the hundreds, with no fraction anywhere, is over a thousand."""
    grouped = re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+")
    if not all(grouped.fullmatch(cell) for cell in cells if "." in cell or "," in cell):
        return False
    return any(mark in cell for cell in cells) and any(len(cell) == 3 and cell.isdigit() for cell in cells)


def _parse_number(cell: str, decimal_comma: bool) -> float:
    if cell.lower() in _MISSING:
        return math.nan
    point, group = (",", ".") if decimal_comma else (".", ",")
    text = cell.translate(_NUMBER_SPELLINGS)
    whole, _, fraction = text.partition(point)
    if group in text and (group in fraction or not re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}(\{group}\d{{3}})+", whole)):
        raise ValueError(cell)
    value = float(text.replace(group, "").replace(point, "."))
    if not math.isfinite(value):
        raise ValueError(cell)
    return value

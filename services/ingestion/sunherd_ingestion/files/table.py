"""Delimited text as spreadsheets and portals save it: any separator, title rows, empty rows, decimal commas."""

import csv
import io
import math
import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from sunherd_core.arrays import Floats
from sunherd_core.errors import InputError
from sunherd_core.textfile import read_text

LIMIT_MB = 500
MAX_TITLE_ROWS = 50
MAX_COLUMNS = 500
_SEPARATORS = ",;\t|"
_MISSING = {"", "na", "n/a", "nan", "null", "none", "#n/a", "-", "--"}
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

    def fault(self, row: int, cause: str) -> InputError:
        return InputError(cause, self.path, self.lines[row])

    def numbers(self, name: str) -> Floats:
        """A column's values, with NaN for the cells that are empty or marked as missing."""
        cells = self.columns[name]
        distinct = dict.fromkeys(cells)
        decimal_comma = self._has_decimal_comma(name, distinct)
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


def read_table(path: Path, is_header: Callable[[set[str]], bool], expected: str) -> Table:
    return parse_table(read_text(path, LIMIT_MB), path, is_header, expected)


def parse_table(text: str, path: Path, is_header: Callable[[set[str]], bool], expected: str) -> Table:
    """The table under the first row that `is_header` accepts. `expected` describes that row for the error."""
    for separator in _SEPARATORS:
        rows = _rows(text, separator, path)
        try:
            headers = (
                row for row in islice(rows, MAX_TITLE_ROWS) if is_header(set(map(column_name, row[1][:MAX_COLUMNS])))
            )
            line, header = next(headers, (0, []))
        except InputError:  # Quotes make no sense under the wrong separator.
            continue
        if header:
            return _collect(rows, header, line, separator, path)
    first = text.lstrip().partition("\n")[0]
    raise InputError(f"found no header with {expected}; the first row is {first[:80]!r}", path, 1)


def _rows(text: str, separator: str, path: Path) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            if any(cells):
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"not valid CSV ({error}); look for an unclosed quote", path, reader.line_num) from None


def _collect(rows: Iterator[tuple[int, list[str]]], header: list[str], line: int, separator: str, path: Path) -> Table:
    if len(header) > MAX_COLUMNS:
        raise InputError(f"has more than {MAX_COLUMNS} columns", path, line)
    names = [column_name(cell) for cell in header]
    if repeated := [name for name in names if name and names.count(name) > 1]:
        raise InputError(f"has two columns named {repeated[0]}", path, line)
    width, lines = len(names), []
    columns: list[list[str]] = [[] for _ in names]
    shared: dict[str, str] = {}  # Sites and stamps repeat, and one copy of each saves most of the memory.
    for line, cells in rows:
        if len(cells) != width:
            if cells[0].startswith("#"):
                continue
            if any(cells[width:]):
                raise InputError(f"has {len(cells)} values under {width} headings", path, line)
            cells += [""] * (width - len(cells))
        if cells[0] == header[0] and cells[:width] == header:
            continue  # Files joined end to end repeat their header.
        lines.append(line)
        for column, cell in zip(columns, cells, strict=False):
            column.append(shared.setdefault(cell, cell))
    if not lines:
        raise InputError("has a header but no rows", path)
    return Table(path, separator, lines, {name: cells for name, cells in zip(names, columns, strict=True) if name})

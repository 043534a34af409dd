"""Delimited text as spreadsheets and portals save it: any separator, title rows, empty rows, decimal commas."""

import csv
import io
import math
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import groupby, islice, repeat
from pathlib import Path

import numpy as np

from sunherd_core.arrays import Floats, Ints
from sunherd_core.errors import InputError
from sunherd_ingestion.files.documents import MAX_COLUMNS, Document, read_documents

MAX_TITLE_ROWS = 50
_ROWS_AT_ONCE = 500
_MOST_EXTRA_ROWS = 3
_FOOTER = re.compile(r"(grand )?(total|sum|average|mean|gesamt)\w*\W*", re.IGNORECASE)
_DATE = re.compile(r"\d[-/]\d|\d:\d|\d\.\d\d?\.\d")
SEPARATORS = ",;\t|"
_MISSING = {"", "na", "n/a", "nan", "null", "none", "#n/a", "-", "--", "---", "unavailable", "unknown"}
_AMBIGUOUS_COMMA = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_NUMBER_SPELLINGS = str.maketrans({"\u2212": "-", "\u00a0": "", "\u202f": "", " ": "", "'": "", "\u2019": "", "_": "?"})


class NoHeaderError(InputError):
    """The text is not the table that was looked for."""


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


def read_table(path: Path, is_header: Callable[[set[str]], bool], expected: str) -> Table:
    return find_table(read_documents(path), is_header, expected)


def find_table(documents: Sequence[Document], is_header: Callable[[set[str]], bool], expected: str) -> Table:
    """The one sheet or member that has the table."""
    tables, misses = [], []
    for document in documents:
        try:
            tables.append(parse_table(document, is_header, expected))
        except NoHeaderError as miss:
            misses.append(miss)
    if len(tables) > 1:
        raise InputError(f"is a second table beside {tables[0].path.name}; give one at a time", tables[1].path)
    if not tables:
        raise misses[0]
    return tables[0]


def parse_table(document: Document, is_header: Callable[[set[str]], bool], expected: str) -> Table:
    """The table under the first row that `is_header` accepts. `expected` describes that row for the error."""
    for separator in SEPARATORS:
        rows = split_rows(document, separator)
        try:
            headers = (
                row for row in islice(rows, MAX_TITLE_ROWS) if is_header(set(map(column_name, row[1][:MAX_COLUMNS])))
            )
            line, header = next(headers, (0, []))
        except InputError:  # Quotes make no sense under the wrong separator.
            continue
        if header:
            return _collect(rows, [cell.strip() for cell in header], line, separator, document)
    first = document.text.lstrip().partition("\n")[0]
    raise NoHeaderError(f"found no header with {expected}; the first row is {first[:80]!r}", document.path, 1)


def split_rows(document: Document, separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each row that is not blank, with its line."""
    reader = csv.reader(io.StringIO(document.text), delimiter=separator, skipinitialspace=True)
    try:
        for row in reader:
            if "".join(row).strip():
                yield reader.line_num, row
    except csv.Error as error:
        cause = f"not valid CSV ({error}); look for an unclosed quote"
        raise InputError(cause, document.path, reader.line_num) from None


def _collect(
    rows: Iterator[tuple[int, list[str]]], header: list[str], line: int, separator: str, document: Document
) -> Table:
    path, names = document.path, [column_name(cell) for cell in header[: MAX_COLUMNS + 1]]
    if len(header) > MAX_COLUMNS:
        raise InputError(f"has more than {MAX_COLUMNS} columns", path, line)
    if repeated := [name for name in names if name and names.count(name) > 1]:
        raise InputError(f"has two columns named {repeated[0]}", path, line)
    if columns := _split_if_tidy(document.text, line, header, separator):
        lines = list(range(line + 1, line + 1 + len(columns[0])))
    else:
        lines, columns = [], [[] for _ in names]
        body = _of_equal_width(rows, header, path, lines)
        while batch := list(islice(body, _ROWS_AT_ONCE)):
            for column, cells in zip(columns, zip(*batch, strict=False), strict=False):
                column += _compact(cells)
    if not lines:
        raise InputError("has a header but no rows", path)
    return Table(path, separator, lines, {name: cells for name, cells in zip(names, columns, strict=True) if name})


def _split_if_tidy(text: str, skipped: int, header: list[str], separator: str) -> list[list[str]] | None:
    """Most files have no quote, and a whole row on every line. Those are split many times faster."""
    body = "".join(text.split("\n", skipped)[skipped:]).rstrip("\n")
    if '"' in body:
        return None
    lines, width = body.split("\n"), len(header)
    if set(map(str.count, lines, repeat(separator))) != {width - 1}:
        return None
    columns: list[list[str]] = [[] for _ in header]
    for first in range(0, len(lines), _ROWS_AT_ONCE):
        cells = separator.join(lines[first : first + _ROWS_AT_ONCE]).split(separator)
        for index, column in enumerate(columns):
            column += _compact(cells[index::width])
    return None if "" in columns[0] or header[0] in columns[0] else columns


def _compact(padded: Sequence[str]) -> list[str]:
    """A site's name repeats, and one copy of it saves much memory."""
    return [padded[0].strip()] * len(padded) if padded.count(padded[0]) == len(padded) else list(map(str.strip, padded))


def _of_equal_width(
    rows: Iterator[tuple[int, list[str]]], header: list[str], path: Path, lines: list[int]
) -> Iterator[list[str]]:
    width = len(header)
    for line, cells in rows:
        if len(cells) != width:
            if cells[0].startswith("#"):
                continue
            if "".join(cells[width:]).strip():
                raise InputError(f"has {len(cells)} values under {width} headings", path, line)
            cells += [""] * (width - len(cells))
        if cells[0].rstrip() == header[0] and [cell.strip() for cell in cells[:width]] == header:
            continue  # Files joined end to end repeat their header.
        lines.append(line)
        yield cells

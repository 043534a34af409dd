"""Delimited text as spreadsheets and portals save it: any separator, title rows, empty rows, repeated headers."""

import csv
import io
from collections.abc import Callable, Iterator, Sequence
from itertools import islice, repeat
from pathlib import Path

from sunherd_core.errors import InputError
from sunherd_ingestion.files.documents import MAX_COLUMNS, Document, read_documents
from sunherd_ingestion.files.table import Table, column_name

MAX_TITLE_ROWS = 50
_ROWS_AT_ONCE = 500
SEPARATORS = ",;\t|"


class NoHeaderError(InputError):
    """The text is not the table that was looked for."""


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

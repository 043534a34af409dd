"""The text inside a file: itself, each sheet of a workbook, or each member of an archive."""

import csv
import datetime as dt
import gzip
import io
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from sunherd_core.errors import InputError
from sunherd_core.textfile import MEGABYTE, decode, read_bytes

LIMIT_MB = 500
MAX_MEMBERS = 1000
MAX_COLUMNS = 500
_MAX_SHEET_ROWS = 2**20
_MAX_NESTING = 2
_TEXT_SUFFIXES = ("", ".csv", ".tsv", ".txt", ".dat", ".json", ".nem12", ".xlsx", ".zip", ".gz")


class Document(NamedTuple):
    path: Path
    """For messages. A member or a sheet goes by the file's path with its own name after it."""
    text: str


def read_documents(path: Path, limit_mb: int = LIMIT_MB) -> list[Document]:
    return unpack(read_bytes(path, limit_mb), path, limit_mb)


def unpack(content: bytes, path: Path, limit_mb: int = LIMIT_MB) -> list[Document]:
    try:
        documents = list(_Unpacker(limit_mb).documents(content, path, 0))
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, NotImplementedError) as error:
        raise InputError(f"is a damaged archive: {error}", path) from None
    if not documents:
        raise InputError("holds no table", path)
    return documents


class _Unpacker:
    """The limit holds for all that is unpacked, however it is nested."""

    def __init__(self, limit_mb: int) -> None:
        self._limit_mb, self._left = limit_mb, limit_mb * MEGABYTE

    def _spend(self, size: int, path: Path) -> None:
        self._left -= size
        if self._left < 0:
            raise InputError(f"unpacks to more than the limit of {self._limit_mb} MB", path)

    def documents(self, content: bytes, path: Path, depth: int) -> Iterator[Document]:
        if content.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError("is an old or a locked Excel workbook; save it as .xlsx or CSV", path)
        if not content.startswith((b"PK\x03\x04", b"PK\x05\x06", b"\x1f\x8b")):
            yield Document(path, decode(content, path))
        elif depth > _MAX_NESTING:
            raise InputError(f"is an archive nested more than {_MAX_NESTING} deep", path)
        elif content.startswith(b"PK"):
            yield from self._members(content, path, depth)
        else:
            inner = gzip.GzipFile(fileobj=io.BytesIO(content)).read(self._left + 1)
            self._spend(len(inner), path)
            yield from self.documents(inner, path, depth + 1)

    def _members(self, content: bytes, path: Path, depth: int) -> Iterator[Document]:
        archive = zipfile.ZipFile(io.BytesIO(content))
        members = [each for each in archive.infolist() if each.file_size]
        if len(members) > MAX_MEMBERS:
            raise InputError(f"holds more than {MAX_MEMBERS:,} files", path)
        if any(each.flag_bits & 1 for each in members):
            raise InputError("is locked with a password; unzip it first", path)
        self._spend(sum(each.file_size for each in members), path)
        if "xl/workbook.xml" in archive.namelist():
            yield from self._sheets(content, path)
            return
        if "content.xml" in archive.namelist():
            raise InputError("is an OpenDocument file; save it as .xlsx or CSV", path)
        names = {each: PurePosixPath(each.filename) for each in members}
        visible = [each for each in members if not names[each].name.startswith(".")]
        for member in [each for each in visible if names[each].suffix.lower() in _TEXT_SUFFIXES] or visible:
            yield from self.documents(archive.read(member), path / names[member].name, depth + 1)

    def _sheets(self, content: bytes, path: Path) -> Iterator[Document]:
        import openpyxl

        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)  # About styles, which are not read.
                sheets = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True).worksheets
                texts = {sheet.title: self._as_csv(sheet, path) for sheet in sheets}
        except InputError:
            raise
        except Exception as error:  # openpyxl lets whatever its parsers raise pass through.
            raise InputError(f"is a damaged workbook: {error}", path) from None
        filled = {title: text for title, text in texts.items() if text.strip()}
        yield from (Document(path / title if len(filled) > 1 else path, text) for title, text in filled.items())

    def _as_csv(self, sheet: Any, path: Path) -> str:
        """A line for each row, so that a message's line is the sheet's row."""
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        sheet.reset_dimensions()
        for number, row in enumerate(sheet.iter_rows(values_only=True)):
            if number >= _MAX_SHEET_ROWS:
                raise InputError(f"has more than {_MAX_SHEET_ROWS:,} rows", path)
            if any(cell is not None for cell in row[MAX_COLUMNS:]):
                raise InputError(f"has more than {MAX_COLUMNS} columns", path, number + 1)
            self._spend(writer.writerow(map(_cell_text, row[:MAX_COLUMNS])), path)
        return text.getvalue()


def _cell_text(cell: object) -> str:
    if isinstance(cell, dt.datetime):  # Stored as a fraction of a day, so a hair off the second.
        return (cell + dt.timedelta(seconds=0.5)).isoformat(" ", "seconds")
    if isinstance(cell, dt.timedelta):
        minutes = round(cell.total_seconds() / 60)
        return f"{minutes // 60}:{minutes % 60:02}"
    return "" if cell is None else str(cell).replace("\n", " ")

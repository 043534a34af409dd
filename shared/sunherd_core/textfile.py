"""The one place that turns a user's file into text or JSON."""

import codecs
import json
import re
from pathlib import Path
from typing import Any

from sunherd_core.errors import InputError

MEGABYTE = 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Western words seldom hold three accents in a row, or the pairs that UTF-8 makes. Better refuse than garble a name.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|[\xc2\xc3][\x80-\x9f\xa1-\xbf]|[\x81\x83][\x40-\xff][\x81\x83]")
_BINARY_KINDS = {b"PK\x03\x04": "a zip archive or a workbook", b"\x1f\x8b": "gzip data", b"%PDF": "a PDF"}


def read_bytes(path: Path, limit_mb: int) -> bytes:
    try:
        with path.open("rb") as file:
            too_large = path.stat().st_size > limit_mb * MEGABYTE
            content = b"" if too_large else file.read(limit_mb * MEGABYTE + 1)  # A pipe has no size.
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", path) from None
    if too_large or len(content) > limit_mb * MEGABYTE:
        raise InputError(f"is larger than the limit of {limit_mb} MB", path)
    return content


def read_text(path: Path, limit_mb: int) -> str:
    """UTF-8, UTF-16, UTF-32 or Windows-1252, with any line ending."""
    return decode(read_bytes(path, limit_mb), path)


def decode(content: bytes, path: Path) -> str:
    for signature, kind in _BINARY_KINDS.items():
        if content.startswith(signature):
            raise InputError(f"is {kind}, not text", path)
    try:
        text = content.decode(_encoding_of(content))
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError("is not in UTF-8, UTF-16 or Windows-1252; save it as UTF-8", path, line) from None
    text = text.replace("\ufeff", "").rstrip("\x1a\x00")
    if "\x00" in text:
        raise InputError("is binary, not text", path)
    if not text.strip():
        raise InputError("is empty", path)
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _encoding_of(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:200]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[0::2], "utf-16-be")):
        if zeros.count(0) > len(zeros) * 0.8:
            return encoding
    try:
        content.decode("utf-8")
    except UnicodeDecodeError:
        return "utf-8" if _NOT_WESTERN.search(content) else "cp1252"
    return "utf-8"


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for name, value in pairs:
        if fields.setdefault(name, value) != value:
            raise InputError(f"{name!r} is given twice, with different values")
    return fields


def json_values(text: str, path: Path) -> list[tuple[int, Any]]:
    """Each JSON value in a file's text, with the line on which it starts."""
    decoder = json.JSONDecoder(object_pairs_hook=_without_repeats)
    values: list[tuple[int, Any]] = []
    position, line = 0, 1
    while True:
        while position < len(text) and text[position].isspace():
            line += text[position] == "\n"
            position += 1
        if position == len(text):
            return values
        try:
            value, end = decoder.raw_decode(text, position)
        except json.JSONDecodeError as error:
            raise InputError(f"not valid JSON: {error.msg} at column {error.colno}", path, error.lineno) from None
        except RecursionError:
            raise InputError("the JSON is nested too deeply", path, line) from None
        except ValueError as error:
            raise InputError(str(error), path, line) from None
        values.append((line, value))
        line += text.count("\n", position, end)
        position = end


def parse_json(text: str, path: Path) -> Any:
    values = json_values(text, path)
    if len(values) > 1:
        raise InputError("expected one JSON value, but a second starts here", path, values[1][0])
    return values[0][1]

"""Writing files that are whole or absent, and whose text stays text in a spreadsheet."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from sunherd_core.errors import InputError


def csv_cell(text: str) -> str:
    if text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r")):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if any(mark in text for mark in ',";\t\r\n') else text


@contextmanager
def replacing(path: Path, inputs: Iterable[Path | None] = (), private: bool = False) -> Iterator[TextIO]:
    """Write beside `path`, and take its place only on success. A pipe or a device is written directly."""
    if path.is_dir():
        raise InputError("cannot be written: it is a folder", path)
    if path.is_file() and any(each and path.samefile(each) for each in inputs):
        raise InputError("is one of the input files, and will not be overwritten", path)
    direct = path.exists() and not path.is_file()
    final = path if direct else path.resolve()
    draft = final if direct else final.with_name(f".{final.name}.{os.getpid()}.part")
    try:
        if private and not direct:
            draft.touch(0o600)
        file = draft.open("w", encoding="utf-8", newline="")
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror}", path) from None
    try:
        with file:
            yield file
        if not direct:
            draft.replace(final)
    finally:
        if not direct:
            draft.unlink(missing_ok=True)

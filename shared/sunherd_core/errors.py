"""Errors whose message is meant for the user."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

_MOST_FAULTS_SHOWN = 5


class InputError(ValueError):
    """Bad input. The message names the cause, and the file and line where there are any."""

    def __init__(self, cause: str, path: Path | None = None, line: int | None = None) -> None:
        place = "" if path is None else f"{path}: " if line is None else f"{path}, line {line}: "
        super().__init__(place + cause)


class NotFoundError(InputError):
    """The input names something that does not exist."""


class ConflictError(InputError):
    """The input clashes with what is stored."""


def describe_faults(faults: Iterable[Mapping[str, Any]]) -> str:
    """Pydantic's list of faults as one line."""
    lines = []
    for fault in faults:
        field = ".".join(str(part) for part in fault["loc"])
        cause = str(fault["msg"]).removeprefix("Value error, ")
        lines.append(f"{field}: {cause}" if field else cause)
    hidden = len(lines) - _MOST_FAULTS_SHOWN
    return "; ".join(lines[:_MOST_FAULTS_SHOWN]) + (f"; and {hidden} more" if hidden > 0 else "")

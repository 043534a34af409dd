"""Options and output that several commands share."""

import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

import typer

_HOME = "A single home, or the default for all"

HistoryFile = Annotated[Path, typer.Argument(metavar="HISTORY", help="CSV with site,start,load_kwh,pv_kwh")]
SitesFile = Annotated[Path | None, typer.Option(help="CSV with site,timezone,holidays,latitude,longitude")]
WeatherFile = Annotated[Path | None, typer.Option(help="CSV with site,start and weather columns")]
Timezone = Annotated[str | None, typer.Option(help="Such as Australia/Sydney", rich_help_panel=_HOME)]
Holidays = Annotated[str | None, typer.Option(help="A region, such as AU-NSW", rich_help_panel=_HOME)]
Degrees = Annotated[float | None, typer.Option(rich_help_panel=_HOME)]
Host = Annotated[str, typer.Option(help="The address to listen on")]
Port = Annotated[int, typer.Option(min=0, max=65535, help="0 for any that is free")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON instead of tables")]


def listed(values: Iterable[str] | None) -> list[str]:
    """An option that may be repeated, or hold a list with commas."""
    return [part.strip() for value in values or () for part in value.split(",") if part.strip()]


def warn(notes: Iterable[str]) -> None:
    for note in notes:
        print(f"note: {note}", file=sys.stderr)

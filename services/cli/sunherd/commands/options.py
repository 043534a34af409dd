"""Options and output that several commands share."""

import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

import typer

from sunherd_core.errors import InputError

READING = "A file that does not speak for itself"
_HOME = "A single home, or the default for all"

HistoryFile = Annotated[
    Path, typer.Argument(metavar="HISTORY", help="CSV with site,start,load_kwh,pv_kwh, or a meter's or portal's file")
]
SitesFile = Annotated[Path | None, typer.Option(help="CSV with site,timezone,holidays,latitude,longitude")]
WeatherFile = Annotated[Path | None, typer.Option(help="CSV with site,start and weather columns")]
Timezone = Annotated[str | None, typer.Option(help="Such as Australia/Sydney", rich_help_panel=_HOME)]
Holidays = Annotated[str | None, typer.Option(help="A region, such as AU-NSW", rich_help_panel=_HOME)]
Degrees = Annotated[float | None, typer.Option(rich_help_panel=_HOME)]
Host = Annotated[str, typer.Option(help="The address to listen on")]
Port = Annotated[int, typer.Option(min=0, max=65535, help="0 for any that is free")]
Tariffs = Annotated[list[str], typer.Option(help="Built-in names or files, with commas between")]
Prices = Annotated[list[str] | None, typer.Option(metavar="SERIES=FILE", help="Market prices; a file or a folder")]
Jobs = Annotated[int | None, typer.Option(min=1, help="Processes", show_default="one for each core")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON instead of tables")]


def listed(values: Iterable[str] | None) -> list[str]:
    """An option that may be repeated, or hold a list with commas."""
    return [part.strip() for value in values or () for part in value.split(",") if part.strip()]


def tariff_sources(values: Iterable[str]) -> list[str]:
    """A file's name may hold a comma."""
    return [source for value in values for source in ([value] if Path(value[:255]).is_file() else listed([value]))]


def price_files(options: Iterable[str] | None) -> list[tuple[str, Path]]:
    pairs = [option.partition("=") for option in options or ()]
    if wrong := ["".join(pair) for pair in pairs if not all(pair)]:
        raise InputError(f"--prices is {wrong[0]!r}; write it as SERIES=FILE, with the series that the tariff names")
    return [(series, Path(file)) for series, _, file in pairs]


def warn(notes: Iterable[str]) -> None:
    for note in notes:
        print(f"note: {note}", file=sys.stderr)

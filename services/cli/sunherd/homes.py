"""Joins a history with its sites and weather files."""

from dataclasses import replace
from pathlib import Path

from sunherd_core.errors import InputError
from sunherd_core.site import Place
from sunherd_ingestion.files.documents import read_documents
from sunherd_ingestion.files.sites import read_places
from sunherd_ingestion.files.weather import EVERY_SITE, read_weather
from sunherd_ingestion.meters.hints import Hints
from sunherd_ingestion.meters.recognition import Homes, read_meter_file

_MOST_NAMED = 5


def read_homes(
    history: Path,
    sites: Path | None = None,
    weather: Path | None = None,
    place: Place | None = None,
    hints: Hints | None = None,
    finest: bool = False,
) -> Homes:
    """`place` fills in whatever the sites file does not say. `finest` keeps steps of under five minutes."""
    listed, default = read_places(sites) if sites else {}, (place or Place()).model_dump()

    def place_of(site: str) -> Place:
        return Place.parse(default | (listed[site].model_dump(exclude_none=True) if site in listed else {}))

    read = read_meter_file(history, read_documents(history), place_of, hints)
    histories, notes = [each if finest else each.on_tariff_steps() for each in read.histories], read.notes
    if sites and (absent := [each.site for each in histories if each.site not in listed]):
        notes.append(f"{sites} has no row for {_some(absent)}.")
    if weather:
        by_site = read_weather(weather, place_of, hints.date_order if hints else None)
        histories = [replace(each, weather=by_site.get(each.site, by_site.get(EVERY_SITE))) for each in histories]
        absent = [each.site for each in histories if each.weather is None]
        if len(absent) == len(histories):
            raise InputError(f"has weather for {_some(list(by_site))}, but the history has {_some(absent)}", weather)
        if absent:
            notes.append(f"{weather} has no weather for {_some(absent)}, so history and the calendar stand in.")
    return Homes(histories, notes)


def _some(sites: list[str]) -> str:
    hidden = len(sites) - _MOST_NAMED
    return ", ".join(sites[:_MOST_NAMED]) + (f" and {hidden} more" if hidden > 0 else "")

"""Joins a history with its sites and weather files."""

from dataclasses import dataclass, field, replace
from pathlib import Path

from sunherd_core.errors import InputError
from sunherd_core.history import History
from sunherd_core.site import Place
from sunherd_ingestion.files.history import read_histories
from sunherd_ingestion.files.sites import read_places
from sunherd_ingestion.files.weather import EVERY_SITE, read_weather

_MOST_NAMED = 5


@dataclass(frozen=True)
class Homes:
    histories: list[History]
    notes: list[str] = field(default_factory=list)


def read_homes(
    history: Path, sites: Path | None = None, weather: Path | None = None, place: Place | None = None
) -> Homes:
    """`place` fills in whatever the sites file does not say."""
    listed, default = read_places(sites) if sites else {}, (place or Place()).model_dump()

    def place_of(site: str) -> Place:
        return Place.parse(default | (listed[site].model_dump(exclude_none=True) if site in listed else {}))

    histories, notes = read_histories(history, place_of), []
    if sites and (absent := [each.site for each in histories if each.site not in listed]):
        notes.append(f"{sites} has no row for {_some(absent)}.")
    if weather:
        by_site = read_weather(weather, place_of)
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

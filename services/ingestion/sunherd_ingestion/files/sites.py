"""The sites file: each home's zone, holidays and place, and for an import its tariff and battery too."""

import math
import re
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

from sunherd_core.equipment import Battery, Grid
from sunherd_core.errors import InputError
from sunherd_core.site import Place, Site
from sunherd_ingestion.files.delimited import find_table, read_table
from sunherd_ingestion.files.documents import Document
from sunherd_ingestion.files.table import Table

_ALIASES = {"time_zone": "timezone", "tz": "timezone", "lat": "latitude", "lon": "longitude", "holiday": "holidays"}
_NUMERIC = ("itude", "_kwh", "_kw", "_efficiency", "_cost", "_minutes")


def read_places(path: Path) -> dict[str, Place]:
    table = read_table(path, lambda names: "site" in names, "a site column")
    places: dict[str, Place] = {}
    for row, site, fields in _rows(table, Place.model_fields):
        try:
            place = Place.parse(fields)
        except InputError as error:
            raise table.fault(row, str(error)) from None
        if places.setdefault(site, place) != place:
            raise table.fault(row, f"site {site} is listed twice, with different values")
    return places


def read_sites(documents: Sequence[Document]) -> list[Site]:
    """Columns are named as the fields of a site, its battery and its grid. A misspelt limit must not pass as none."""
    table = find_table(documents, lambda names: "site" in names, "a site column")
    parts = {"battery": Battery.model_fields.keys(), "grid": Grid.model_fields.keys()}
    known = {*Site.model_fields, *parts["battery"], *parts["grid"]} - {"id", *parts}
    if unknown := [name for name in table.columns if _ALIASES.get(name, name) not in {"site", *known}]:
        raise InputError(f"has a column {unknown[0]}; the columns are site, {', '.join(sorted(known))}", table.path)
    sites: dict[str, Site] = {}
    for row, name, fields in _rows(table, known):
        if "tags" in fields:
            fields["tags"] = re.findall(r"[^\s,;|]+", str(fields["tags"]))
        nested = {part: {field: fields.pop(field) for field in names & fields.keys()} for part, names in parts.items()}
        try:
            site = Site.parse({"id": name, **fields, **nested})
        except InputError as error:
            raise table.fault(row, str(error)) from None
        if sites.setdefault(name, site) != site:
            raise table.fault(row, f"site {name} is listed twice, with different values")
    return list(sites.values())


def _rows(table: Table, wanted: Collection[str]) -> Iterator[tuple[int, str, dict[str, object]]]:
    """Each row's number, its site, and those of the wanted fields that it fills in."""
    columns = {_ALIASES.get(name, name): name for name in table.columns if _ALIASES.get(name, name) in wanted}
    numbers = {field: table.numbers(name) for field, name in columns.items() if field.endswith(_NUMERIC)}
    words = {field: table.columns[name] for field, name in columns.items() if field not in numbers}
    for row, site in enumerate(table.columns["site"]):
        if not site:
            raise table.fault(row, "the site is empty")
        fields: dict[str, object] = {field: cells[row] for field, cells in words.items() if cells[row]}
        yield row, site, fields | {field: float(x[row]) for field, x in numbers.items() if not math.isnan(x[row])}

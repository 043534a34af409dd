"""The sites file: each home's zone, holidays and place."""

import math
from pathlib import Path

from sunherd_core.errors import InputError
from sunherd_core.site import Place
from sunherd_ingestion.files.table import read_table

_ALIASES = {"time_zone": "timezone", "tz": "timezone", "lat": "latitude", "lon": "longitude", "holiday": "holidays"}


def read_places(path: Path) -> dict[str, Place]:
    table = read_table(path, lambda names: "site" in names, "a site column")
    columns = {_ALIASES.get(name, name): name for name in table.columns}
    words = {field: table.columns[columns[field]] for field in ("timezone", "holidays") if field in columns}
    numbers = {field: table.numbers(columns[field]) for field in ("latitude", "longitude") if field in columns}
    places: dict[str, Place] = {}
    for row, site in enumerate(table.columns["site"]):
        if not site:
            raise table.fault(row, "the site is empty")
        fields: dict[str, object] = {field: cells[row] for field, cells in words.items() if cells[row]}
        fields |= {field: float(values[row]) for field, values in numbers.items() if not math.isnan(values[row])}
        try:
            place = Place.parse(fields)
        except InputError as error:
            raise table.fault(row, str(error)) from None
        if places.setdefault(site, place) != place:
            raise table.fault(row, f"site {site} is listed twice, with different values")
    return places

"""The weather file: forecasts for each site, as they were known beforehand."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from sunherd_core.arrays import Floats
from sunherd_core.errors import InputError
from sunherd_core.history import Weather
from sunherd_core.site import Place
from sunherd_ingestion.files.delimited import read_table
from sunherd_ingestion.files.layout import lay_out
from sunherd_ingestion.files.stamps import DateOrder, read_stamps
from sunherd_ingestion.files.table import Table
from sunherd_ingestion.files.zones import instants_of

EVERY_SITE = ""
_KNOWN = ("ghi_w_m2", "temperature_c", "humidity_pct", "pressure_hpa", "wind_u_m_s", "wind_v_m_s", "cloud_pct")


def read_weather(
    path: Path, place_of: Callable[[str], Place] = lambda site: Place(), order: DateOrder | None = None
) -> dict[str, Weather]:
    """By site. A file with no site column holds for `EVERY_SITE`."""
    table = read_table(path, lambda names: "start" in names and len(names) > 1, "start and weather columns").body()
    columns = {name: values for name in table.columns if (values := _feature(table, name)) is not None}
    if not columns:
        raise InputError(f"has no numeric column, such as {', '.join(_KNOWN[:2])}", path)
    values = np.column_stack(list(columns.values()))
    stamps, weather = read_stamps(table, "start", order), {}
    for site, rows in table.rows_by("site", EVERY_SITE).items():
        instants = instants_of(table, stamps, rows, place_of(site).timezone)
        timeline, laid_out = lay_out(table, rows, instants, values[rows])
        weather[site] = Weather(timeline, dict(zip(columns, laid_out.T, strict=True)))
    return weather


def _feature(table: Table, name: str) -> Floats | None:
    """A column of words is a remark and is passed over, but a word among numbers is a mistake."""
    if name in ("site", "start"):
        return None
    try:
        values = table.numbers(name)
    except InputError:
        cells = [cell for cell in table.columns[name] if cell]
        if name in _KNOWN or sum(cell.lstrip("+-").replace(".", "", 1).isdigit() for cell in cells) > len(cells) / 2:
            raise
        return None
    if (huge := np.flatnonzero(np.abs(values) > 1e15)).size:
        raise table.fault(int(huge[0]), f"{name} is {values[huge[0]]:g}; leave a missing value empty")
    return None if np.isnan(values).all() else values

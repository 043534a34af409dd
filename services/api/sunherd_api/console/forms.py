"""What the console's forms need beyond the public routes: a tariff's week, and sites and tariffs from files."""

from pathlib import Path
from typing import Annotated, Any

import numpy as np
from fastapi import APIRouter, Query
from sqlalchemy import exists, select

from sunherd_api.calls import Operator, RawBody, Viewer
from sunherd_api.routes.sites import MAX_IMPORT, Enrolled, import_sites
from sunherd_api.routes.tariffs import put_tariff
from sunherd_api.turns import FILES
from sunherd_core.calendar import Calendar, weekday
from sunherd_core.errors import ConflictError, InputError
from sunherd_core.site import Timezone
from sunherd_core.spec import Name, Text
from sunherd_core.storage.market import load_series
from sunherd_core.storage.tables import tariffs
from sunherd_core.tariffs.model import Tariff
from sunherd_core.tariffs.prices import prices_on
from sunherd_core.tariffs.series import MissingPricesError
from sunherd_core.textfile import decode
from sunherd_core.timeline import DAY, HOUR, Timeline, to_iso
from sunherd_ingestion.files.documents import unpack
from sunherd_ingestion.files.sites import read_sites
from sunherd_ingestion.files.tariff import parse_tariff_file
from sunherd_ingestion.tariffs.cdr import ImportedTariff
from sunherd_studies.uploads import UNPACKED_LIMIT_MB

router = APIRouter()

_STEP = HOUR // 2
_FileName = Annotated[Text, Query(min_length=1)]


@router.post("/week")
def show_week(call: Viewer, tariff: Tariff, timezone: Timezone = "UTC") -> dict[str, Any]:
    """This week's prices by day and half hour, on the zone's clock. It stores nothing."""
    calendar = Calendar(timezone)
    [today] = calendar.local(np.array([call.now])) // DAY * DAY
    monday = int(today - weekday(today) * DAY)
    timeline = Timeline.covering(call.now // DAY * DAY - 8 * DAY, call.now + 8 * DAY, _STEP // 2)
    with call.reading() as connection:
        series = load_series(connection, tariff.series, timeline.start, timeline.end)
    try:
        prices = prices_on(tariff, calendar, timeline, series)
    except MissingPricesError as error:
        return {"missing": str(error)}
    cell = (calendar.local(timeline.starts) - monday) // _STEP
    inside, cells = (cell >= 0) & (cell < 7 * DAY // _STEP), np.arange(7 * DAY // _STEP)

    def by_day(price: Any) -> list[list[float]]:
        """The hour that a clock skips takes its neighbours' prices."""
        sums, counts = (np.bincount(cell[inside], weights, len(cells)) for weights in (price[inside], None))
        return (
            np.interp(cells, cells[counts > 0], sums[counts > 0] / counts[counts > 0]).round(5).reshape(7, -1).tolist()
        )

    return {"monday": to_iso(monday)[:10], "import": by_day(prices.import_price), "export": by_day(prices.export_price)}


@router.post("/sites")
def import_file(call: Operator, file_name: _FileName, content: RawBody) -> list[Enrolled]:
    with FILES.turn():
        sites = read_sites(unpack(content, Path(file_name), UNPACKED_LIMIT_MB))
    if len(sites) > MAX_IMPORT:
        raise InputError(f"the file has {len(sites):,} sites, and an import may hold {MAX_IMPORT:,}")
    return import_sites(call, sites)


@router.post("/tariffs")
def import_tariff(call: Operator, file_name: _FileName, content: RawBody, name: Name | None = None) -> ImportedTariff:
    path = Path(file_name)
    imported = parse_tariff_file(decode(content, path), path, name)
    with call.reading() as connection:
        if not name and connection.scalar(select(exists().where(tariffs.c.name == imported.tariff.name))):
            raise ConflictError(f"there is already a tariff {imported.tariff.name}; give that name to replace it")
    put_tariff(call, imported.tariff.name, imported.tariff)
    return imported

"""Amber's usage export: a row for each interval and channel."""

import numpy as np

from sunherd_ingestion.files.stamps import read_stamps
from sunherd_ingestion.files.table import Table, column_name
from sunherd_ingestion.files.zones import MARKET_TIME
from sunherd_ingestion.meters.columns import Rows
from sunherd_ingestion.meters.headings import Source
from sunherd_ingestion.meters.runs import Quantity, Reading, Run

HEADER = {"start_time", "channel_type", "usage"}
_CHANNELS: dict[str, Quantity] = {"general": "import", "controlledload": "import", "feedin": "export"}


def read(table: Table, reading: Reading) -> list[Run]:
    """Its other times are on the clock of whoever downloaded it, so the market's time is read where there is one."""
    in_market_time = "nem_time" in table.columns
    stamps = read_stamps(table, "nem_time" if in_market_time else "start_time", reading.hints.date_order)
    energy_kwh, runs = table.numbers("usage"), []
    identifiers = table.columns.get("channel_identifier") or [""] * len(table.lines)
    for kind, of_kind in table.rows_by("channel_type").items():
        if (quantity := _CHANNELS.get(column_name(kind).replace("_", ""))) is None:
            raise table.fault(of_kind[0], f"channel_type is {kind[:40]!r}, not general, controlledLoad or feedIn")
        for identifier in dict.fromkeys(identifiers[row] for row in of_kind):
            own = np.array([row for row in of_kind if identifiers[row] == identifier])
            zone = MARKET_TIME if in_market_time else None
            rows = Rows(table, stamps, own, reading.default_site, reading, in_market_time, zone)
            source = Source(f"{kind} {identifier}".strip(), quantity, reading.hints.unit or "kWh")
            runs += rows.runs(source, np.abs(energy_kwh) if quantity == "export" else energy_kwh)
    if all(run.quantity == "import" for run in runs):
        runs.append(runs[0]._replace(quantity="export", power_kw=0 * runs[0].power_kw))
    return runs

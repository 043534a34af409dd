"""Ausgrid's wide layout: a row for each customer, channel and day, and a column for each half hour's end."""

import re
from collections.abc import Collection

import numpy as np

from sunherd_core.arrays import Floats, Ints
from sunherd_core.errors import InputError
from sunherd_core.timeline import DAY, HOUR
from sunherd_ingestion.files.layout import lay_out
from sunherd_ingestion.files.stamps import parse_time, read_stamps
from sunherd_ingestion.files.table import Table
from sunherd_ingestion.files.zones import NEVER, candidates
from sunherd_ingestion.meters.columns import MAX_VALUE
from sunherd_ingestion.meters.runs import Quantity, Reading, Run

_HEADER = {"customer", "consumption_category", "date"}
_CHANNELS: dict[str, Quantity] = {"GC": "load", "CL": "load", "GG": "pv"}
_HALF_HOUR = HOUR // 2
_ZONE = "Australia/Sydney"
_TIME = re.compile(r"([01]?\d|2[0-3])_[03]0(_00)?|(0?\d|1[0-2])_[03]0(_00)?_[ap]m|24_00(_00)?")


def is_header(names: Collection[str]) -> bool:
    return _HEADER.issubset(names)


def read(table: Table, reading: Reading) -> list[Run]:
    by_end = {_end_of(name): name for name in table.columns if _TIME.fullmatch(name)}
    if len(by_end) != DAY // _HALF_HOUR:
        raise InputError(f"has {len(by_end)} columns of half hours, where Ausgrid's layout has 48", table.path)
    halves = [name for _, name in sorted(by_end.items())]
    energy_kwh = np.column_stack([table.numbers(name) for name in halves])
    if (wrong := np.argwhere((energy_kwh < 0) | (energy_kwh > MAX_VALUE))).size:
        raise table.fault(wrong[0, 0], f"holds {energy_kwh[tuple(wrong[0])]:g} kWh, which must be from 0 to a million")
    days = read_stamps(table, "date", reading.hints.date_order, usual="day-first").clock // DAY * DAY
    categories, runs = np.char.upper(table.columns["consumption_category"]), []
    if (unknown := np.flatnonzero(~np.isin(categories, list(_CHANNELS)))).size:
        raise table.fault(unknown[0], f"consumption_category is {str(categories[unknown[0]])[:40]!r}, not GC, CL or GG")
    for site, of_site in table.rows_by("customer").items():
        reading.zones[site] = _ZONE
        for category, quantity in _CHANNELS.items():
            if (rows := of_site[categories[of_site] == category]).size:
                zone = reading.hints.file_timezone or _ZONE
                cells, instants, power_kw = _in_time(days[rows], energy_kwh[rows], zone)
                timeline, laid_out = lay_out(table, rows[cells // len(halves)], instants, power_kw[:, None])
                runs.append(Run(site, quantity, category, timeline, laid_out[:, 0]))
    return runs


def _end_of(heading: str) -> int:
    return parse_time(re.sub(r"_(?=\d)", ":", heading).replace("_", " "))[0] or DAY


def _in_time(days: Ints, energy_kwh: Floats, zone: str) -> tuple[Ints, Ints, Floats]:
    """Every day has 48 cells: those of the skipped hour are void, and those of the repeated hour hold both."""
    first, last = candidates((days[:, None] + np.arange(0, DAY, _HALF_HOUR)).ravel(), zone)
    real, twice = np.flatnonzero(first != NEVER), np.flatnonzero(first != last)
    power_kw = energy_kwh.ravel() * HOUR / _HALF_HOUR
    power_kw[twice] /= 2
    cells = np.append(real, twice)
    return cells, np.append(first[real], last[twice]), power_kw[cells]

"""The job that fits each site's battery from its stored intervals: daily at first, and weekly once credible."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
from sqlalchemy import Connection, select

from sunherd_core.arrays import Floats
from sunherd_core.runtime import Runtime, contained
from sunherd_core.site import Site
from sunherd_core.storage.batteries import nameplate
from sunherd_core.storage.database import Record, replace_all, try_lock, write_rows
from sunherd_core.storage.fleet import sites_between
from sunherd_core.storage.series import BATTERY, INTERVALS, LOAD, PV, SOC, TEMPERATURES
from sunherd_core.storage.tables import batteries, health, sites
from sunherd_core.timeline import DAY, FINEST_STEP, HOUR, Timeline, floor_to, resample
from sunherd_ingestion.battery.fit import WEEK, credible_values, fit_battery, weeks_of
from sunherd_ingestion.battery.ratings import Week
from sunherd_ingestion.battery.record import BatteryRecord

LEARNING_DAYS = 28
_SITES_AT_ONCE = 100
_MOST_WEEKS = 520


def learn_batteries(runtime: Runtime) -> None:
    with runtime.engine.connect() as guard:
        if not try_lock(guard, "batteries"):
            return
        with runtime.engine.connect() as connection:
            firsts = sorted(connection.scalars(select((sites.c.id - 1) // _SITES_AT_ONCE).distinct()))
        for first in (index * _SITES_AT_ONCE + 1 for index in firsts):
            with runtime.engine.begin() as connection:
                _learn_some(connection, first, first + _SITES_AT_ONCE - 1, runtime.now())


def _learn_some(connection: Connection, first: int, last: int, now: int) -> None:
    known, reported = (
        {row.site: row for row in connection.execute(select(table).where(table.c.site.between(first, last)))}
        for table in (batteries, health)
    )
    due = {
        number: site
        for number, site in sites_between(connection, first, last)
        if not (row := known.get(number)) or row.due <= now or row.stated != nameplate(site.battery)
    }
    timeline = Timeline.covering(floor_to(now, HOUR) - LEARNING_DAYS * DAY, floor_to(now, HOUR), FINEST_STEP)
    coarse = Timeline.covering(timeline.start, timeline.end, TEMPERATURES.step)
    intervals = INTERVALS.read(connection, list(due), timeline)
    temperatures = TEMPERATURES.read(connection, list(due), coarse)
    rows = []
    for (number, site), values, temperature_c in zip(due.items(), intervals, temperatures, strict=True):
        with contained("batteries", site.id):
            record = _record(site, timeline, values.astype(float), resample(temperature_c[:, 0], coarse, timeline))
            rows.append((number, *_learned(site, record, known.get(number), reported.get(number))))
    write_rows(connection, batteries, batteries.c.keys(), rows, replace_all(batteries))


def _record(site: Site, timeline: Timeline, values: Floats, temperature_c: Floats) -> BatteryRecord:
    net_kw = values[:, LOAD] - values[:, PV]
    return BatteryRecord(
        timeline, values[:, BATTERY], values[:, SOC], net_kw, temperature_c.astype(np.float64), site.calendar
    )


def _learned(site: Site, record: BatteryRecord, row: Record | None, reported: Record | None) -> Sequence[Any]:
    stated, now, capacity_kwh = nameplate(site.battery), record.timeline.end, site.battery.capacity_kwh or 1
    same = row if row and row.stated == stated else None
    since = same.since if same else now if row else 0
    record = record.between(since, now)
    weeks = [Week(*week) for week in json.loads(same.weeks)] if same else []
    weeks += [week for week in weeks_of(record, capacity_kwh) if not weeks or week.at >= weeks[-1].at + WEEK]
    fit = fit_battery(record, capacity_kwh, weeks)
    state = (reported.health_pct / 100, reported.charge_in_percent) if reported else (1, False)
    learned = credible_values(fit, site.battery, *state)
    due = now + (DAY if fit.doubt else WEEK)
    return since, due, stated, json.dumps(learned), json.dumps(weeks[-_MOST_WEEKS:]), fit.model_dump_json()

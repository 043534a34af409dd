"""Rolls new readings up into five-minute intervals, and those into hours."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from sqlalchemy import Connection, select

from sunherd_core.arrays import Floats
from sunherd_core.runtime import Block, contained
from sunherd_core.settings import Settings
from sunherd_core.site import Site
from sunherd_core.storage.database import Record, among, write_rows
from sunherd_core.storage.fleet import lock_site, sites_between
from sunherd_core.storage.series import COVERED, FLAGS, HOURS, INTERVALS, LOAD, PV, SOC, TEMPERATURES, Quality
from sunherd_core.storage.tables import latest, readings
from sunherd_core.timeline import FINEST_STEP, HOUR, Timeline
from sunherd_ingestion.battery.health import follow_health, load_health, store_health
from sunherd_ingestion.cleaning import COUNTER_REACH, ENOUGH, believable_charge, make_intervals

_SITE_HOURS_AT_ONCE = 6000
_COLUMNS = readings.c.keys()
_ROLLED = (
    "DO UPDATE SET soc_at = excluded.soc_at, soc_kwh = excluded.soc_kwh, "
    # A reading that came meanwhile has raised the version, and its span stays marked.
    + ", ".join(
        f"{name} = CASE WHEN latest.version = excluded.version THEN excluded.{name} ELSE latest.{name} END"
        for name in ("context", "unrolled_from", "unrolled_to")
    )
)


def roll_up_block(connection: Connection, settings: Settings, block: Block) -> None:
    roll_up(connection, settings, block.first, block.last)


def roll_up(connection: Connection, settings: Settings, first: int, last: int) -> None:
    """For sites within one block."""
    waiting = select(latest).where(latest.c.site.between(first, last), latest.c.unrolled_from.is_not(None))
    if not connection.execute(waiting.limit(1)).first():
        return
    lock_site(connection, "intervals", first, settings.block_sites)
    sites = dict(sites_between(connection, first, last))
    marks = [mark for mark in connection.execute(waiting) if mark.site in sites]
    rolled = [row for timeline, batch in _batches(marks) for row in _roll_batch(connection, sites, timeline, batch)]
    write_rows(connection, latest, latest.c.keys(), sorted(rolled), _ROLLED)


def _end_of(mark: Record) -> int:
    """A late reading changes the span that follows it too."""
    return min(mark.unrolled_to + COUNTER_REACH, mark.at)


def _batches(marks: Sequence[Record]) -> Iterator[tuple[Timeline, list[Record]]]:
    """Sites whose new readings lie in the same chunks, few enough at a time that a backfill fits in memory."""
    alike: dict[Timeline, list[Record]] = {}
    for mark in marks:
        alike.setdefault(INTERVALS.around(mark.unrolled_from, _end_of(mark)), []).append(mark)
    for timeline, group in alike.items():
        size = max(_SITE_HOURS_AT_ONCE * HOUR // (timeline.end - timeline.start), 1)
        yield from ((timeline, group[start : start + size]) for start in range(0, len(group), size))


def _roll_batch(
    connection: Connection, sites: Mapping[int, Site], timeline: Timeline, marks: Sequence[Record]
) -> list[tuple[Any, ...]]:
    numbers, rolled = [mark.site for mark in marks], []
    raw = _read_raw(connection, marks)
    _check_health(connection, raw)
    _keep_temperatures(connection, raw)
    with INTERVALS.editing(connection, numbers, timeline) as stored:
        for mark, intervals in zip(marks, stored, strict=True):
            soc_at, soc_kwh = mark.soc_at, mark.soc_kwh
            with contained("intervals", sites[mark.site].id):
                first, end = np.searchsorted(raw[0], [mark.site, mark.site + 1])
                if end > first:
                    soc_at, soc_kwh = _merge(sites[mark.site], mark, raw[:, first:end], timeline, intervals)
                rolled.append((mark.site, mark.at, mark.version, 0, None, None, soc_at, soc_kwh))
    fresh = _hourly(stored)
    with HOURS.editing(connection, numbers, Timeline.covering(timeline.start, timeline.end, HOUR)) as hours:
        # Hours outlive their intervals, so an hour with nothing under it keeps what it has.
        hours[:] = np.where(np.isnan(fresh), hours, fresh)
    return rolled


def _read_raw(connection: Connection, marks: Sequence[Record]) -> Floats:
    """A row for each column of the table, by site and time."""
    since = min(mark.unrolled_from - mark.context for mark in marks)
    query = select(readings).where(
        readings.c.site == latest.c.site,
        among(connection, latest.c.site, [mark.site for mark in marks]),
        readings.c.at.between(since, max(map(_end_of, marks))),
        readings.c.at >= latest.c.unrolled_from - latest.c.context,
    )
    # The driver's own tuples convert to an array many times faster than SQLAlchemy's rows.
    with connection.execute(query) as result:
        raw = np.array(result.cursor.fetchall(), dtype=float).reshape(-1, len(_COLUMNS))
    return np.ascontiguousarray(raw[np.lexsort((raw[:, 1], raw[:, 0]))].T)


def _rows_with(raw: Floats, column: str) -> Iterator[tuple[int, slice]]:
    """Each site that reported the column, and all its rows."""
    for site in np.unique(raw[0, ~np.isnan(raw[_COLUMNS.index(column)])]).tolist():
        yield int(site), slice(*np.searchsorted(raw[0], [site, site + 1]))


def _check_health(connection: Connection, raw: Floats) -> None:
    """The state of charge that came with a failed read of health is blanked in `raw`."""
    if not (reporting := dict(_rows_with(raw, "health_pct"))):
        return
    at, health_pct, soc_kwh, soc_pct = (
        raw[_COLUMNS.index(name)] for name in ("at", "health_pct", "soc_kwh", "soc_pct")
    )
    known, changed = load_health(connection, list(reporting)), {}
    for site, rows in reporting.items():
        health, failed = follow_health(known.get(site), at[rows], health_pct[rows], bool(np.isnan(soc_kwh[rows]).all()))
        soc_kwh[rows][failed] = soc_pct[rows][failed] = np.nan
        if health and health != known.get(site):
            changed[site] = health
    store_health(connection, changed)


def _keep_temperatures(connection: Connection, raw: Floats) -> None:
    """The last of each half hour, for the battery's fit."""
    if not (reporting := dict(_rows_with(raw, "temperature_c"))):
        return
    at, temperature_c = raw[_COLUMNS.index("at")].astype(np.int64) - 1, raw[_COLUMNS.index("temperature_c")]
    timeline = TEMPERATURES.around(int(at.min()), int(at.max()) + 1)
    with TEMPERATURES.editing(connection, list(reporting), timeline) as stored:
        for values, rows in zip(stored, reporting.values(), strict=True):
            known = ~np.isnan(temperature_c[rows])
            values[(at[rows][known] - timeline.start) // timeline.step, 0] = temperature_c[rows][known]


def _merge(
    site: Site, mark: Record, raw: Floats, timeline: Timeline, intervals: Floats
) -> tuple[int | None, float | None]:
    """Update `intervals`, and return the time and value of the newest believable state of charge."""
    columns = {_COLUMNS[index]: raw[index] for index in np.flatnonzero(~np.isnan(raw).all(axis=1))}
    at, battery = columns["at"], site.battery
    soc_kwh, soc_pct = raw[_COLUMNS.index("soc_kwh")], raw[_COLUMNS.index("soc_pct")]
    soc_kwh = np.where(np.isnan(soc_kwh), soc_pct / 100 * battery.capacity_kwh, soc_kwh)
    before = (mark.soc_at, mark.soc_kwh) if mark.soc_at is not None and mark.soc_at < at[0] else (0, np.nan)
    fastest_kw = max(battery.max_charge_kw, battery.max_discharge_kw / battery.discharge_efficiency)
    soc_kwh = believable_charge(
        np.append(before[0], at), np.append(before[1], soc_kwh), battery.capacity_kwh, fastest_kw
    )[1:]

    span = Timeline.covering(mark.unrolled_from, _end_of(mark), FINEST_STEP)
    clock = site.calendar.local(at.astype(np.int64)) if mark.context == COUNTER_REACH else at
    made = make_intervals(columns, soc_kwh, np.asarray(clock, float), battery, span)
    old = intervals[timeline.index(span.start) :][: span.count]
    made[:, SOC] = np.where(np.isnan(made[:, SOC]), old[:, SOC], made[:, SOC])
    # Raw readings expire first, so an interval is replaced only by one that knows at least as much.
    news = (made[:, COVERED] > 0) | ~np.isnan(made[:, SOC]) | (made[:, FLAGS] > Quality.PARTIAL)
    news &= ~(made[:, COVERED] < old[:, COVERED] - 1e-4)
    old[news] = made[news]

    known = np.flatnonzero(~np.isnan(soc_kwh))
    if known.size and at[known[-1]] >= (mark.soc_at or 0):
        return int(at[known[-1]]), float(soc_kwh[known[-1]])
    return mark.soc_at, mark.soc_kwh


def _hourly(intervals: Floats) -> Floats:
    by_hour = intervals.reshape(len(intervals), -1, HOUR // FINEST_STEP, INTERVALS.columns)
    power_kw = by_hour[..., [LOAD, PV]]
    seen = (~np.isnan(power_kw)).sum(axis=2)
    mean_kw = np.nansum(power_kw, axis=2) / np.where(seen >= ENOUGH * by_hour.shape[2], seen, np.nan)
    flags = np.bitwise_or.reduce(np.nan_to_num(by_hour[..., FLAGS]).astype(np.int64), axis=2)
    flags |= (seen.min(axis=-1) < by_hour.shape[2]) * int(Quality.PARTIAL)
    return np.concatenate([mean_kw, np.where(seen.any(axis=-1), flags, np.nan)[..., None]], axis=-1)

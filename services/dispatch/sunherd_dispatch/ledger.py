"""The cycle's ledger stage: enter each site's new measurements in its books, and record the guard's verdict."""

import json
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from pydantic import TypeAdapter
from sqlalchemy import Connection, select

from sunherd_core.arrays import Floats
from sunherd_core.band import automatic_bands
from sunherd_core.physics import Flows
from sunherd_core.runtime import Block, contained
from sunherd_core.settings import Settings
from sunherd_core.site import Site
from sunherd_core.storage import tables
from sunherd_core.storage.database import Record, replace_all, write_rows
from sunherd_core.storage.fleet import PriceBook, lock_site, sites_between
from sunherd_core.storage.outlooks import AutomaticReason, Plan, plans_between
from sunherd_core.storage.series import BATTERY, FLAGS, HOURS, INTERVALS, LOAD, PV, SOC
from sunherd_core.tariffs.prices import Prices
from sunherd_core.tariffs.series import MissingPricesError
from sunherd_core.timeline import DAY, FINEST_STEP, HOUR, MINUTE, Timeline, floor_to
from sunherd_dispatch.books import Books, Entry, close_day, post
from sunherd_dispatch.guard import doubtful_hours

CATCH_UP_DAYS = 7
"""How far back a device's late readings are still entered."""
_BOOKS = TypeAdapter(Books)
_ADD_TO_DAY = "DO UPDATE SET " + ", ".join(f"{name} = ledger.{name} + excluded.{name}" for name in Entry._fields)


class _Measured(NamedTuple):
    timeline: Timeline
    intervals: Floats
    prices: Prices
    clock: np.ndarray


def keep_books(connection: Connection, settings: Settings, block: Block) -> None:
    bounds, latest, stored = (block.first, block.last), tables.latest, tables.books
    lock_site(connection, "books", block.first, settings.block_sites)
    known = select(latest.c.site, latest.c.at, latest.c.soc_at, latest.c.soc_kwh, stored.c.posted_until, stored.c.state)
    known = known.outerjoin(stored, stored.c.site == latest.c.site).where(latest.c.site.between(*bounds))
    states = {row.site: row for row in connection.execute(known.where(latest.c.soc_at.is_not(None)))}
    sites = [each for each in sites_between(connection, *bounds) if each.number in states]
    numbers, end = [each.number for each in sites], floor_to(block.now, FINEST_STEP)
    behind = [
        row.posted_until for row in states.values() if row.posted_until and row.at >= row.posted_until + HOUR // 2
    ]
    timeline = Timeline.covering(
        max(min([*behind, block.hour - 2 * HOUR]), block.hour - CATCH_UP_DAYS * DAY), end, FINEST_STEP
    )
    intervals = INTERVALS.read(connection, numbers, timeline).astype(float)
    last_day = HOURS.read(connection, numbers, Timeline(block.hour - DAY, HOUR, 24))
    plans, book = plans_between(connection, *bounds), PriceBook(connection, *bounds)
    clocks = {zone: site.calendar.local(timeline.starts) for zone, site in {s.timezone: s for _, s in sites}.items()}

    rows, entries = [], []
    for index, (number, site) in enumerate(sites):
        state = states[number]
        books, posted_until = None, state.posted_until or end
        hold: AutomaticReason | None = "no_plan"
        with contained("ledger", site.id):
            books = _BOOKS.validate_json(state.state) if state.state else Books.opened_at(state.soc_kwh)
            # A demand charge's interval is entered whole.
            grain = max([FINEST_STEP, *(charge.minutes * MINUTE for charge in book.tariff(site).demand_charges)])
            steps = slice(max(timeline.index(posted_until), 0), timeline.index(floor_to(min(state.at, end), grain)))
            if steps.stop > steps.start:
                try:
                    measured = _Measured(timeline, intervals[index], book.prices(site, timeline), clocks[site.timezone])
                    books, posted = _enter(books, site, measured, steps, plans.get(number))
                    entries += [(number, day, *entry) for day, entry in posted if entry.hours]
                    posted_until = timeline.start + steps.stop * FINEST_STEP
                except MissingPricesError:
                    pass  # Entered once there are prices.
            hold = _verdict(books, state, last_day[index], block.now, settings)
        tallies = json.dumps(books.planned.tallies if books else {})
        text = _BOOKS.dump_json(books).decode() if books else state.state or ""
        rows.append((number, posted_until, text, tallies, hold, books.planned.soc_kwh if books else None))
    write_rows(connection, stored, stored.c.keys(), rows, replace_all(stored))
    write_rows(connection, tables.ledger, ("site", "day", *Entry._fields), entries, _ADD_TO_DAY)


def _enter(
    books: Books, site: Site, measured: _Measured, steps: slice, plan: Plan | None
) -> tuple[Books, list[tuple[int, Entry]]]:
    """Day by local day, with the guard's review between them."""
    days, entries, limits = measured.clock // DAY, [], site.limits
    midnights = steps.start + 1 + np.flatnonzero(np.diff(days[steps]))
    for first, end in pairwise([steps.start, *midnights.tolist(), steps.stop]):
        if books.day != days[first]:
            books = close_day(books, int(days[first]))
        load_kw, pv_kw, battery_kw, soc_kwh = measured.intervals[first:end, [LOAD, PV, BATTERY, SOC]].T
        grid_kw = load_kw - pv_kw - battery_kw
        soc_kwh = np.append(books.real.soc_kwh, soc_kwh[~np.isnan(soc_kwh)])
        real = Flows(battery_kw, grid_kw, np.zeros(end - first), soc_kwh)
        span = Timeline(measured.timeline.start + first * FINEST_STEP, FINEST_STEP, end - first)
        planned = plan.bands_on(span) if plan and books.evidence.stopped else automatic_bands(span.count)
        books, entry = post(books, limits, measured.prices[first:end], load_kw + 0 * grid_kw, pv_kw, real, planned)
        entries.append((books.day, entry))
        if (measured.clock[end - 1] + FINEST_STEP) % DAY == 0:
            books = close_day(books, books.day + 1)
    return books, entries


def _verdict(books: Books, state: Record, last_day: Floats, now: int, settings: Settings) -> AutomaticReason | None:
    if now - state.soc_at >= settings.stale_minutes * MINUTE:
        return "stale_data"
    if doubtful_hours(last_day[:, LOAD], last_day[:, PV], last_day[:, FLAGS])[-1]:
        return "doubtful_data"
    return "losing_money" if books.evidence.stopped else None


def extra_stored_kwh(connection: Connection, site: int) -> float:
    if not (state := connection.scalar(select(tables.books.c.state).where(tables.books.c.site == site))):
        return 0.0
    books = _BOOKS.validate_json(state)
    return books.real.soc_kwh - books.automatic.soc_kwh

"""The cycle's ledger stage: enter each site's new measurements in its books, and record the guard's verdict."""

import json
from collections.abc import Callable, Mapping
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from pydantic import TypeAdapter
from sqlalchemy import Connection, func, select

from sunherd_core.arrays import Floats, Ints
from sunherd_core.band import automatic_bands
from sunherd_core.calendar import Calendar
from sunherd_core.equipment import Limits
from sunherd_core.physics import Flows
from sunherd_core.runtime import Block, contained
from sunherd_core.settings import Settings
from sunherd_core.site import Site
from sunherd_core.storage import tables
from sunherd_core.storage.batteries import sites_as_learned
from sunherd_core.storage.database import Record, replace_all, write_rows
from sunherd_core.storage.fleet import PriceBook, lock_site
from sunherd_core.storage.outlooks import AutomaticReason, Plan, plans_between
from sunherd_core.storage.series import BATTERY, FLAGS, HOURS, INTERVALS, LOAD, PV, SOC
from sunherd_core.tariffs.prices import Prices
from sunherd_core.tariffs.series import MissingPricesError
from sunherd_core.timeline import DAY, FINEST_STEP, HOUR, MINUTE, Timeline, floor_to
from sunherd_dispatch.books import Books, Entry, close_day, open_books, post, refund
from sunherd_dispatch.guard import HINDSIGHT_DAYS, doubtful_hours

CATCH_UP_DAYS = 7
"""How far back a device's late readings are still entered."""
_BOOKS = TypeAdapter(Books)
_ADD_TO_DAY = "DO UPDATE SET " + ", ".join(f"{name} = ledger.{name} + excluded.{name}" for name in Entry._fields)


Hindsight = Callable[[Limits, Floats, Floats, Prices], Floats]
"""What perfect plans would have saved in each step of a load and PV. Only the optimiser knows."""


class _Measured(NamedTuple):
    timeline: Timeline
    intervals: Floats
    prices: Prices
    clock: Ints


def keep_books(connection: Connection, settings: Settings, block: Block, hindsight: Hindsight) -> None:
    bounds, latest, stored = (block.first, block.last), tables.latest, tables.books
    lock_site(connection, "books", block.first, settings.block_sites)
    known = select(latest.c.site, latest.c.at, latest.c.soc_at, latest.c.soc_kwh, stored.c.posted_until, stored.c.state)
    known = known.outerjoin(stored, stored.c.site == latest.c.site).where(latest.c.site.between(*bounds))
    states = {row.site: row for row in connection.execute(known.where(latest.c.soc_at.is_not(None)))}
    keeper, rows = _Bookkeeper(connection, settings, block, states, hindsight), {}
    for number, site in sites_as_learned(connection, *bounds):
        if state := states.get(number):
            rows[number] = number, state.posted_until or 0, state.state or "", "{}", "no_plan", None
            with contained("ledger", site.id):
                rows[number] = keeper.bring_up_to_date(site, state)
    write_rows(connection, stored, stored.c.keys(), list(rows.values()), replace_all(stored))
    write_rows(connection, tables.ledger, ("site", "day", *Entry._fields), keeper.entries, _ADD_TO_DAY)


class _Bookkeeper:
    """Reads what a block's sites need in a few queries, and gathers their entries."""

    def __init__(
        self,
        connection: Connection,
        settings: Settings,
        block: Block,
        states: Mapping[int, Record],
        hindsight: Hindsight,
    ) -> None:
        self.settings, self.now, self.hindsight, numbers = settings, block.now, hindsight, list(states)
        behind = [row.posted_until for row in states.values() if row.state and row.at >= row.posted_until + FINEST_STEP]
        start = max(min(behind, default=block.hour), block.hour - CATCH_UP_DAYS * DAY)
        self.recent = Timeline.covering(floor_to(start, HOUR), floor_to(block.now, FINEST_STEP), FINEST_STEP)
        days = 1 if all(row.state for row in states.values()) else HINDSIGHT_DAYS
        self.past = Timeline(block.hour - days * DAY, HOUR, days * 24)
        self.intervals = dict(zip(numbers, INTERVALS.read(connection, numbers, self.recent), strict=True))
        self.hours = dict(zip(numbers, HOURS.read(connection, numbers, self.past).astype(float), strict=True))
        self.plans = plans_between(connection, block.first, block.last)
        self.book = PriceBook(connection, block.first, block.last)
        settled = tables.settlements.c
        costs = select(settled.site, func.sum(settled.cost)).where(settled.site.between(block.first, block.last))
        self.event_costs = dict(map(tuple, connection.execute(costs.group_by(settled.site)).all()))
        starts = self.recent.starts  # Not through `self`: that cycle would keep each block's arrays until a collection.
        self.clock_of = cache(lambda zone: Calendar(zone).local(starts))
        self.entries: list[tuple[float, ...]] = []

    def bring_up_to_date(self, site: Site, state: Record) -> tuple[Any, ...]:
        """The site's new row of books."""
        hours = self.hours[state.site]
        try:
            if state.state:
                books, posted_until = self._post(site, state)
            else:
                prices = self.book.prices(site, self.past)
                savings = self.hindsight(site.limits, hours[:, LOAD], hours[:, PV], prices)
                books = open_books(state.soc_kwh, site.limits, prices, savings, hours[:, PV])
                posted_until = self.recent.end
        except MissingPricesError:
            return state.site, state.posted_until or 0, state.state or "", "{}", "no_prices", None
        hold: AutomaticReason | None = books.evidence.hold
        if self.now - state.soc_at >= self.settings.stale_minutes * MINUTE:
            hold = "stale_data"
        elif doubtful_hours(*hours[-24:, [LOAD, PV, FLAGS]].T)[-1] or _battery_unmetered(self.intervals[state.site]):
            hold = "doubtful_data"
        described = _BOOKS.dump_json(books).decode(), json.dumps(books.planned.tallies)
        return state.site, posted_until, *described, hold, books.planned.soc_kwh

    def _post(self, site: Site, state: Record) -> tuple[Books, int]:
        """Up to the device's newest reading, so that what it sends late still counts. Demand is entered whole."""
        books, recent = refund(_BOOKS.validate_json(state.state), self.event_costs.get(state.site, 0.0)), self.recent
        grain = max([FINEST_STEP, *(charge.minutes * MINUTE for charge in self.book.tariff(site).demand_charges)])
        until = floor_to(min(state.at, recent.end), grain)
        steps = slice(max(recent.index(state.posted_until), 0), recent.index(until))
        if steps.stop <= steps.start:
            return books, state.posted_until
        intervals = self.intervals[state.site].astype(float)
        measured = _Measured(recent, intervals, self.book.prices(site, recent), self.clock_of(site.timezone))
        books, entries = _enter(books, site, measured, steps, self.plans.get(state.site))
        self.entries += [(state.site, day, *entry) for day, entry in entries if entry.hours]
        return books, until


def _battery_unmetered(intervals: Floats) -> bool:
    """Without the battery's power there is no real bill, and the guard would be blind."""
    return bool(np.isnan(intervals[:, BATTERY]).all() and not np.isnan(intervals[:, LOAD]).all())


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


def extra_stored_kwh(connection: Connection, site: int) -> float:
    if not (state := connection.scalar(select(tables.books.c.state).where(tables.books.c.site == site))):
        return 0.0
    books = _BOOKS.validate_json(state)
    return books.real.soc_kwh - books.automatic.soc_kwh

"""What events deliver and cost, home by home, against a shadow battery that stays on the home's own plans.

A shadow starts from the real charge when an event first moves a battery, and ends when the two meet again.
"""

import json
from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import Any

import numpy as np
from sqlalchemy import Connection, delete, select

from sunherd_core.arrays import Floats
from sunherd_core.band import automatic_bands
from sunherd_core.physics import energy_drawn, simulate
from sunherd_core.runtime import contained
from sunherd_core.site import Site
from sunherd_core.storage.batteries import sites_as_learned
from sunherd_core.storage.database import KEEP, Record, among, replace_all, write_rows
from sunherd_core.storage.fleet import PriceBook
from sunherd_core.storage.outlooks import Plan, plans_between
from sunherd_core.storage.series import BATTERY, INTERVALS, LOAD, PV, SOC
from sunherd_core.storage.tables import books, event_intervals, events, latest, settlements, shadows
from sunherd_core.tariffs.billing import bill, parse_tallies
from sunherd_core.tariffs.prices import Prices
from sunherd_core.timeline import DAY, FINEST_STEP, HOUR, Timeline, floor_to
from sunherd_vpp.events import Event
from sunherd_vpp.members import followed_plan
from sunherd_vpp.pledges import RECOVERY_SECONDS

FOLLOW_SECONDS = DAY
"""After an event, at most. A difference in stored energy is then priced as imported energy."""
PATIENCE_SECONDS = 7 * DAY
"""For a silent home's readings."""
MET_SHARE = 0.02
_SPAN = 1000
_ADD = "DO UPDATE SET delivered_kwh = event_intervals.delivered_kwh + excluded.delivered_kwh"


def open_accounts(connection: Connection, pending: Sequence[Event], now: int) -> None:
    """For the homes that an event has begun to move."""
    for event in pending:
        pledges, own = event.pledges, settlements.c.event == event.id
        opened = np.isin(pledges.sites, list(connection.scalars(select(settlements.c.site).where(own))))
        begun = (pledges.since > 0) & (pledges.since <= now) & ~opened
        new = list(zip(pledges.sites[begun].tolist(), pledges.since[begun].tolist(), strict=True))
        rows = [
            (event.id, site, since, 0.0, 0.0, 0.0, 0.0, event.request.reward_per_kwh, False, None)
            for site, since in new
        ]
        write_rows(connection, settlements, settlements.c.keys(), rows, KEEP)
        fresh = [(site, floor_to(since, FINEST_STEP), 0.0, "", None, None) for site, since in new]
        write_rows(connection, shadows, shadows.c.keys(), fresh, KEEP)


def keep_accounts(connection: Connection, now: int) -> None:
    """Up to each home's last interval that is rolled up, so that what it sends late still counts."""
    query = select(shadows, latest.c.at.label("read_to"), latest.c.unrolled_from, books.c.tallies.label("billed"))
    query = query.outerjoin(latest, latest.c.site == shadows.c.site).outerjoin(books, books.c.site == shadows.c.site)
    due = [row for row in connection.execute(query.order_by(shadows.c.site)) if _frontier(row, now) > row.at]
    if not due:
        return
    unsettled = {
        row.id: Event.from_row(row)
        for row in connection.execute(select(events).where(events.c.settled_at.is_(None), events.c.start < now + DAY))
    }
    for _, near in groupby(due, lambda row: row.site // _SPAN):
        _Accountant(connection, list(near), unsettled, now).post()


def _frontier(row: Record, now: int) -> int:
    known = min(row.read_to or 0, now if row.unrolled_from is None else row.unrolled_from)
    return floor_to(max(known, now - PATIENCE_SECONDS), FINEST_STEP)


class _Accountant:
    def __init__(self, connection: Connection, due: list[Record], unsettled: Mapping[int, Event], now: int) -> None:
        self.connection, self.due, self.events, self.now = connection, {row.site: row for row in due}, unsettled, now
        self.bounds = due[0].site, due[-1].site
        start = min(row.at for row in due) - FINEST_STEP
        self.timeline = Timeline.covering(
            start, min(max(_frontier(row, now) for row in due), start + 2 * DAY), FINEST_STEP
        )
        self.delivered_kwh: dict[int, Floats] = defaultdict(lambda: np.zeros(self.timeline.count))

    def post(self) -> None:
        connection, numbers = self.connection, list(self.due)
        intervals = dict(zip(numbers, INTERVALS.read(connection, numbers, self.timeline).astype(float), strict=True))
        plans, book = plans_between(connection, *self.bounds), PriceBook(connection, *self.bounds)
        accounts, kept, entered = self._unsettled_accounts(), [], list[tuple[Any, ...]]()
        for number, site in sites_as_learned(connection, *self.bounds):
            if (shadow := self.due.get(number)) and shadow.at < self.timeline.end:
                with contained("events", site.id):
                    plan, prices = followed_plan(plans.get(number)), book.prices(site, self.timeline)
                    kept.append(self._advance(site, shadow, plan, prices, intervals[number], accounts[number]))
                    entered += [tuple(account.values()) for account in accounts[number]]
        write_rows(connection, settlements, settlements.c.keys(), entered, replace_all(settlements))
        write_rows(connection, shadows, shadows.c.keys(), kept, replace_all(shadows))
        ended = [row[0] for row in kept if all(each["final"] for each in accounts[row[0]])]
        connection.execute(delete(shadows).where(among(connection, shadows.c.site, ended)))
        self._add_to_intervals()

    def _unsettled_accounts(self) -> dict[int, list[dict[str, Any]]]:
        query = select(settlements).where(among(self.connection, settlements.c.site, self.due), ~settlements.c.final)
        accounts = defaultdict(list)
        for row in self.connection.execute(query):
            if row.event in self.events:
                accounts[row.site].append(row._asdict())
        return accounts

    def _add_to_intervals(self) -> None:
        starts = self.timeline.starts.tolist()
        rows = [
            (event, start, kwh)
            for event, each in self.delivered_kwh.items()
            for start, kwh in zip(starts, each.tolist(), strict=True)
            if kwh
        ]
        write_rows(self.connection, event_intervals, event_intervals.c.keys(), rows, _ADD)

    def _advance(
        self,
        site: Site,
        shadow: Record,
        plan: Plan | None,
        prices: Prices,
        intervals: Floats,
        accounts: list[dict[str, Any]],
    ) -> tuple[Any, ...]:
        """Updates `accounts`, and returns the shadow's new row."""
        until, limits = min(_frontier(shadow, self.now), self.timeline.end), site.limits
        span = Timeline.covering(shadow.at, until, FINEST_STEP)
        steps = slice(self.timeline.index(span.start), self.timeline.index(until))
        load_kw, pv_kw, battery_kw, soc_kwh = intervals[steps, [LOAD, PV, BATTERY, SOC]].T
        grid_kw, prices = load_kw - pv_kw - battery_kw, prices[steps]
        shadow_kwh, real_kwh = shadow.soc_kwh, shadow.real_soc_kwh
        if shadow_kwh is None:
            shadow_kwh = real_kwh = _opening_kwh(site, intervals[steps.start - 1, SOC], battery_kw, soc_kwh)
        if shadow_kwh is None:
            self._close(accounts, until, met=True)
            return shadow.site, until, 0.0, "", None, None
        bands = plan.bands_on(span) if plan else automatic_bands(span.count)
        flows = simulate(limits, bands, shadow_kwh, load_kw + 0 * grid_kw, pv_kw, prices.export_limit_kw, prices.hours)
        real_kwh = float(np.append(real_kwh, soc_kwh[~np.isnan(soc_kwh)])[-1])
        extra_kw = np.nan_to_num(flows.grid_kw - grid_kw)

        tallies = json.loads(shadow.tallies) if shadow.tallies else [json.loads(shadow.billed or "{}")] * 2
        (real_bill, real_tallies), (shadow_bill, shadow_tallies) = (
            bill(prices, each, parse_tallies(tally))
            for each, tally in zip((grid_kw, flows.grid_kw), tallies, strict=True)
        )
        extra_delivered_kw = np.maximum(flows.battery_kw + extra_kw, 0) - np.maximum(flows.battery_kw, 0)
        wear = limits.wear_cost * extra_delivered_kw.sum() * prices.hours
        lacking_kwh = float(flows.soc_kwh[-1]) - real_kwh
        worth = lacking_kwh * limits.discharge_efficiency * max(float(prices.import_price[-1]), 0.0)
        cost = float(real_bill.sum() - shadow_bill.sum() + wear + worth - shadow.worth)
        self._share(accounts, shadow.site, span, cost, extra_kw, battery_kw + 0 * grid_kw)
        self._close(accounts, until, met=abs(lacking_kwh) <= MET_SHARE * limits.capacity_kwh)
        return shadow.site, until, worth, json.dumps([real_tallies, shadow_tallies]), float(flows.soc_kwh[-1]), real_kwh

    def _share(
        self,
        accounts: list[dict[str, Any]],
        site: int,
        span: Timeline,
        cost: float,
        extra_kw: Floats,
        battery_kw: Floats,
    ) -> None:
        """Between a home's events: delivery by what each asked in that interval, and cost by what each asked in all."""
        hours, asked_kw, asked_kwh = [], [], []
        for account in accounts:
            pledges = self.events[account["event"]].pledges
            asked = np.abs(pledges.asked_kw[pledges.row_of[site]])
            hours.append(pledges.window.hours_in(span))
            slots = np.clip((span.starts - pledges.window.slots.start) // FINEST_STEP, 0, len(asked))
            asked_kw.append((np.append(asked, 0)[slots] + 1e-6) * hours[-1])
            asked_kwh.append((float(asked.sum()) + 1e-6) * (account["since"] < span.end))
        for account, within, asked, weight in zip(accounts, hours, asked_kw, asked_kwh, strict=True):
            share = asked / np.maximum(np.sum(asked_kw, axis=0), 1e-12) * FINEST_STEP / HOUR
            sign = self.events[account["event"]].pledges.sign
            self.delivered_kwh[account["event"]][self.timeline.index(span.start) :][: span.count] += extra_kw * share
            account["hours"] += float(within[~np.isnan(battery_kw)].sum())
            account["battery_kwh"] += float(np.nan_to_num(battery_kw) @ share)
            account["delivered_kwh"] += sign * float(extra_kw @ share)
            account["cost"] += cost * weight / max(sum(asked_kwh), 1e-12)

    def _close(self, accounts: list[dict[str, Any]], until: int, met: bool) -> None:
        for account in accounts:
            since_end = until - self.events[account["event"]].pledges.window.end
            account["final"] = since_end >= (2 * RECOVERY_SECONDS if met else FOLLOW_SECONDS)


def _opening_kwh(site: Site, before_kwh: float, battery_kw: Floats, soc_kwh: Floats) -> float | None:
    """The charge at the start: as reported, or worked back from the first that is."""
    if not np.isnan(before_kwh):
        return float(before_kwh)
    if np.isnan(soc_kwh).all():
        return None
    first = int(np.isnan(soc_kwh).argmin())
    drawn = (
        energy_drawn(site.limits, power, FINEST_STEP / HOUR)
        for power in np.nan_to_num(battery_kw[: first + 1]).tolist()
    )
    return min(max(float(soc_kwh[first]) + sum(drawn), 0.0), site.battery.capacity_kwh)

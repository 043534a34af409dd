"""What is known of a group's homes at this moment."""

import json
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from math import ceil
from typing import Any, NamedTuple

from sqlalchemy import Connection, func, select

from sunherd_core.quantiles import Quantiles
from sunherd_core.runtime import contained
from sunherd_core.settings import Settings
from sunherd_core.site import Site
from sunherd_core.storage import tables
from sunherd_core.storage.batteries import stated_and_learned
from sunherd_core.storage.database import Record, among
from sunherd_core.storage.fleet import PriceBook, fleet_stop
from sunherd_core.storage.outlooks import Forecast, Plan, forecasts_issued, has_sound_data, plans_between
from sunherd_core.tariffs.billing import Tallies, parse_tallies
from sunherd_core.timeline import DAY, HOUR, MINUTE, floor_to
from sunherd_vpp.request import Window

FAIRNESS_DAYS = 30
LEAST_RECORD = 0.5
_ASSUMED_PASSES = 10
"""A new device is taken to have followed this many commands, so that one miss does not rule it out."""
_SPAN = 2000
_FORECAST_HOURS = 3


class Member(NamedTuple):
    number: int
    site: Site
    soc_kwh: float
    shadow: Record | None
    """The battery as it would be without events, if one has moved it."""
    plan: Plan | None
    """None in automatic."""
    forecast: Quantiles | None
    issued: int
    tallies: Tallies
    record: float
    """The share of its commands that it has followed."""
    recent_use: float
    """What it has delivered lately, in batteryfuls."""
    available: bool
    stated_capacity_kwh: float
    """What a charge in percent is a share of."""

    @property
    def reserve_kwh(self) -> float:
        return float(max(self.site.event_reserve_kwh, self.site.battery.min_soc_kwh))


@dataclass(frozen=True)
class Roll:
    members: list[Member]
    prices: PriceBook
    worked_out: dict[object, dict[int, Any]] = field(default_factory=dict)
    """By window and site, what one set of offers leaves for the next."""


def followed_plan(plan: Plan | None) -> Plan | None:
    return plan if plan and plan.timeline.count and not plan.automatic_reason else None


def call_roll(
    connection: Connection,
    settings: Settings,
    numbers: Sequence[int],
    window: Window,
    now: int,
    out: Collection[int] = (),
) -> Roll:
    """`numbers` are in order. A site that is `out`, or cannot be relied on, still counts in the group's import."""
    unavailable = set(numbers) if fleet_stop(connection) else {*out, *_spoken_for(connection, numbers, window)}
    members: list[Member] = []
    for _, near in groupby(numbers, lambda number: number // _SPAN):
        members += _members(connection, settings, list(near), now, unavailable)
    return Roll(members, PriceBook(connection, min(numbers, default=0), max(numbers, default=0)))


def sample_of(numbers: Sequence[int], most: int) -> list[int]:
    """About `most` of them, from all through the fleet, in runs that are quick to read."""
    spans = (list(near) for _, near in groupby(numbers, lambda number: number // _SPAN))
    return [number for span in spans for number in span[: ceil(len(span) * most / len(numbers))]]


def _spoken_for(connection: Connection, numbers: Sequence[int], window: Window) -> list[int]:
    held, alerts = tables.directives.c, tables.alerts.c
    outranked = select(held.site).where(held.priority != "event", held.start < window.end, held.end > window.start)
    flagged = select(alerts.site).where(alerts.kind.in_(("not_following", "refused", "battery_health")))
    return list(connection.scalars(outranked.union(flagged.where(among(connection, alerts.site, numbers)))))


def _members(connection: Connection, settings: Settings, numbers: list[int], now: int, out: set[int]) -> list[Member]:
    bounds, wanted = (numbers[0], numbers[-1]), set(numbers)
    states, used_kwh = _states(connection, *bounds), _delivered_lately_kwh(connection, *bounds, now)
    moved = tables.shadows.select().where(tables.shadows.c.site.between(*bounds))
    shadows = {row.site: row for row in connection.execute(moved)}
    plans, forecasts = plans_between(connection, *bounds), _newest_forecasts(connection, numbers, now)

    members = []
    for number, site, stated in stated_and_learned(connection, *bounds):
        if number not in wanted or not (state := states.get(number)):
            continue
        with contained("events", site.id):
            forecast = forecasts.get(number)
            record = ((state.passes or 0) + _ASSUMED_PASSES) / ((state.checks or 0) + _ASSUMED_PASSES)
            fresh = now - (state.soc_at or 0) < settings.stale_minutes * MINUTE
            sound = state.tallies is not None and has_sound_data(state.hold)
            dependable = fresh and sound and forecast is not None and record >= LEAST_RECORD
            member = Member(
                number=number,
                site=site,
                soc_kwh=min(state.soc_kwh or 0.0, site.battery.capacity_kwh),
                shadow=shadows.get(number),
                plan=followed_plan(plans.get(number)),
                forecast=forecast.quantiles if forecast else None,
                issued=forecast.issued if forecast else 0,
                tallies=parse_tallies(json.loads(state.tallies or "{}")),
                record=record,
                recent_use=max(used_kwh.get(number, 0.0), 0.0) / (site.battery.capacity_kwh or 1),
                available=dependable and site.opted_in and number not in out,
                stated_capacity_kwh=stated.battery.capacity_kwh,
            )
            members.append(member)
    return members


def _states(connection: Connection, first: int, last: int) -> dict[int, Record]:
    latest, books, conduct = tables.latest.c, tables.books.c, tables.conduct.c
    query = (
        select(latest.site, latest.soc_at, latest.soc_kwh, books.hold, books.tallies, conduct.checks, conduct.passes)
        .outerjoin(tables.books, books.site == latest.site)
        .outerjoin(tables.conduct, conduct.site == latest.site)
        .where(latest.site.between(first, last))
    )
    return {row.site: row for row in connection.execute(query).all()}


def _delivered_lately_kwh(connection: Connection, first: int, last: int, now: int) -> dict[int, float]:
    settled = tables.settlements.c
    lately = settled.site.between(first, last), settled.since > now - FAIRNESS_DAYS * DAY
    query = select(settled.site, func.sum(settled.delivered_kwh)).where(*lately).group_by(settled.site)
    return dict(map(tuple, connection.execute(query).all()))


def _newest_forecasts(connection: Connection, numbers: list[int], now: int) -> dict[int, Forecast]:
    found: dict[int, Forecast] = {}
    for age in range(_FORECAST_HOURS):
        if missing := [number for number in numbers if number not in found]:
            found = forecasts_issued(connection, missing[0], missing[-1], floor_to(now, HOUR) - age * HOUR) | found
    return found

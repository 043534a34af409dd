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
from sunherd_core.storage.outlooks import Forecast, Plan, forecasts_issued, plans_between
from sunherd_core.tariffs.billing import Tallies, Tally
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
        return max(self.site.event_reserve_kwh, self.site.battery.min_soc_kwh)


@dataclass(frozen=True)
class Roll:
    members: list[Member]
    prices: PriceBook
    worked_out: dict[object, dict[int, Any]] = field(default_factory=dict)
    """By window and site, what one set of offers leaves for the next."""


def followed_plan(plan: Plan | None) -> Plan | None:
    return plan if plan and plan.timeline.count and not plan.automatic_reason else None


def parse_tallies(tallies: dict[str, list[float]]) -> Tallies:
    return {key: Tally(int(tally[0]), *tally[1:]) for key, tally in tallies.items()}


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
    latest, books, conduct, settled = (
        each.c for each in (tables.latest, tables.books, tables.conduct, tables.settlements)
    )
    known = select(
        latest.site, latest.soc_at, latest.soc_kwh, books.hold, books.tallies, conduct.checks, conduct.passes
    )
    known = known.outerjoin(tables.books, books.site == latest.site).outerjoin(
        tables.conduct, conduct.site == latest.site
    )
    states = {row.site: row for row in connection.execute(known.where(latest.site.between(*bounds))).all()}
    shadows = {
        row.site: row
        for row in connection.execute(tables.shadows.select().where(tables.shadows.c.site.between(*bounds)))
    }
    lately = settled.site.between(*bounds), settled.since > now - FAIRNESS_DAYS * DAY
    used_kwh = dict(
        map(
            tuple,
            connection.execute(
                select(settled.site, func.sum(settled.delivered_kwh)).where(*lately).group_by(settled.site)
            ).all(),
        )
    )
    plans, forecasts = plans_between(connection, *bounds), _newest_forecasts(connection, numbers, now)

    members = []
    for number, site, stated in stated_and_learned(connection, *bounds):
        if number not in wanted or not (state := states.get(number)):
            continue
        with contained("events", site.id):
            forecast, record = (
                forecasts.get(number),
                ((state.passes or 0) + _ASSUMED_PASSES) / ((state.checks or 0) + _ASSUMED_PASSES),
            )
            fresh = now - (state.soc_at or 0) < settings.stale_minutes * MINUTE
            sound = state.tallies is not None and state.hold in (None, "on_trial", "losing_money")
            members.append(
                Member(
                    number,
                    site,
                    min(state.soc_kwh or 0.0, site.battery.capacity_kwh),
                    shadows.get(number),
                    followed_plan(plans.get(number)),
                    forecast.quantiles if forecast else None,
                    forecast.issued if forecast else 0,
                    parse_tallies(json.loads(state.tallies or "{}")),
                    record,
                    max(used_kwh.get(number, 0.0), 0.0) / (site.battery.capacity_kwh or 1),
                    bool(
                        fresh and sound and forecast and record >= LEAST_RECORD and site.opted_in and number not in out
                    ),
                    stated.battery.capacity_kwh,
                )
            )
    return members


def _newest_forecasts(connection: Connection, numbers: list[int], now: int) -> dict[int, Forecast]:
    found: dict[int, Forecast] = {}
    for age in range(_FORECAST_HOURS):
        if missing := [number for number in numbers if number not in found]:
            found = forecasts_issued(connection, missing[0], missing[-1], floor_to(now, HOUR) - age * HOUR) | found
    return found

"""Each site's one current schedule: publishing it, overrides, and the fleet-wide stop."""

import json
from collections import defaultdict
from collections.abc import Collection
from itertools import groupby
from typing import Literal, NamedTuple

from sqlalchemy import Connection, delete, literal, select

from sunherd_core.band import Band
from sunherd_core.runtime import contained
from sunherd_core.settings import Settings
from sunherd_core.storage.database import KEEP, Record, among, lock, write_rows
from sunherd_core.storage.fleet import STOPPED, fleet_stop, lock_site, site_numbers
from sunherd_core.storage.outlooks import AutomaticReason, Plan, plans_between
from sunherd_core.storage.tables import directives, schedules, sites, switches
from sunherd_dispatch.commands import Order, by_priority, orders_of, remaining, valid_until

CURRENT = schedules.c.superseded_at.is_(None)
_WRITTEN = ("site", "made_at", "commands", "automatic_reason", "valid_until", "urgency")
Urgency = Literal["urgent", "resent"]
"""Either wakes a device that is waiting. A routine schedule is left for the end of its wait."""


class _Content(NamedTuple):
    orders: list[Order]
    automatic_reason: AutomaticReason | None
    valid_until: int


def parse_orders(commands: str) -> list[Order]:
    return [Order(*order) for order in json.loads(commands)]


def lock_schedules(connection: Connection, settings: Settings, site: int) -> None:
    lock(connection, "fleet", shared=True)
    lock_site(connection, "schedules", site, settings.block_sites)


def current_schedules(connection: Connection, first: int, last: int) -> dict[int, Record]:
    rows = connection.execute(select(schedules).where(schedules.c.site.between(first, last), CURRENT))
    return {row.site: row for row in rows}


def publish(
    connection: Connection, settings: Settings, first: int, last: int, now: int, resend: Collection[int] = ()
) -> None:
    """For sites within one block. It works from what is stored now, so running it late or twice does no harm."""
    lock_schedules(connection, settings, first)
    stopped, plans = fleet_stop(connection) is not None, plans_between(connection, first, last)
    current = current_schedules(connection, first, last)
    directed = defaultdict(list)
    in_force = select(directives).where(directives.c.site.between(first, last), directives.c.end > now)
    for row in connection.execute(in_force.order_by(directives.c.id)):
        directed[row.site].append(Order(row.start, row.end, row.priority, json.loads(row.band)))

    changed = []
    for site in site_numbers(connection, first, last):
        content = _Content([], STOPPED if stopped else "no_plan", 0)
        urgency: Urgency | None = "urgent"
        with contained("dispatch", site):
            if not stopped:
                content = _content(plans.get(site), directed[site], settings, now)
            old = current.get(site)
            standing = remaining(parse_orders(old.commands), now) if old else []
            if site in resend:
                urgency = "resent"
            elif old and content == (standing, old.automatic_reason, old.valid_until):
                continue
            elif _directed(standing) == _directed(content.orders):
                urgency = None
        changed.append((site, now, json.dumps(content.orders, separators=(",", ":")), *content[1:], urgency))
    if changed:
        replaced = among(connection, schedules.c.site, [row[0] for row in changed])
        connection.execute(schedules.update().where(replaced, CURRENT).values(superseded_at=now))
        write_rows(connection, schedules, _WRITTEN, changed)


def publish_sites(connection: Connection, settings: Settings, numbers: Collection[int], now: int) -> None:
    """For sites anywhere in the fleet."""
    for _, block in groupby(sorted(numbers), lambda number: (number - 1) // settings.block_sites):
        together = list(block)
        publish(connection, settings, together[0], together[-1], now)


def _directed(orders: list[Order]) -> list[Order]:
    return [order for order in orders if order.priority != "plan"]


def _content(plan: Plan | None, directed: list[Order], settings: Settings, now: int) -> _Content:
    if plan is None or plan.automatic_reason:
        return _Content(remaining(by_priority(directed), now), plan.automatic_reason if plan else "no_plan", 0)
    until = valid_until(plan, settings.command_hours)
    planned = orders_of(plan, until, settings.stagger_seconds)
    return _Content(remaining(by_priority(planned + directed), now), None, until)


def set_override(connection: Connection, site: int, start: int, end: int, band: Band, reason: str) -> None:
    """It replaces the site's last override. Publish afterwards."""
    clear_override(connection, site)
    fields = {"start": start, "end": end, "band": band.model_dump_json(exclude_none=True), "reason": reason}
    connection.execute(directives.insert().values(site=site, priority="operator", **fields))


def clear_override(connection: Connection, site: int) -> None:
    lock(connection, "override", site % 2**31)
    connection.execute(delete(directives).where(directives.c.site == site, directives.c.priority == "operator"))


def stop_fleet(connection: Connection, reason: str, now: int) -> None:
    """Every schedule is emptied at once, by the caller itself: this must work when no worker does."""
    lock(connection, "fleet")
    if write_rows(connection, switches, ("name", "since", "reason"), [(STOPPED, now, reason)], KEEP):
        connection.execute(schedules.update().where(CURRENT).values(superseded_at=now))
        empty = select(sites.c.id, literal(now), literal("[]"), literal(STOPPED), literal(0), literal("urgent"))
        connection.execute(schedules.insert().from_select(_WRITTEN, empty))


def resume_fleet(connection: Connection) -> None:
    """Commands return with the next cycle."""
    lock(connection, "fleet")
    connection.execute(delete(switches).where(switches.c.name == STOPPED))

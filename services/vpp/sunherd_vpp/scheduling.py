"""Creating, changing and cancelling events. After each, every event is pledged again in the order of its claim."""

from collections.abc import Sequence

import numpy as np
from sqlalchemy import Connection, delete, func, select

from sunherd_core.errors import ConflictError, InputError
from sunherd_core.settings import Settings
from sunherd_core.storage.database import KEEP, lock, write_rows
from sunherd_core.storage.fleet import fleet_stop
from sunherd_core.storage.tables import events, opt_outs
from sunherd_core.timeline import DAY, to_datetime, to_seconds
from sunherd_vpp import directives
from sunherd_vpp.accounts import open_accounts
from sunherd_vpp.events import Desk, Event, event_row, live_events, opted_out, save
from sunherd_vpp.groups import get_group, sites_in
from sunherd_vpp.members import Roll, call_roll
from sunherd_vpp.pledges import Pledges
from sunherd_vpp.pledging import Pledged, Promise, pledge
from sunherd_vpp.request import Change, EventRequest, Window

MAX_PENDING = 50
COMMANDS_AHEAD_SECONDS = DAY
_NO_PROMISE = Promise(sites=0, needed_kwh=0, firm_kwh=0, shortfall_kwh=0, shortfall_kw=0, cost=0, steps=[])


def roll_of(connection: Connection, settings: Settings, group: str, window: Window, now: int) -> Roll:
    return call_roll(connection, settings, sites_in(connection, get_group(connection, group)), window, now)


def claims(connection: Connection, now: int, priority: int | None = None) -> list[Pledges]:
    """The pledges that a new event of that priority must leave alone."""
    live = live_events(connection, now)
    return [each.pledges for each in live if priority is None or each.request.priority <= priority]


def preview(connection: Connection, settings: Settings, request: EventRequest, now: int) -> Promise:
    request = request.from_now(now)
    roll = roll_of(connection, settings, request.group, request.window.check(now), now)
    return pledge(request, roll, now, claims(connection, now, request.priority), None).promise


def create(desk: Desk, request: EventRequest, source: str | None = None) -> int:
    """Call `pledge_all` afterwards, as for every change below."""
    connection, request = desk.connection, request.from_now(desk.now)
    lock(connection, "events")
    get_group(connection, request.group)
    if fleet_stop(connection):
        raise ConflictError("the whole fleet is held in automatic; resume it first")
    if (connection.scalar(select(func.count()).where(events.c.end > desk.now)) or 0) >= MAX_PENDING:
        raise ConflictError(f"there are already {MAX_PENDING} events that have not ended")
    empty = Pledges.none(request.window.check(desk.now), 1, np.zeros(0, np.int64))
    row = Event(0, request, _NO_PROMISE, empty, desk.now, False).row()
    return connection.execute(events.insert().values(**row, source=source).returning(events.c.id)).scalar_one()


def _pending(desk: Desk, number: int) -> Event:
    lock(desk.connection, "events")
    if (row := event_row(desk.connection, number)).end <= desk.now:
        raise ConflictError(f"event {number} has {'ended' if row.cancelled_at is None else 'been cancelled'}")
    return Event.from_row(row)


def change(desk: Desk, number: int, request: EventRequest) -> None:
    """What has been asked of a running event so far stands."""
    event, now = _pending(desk, number), desk.now
    old, request = event.request, request.from_now(now)
    get_group(desk.connection, request.group)
    if old.window.start <= now:
        if (request.group, request.kind) != (old.group, old.kind) or request.window.start > now:
            raise InputError("the event is running, so its group, kind and start cannot change; cancel it instead")
        past = [each for each in old.changes if to_seconds(each.at) < now]
        step = [Change(at=to_datetime(now), kw=request.kw)] * (request.kw != (past[-1].kw if past else old.kw))
        if old.window.start < now:
            fields = {"start": old.start, "kw": old.kw, "changes": [*past, *step, *request.changes]}
            request = EventRequest.parse(dict(request) | fields)
    event.request, event.pledges = request, event.pledges.as_of(now, request.window.check(now), event.pledges.sites)
    save(desk.connection, event)


def cancel(desk: Desk, number: int) -> None:
    """Homes that have prepared or delivered are still settled."""
    event = _pending(desk, number)
    event.pledges, event.cancelled = event.pledges.ended(desk.now), True
    desk.connection.execute(events.update().where(events.c.id == number).values(end=desk.now, cancelled_at=desk.now))
    save(desk.connection, event)


def set_opt_out(desk: Desk, number: int, site: int, out: bool) -> None:
    _pending(desk, number)
    if out:
        write_rows(desk.connection, opt_outs, opt_outs.c.keys(), [(number, site)], KEEP)
    else:
        desk.connection.execute(delete(opt_outs).where(opt_outs.c.event == number, opt_outs.c.site == site))


def pledge_all(desk: Desk) -> None:
    connection, now = desk.connection, desk.now
    lock(connection, "events")
    live, new = live_events(connection, now), []
    claimed = [event.pledges for event in live if event.pledges.window.end <= now]
    for event in live:
        out = opted_out(connection, event.id)
        if not event.cancelled and event.pledges.window.end > now:
            event.promise, event.pledges, ahead = _pledged(desk, event, out, claimed)
            event.planned_at = now
            save(connection, event)
            claimed.append(event.pledges)
            if event.pledges.window.start > now + COMMANDS_AHEAD_SECONDS:
                continue
            new += ahead()
        pledges = event.pledges
        new += directives.recovering(pledges, set(pledges.sites[pledges.asked_kw.any(axis=1)].tolist()) - out)
    open_accounts(connection, live, now)
    desk.publish(directives.withdraw(connection, now) | directives.issue(connection, new, now))


def _pledged(desk: Desk, event: Event, out: set[int], claimed: Sequence[Pledges]) -> Pledged:
    request, pledges = event.request, event.pledges
    numbers = sites_in(desk.connection, get_group(desk.connection, request.group))
    window = Window(max(request.window.start, desk.now), request.window.end)
    roll = call_roll(
        desk.connection, desk.settings, numbers, window, desk.now, {*out, *pledges.sites[pledges.dropped].tolist()}
    )
    return pledge(request, roll, desk.now, claimed, (pledges, event.promise))

"""The service's periodic work. All state is in the database, so any run may be lost or repeated."""

from sqlalchemy import Connection, exists, select

from sunherd_core.runtime import Runtime
from sunherd_core.storage.database import lock, replace_all, write_rows
from sunherd_core.storage.tables import events, switches
from sunherd_core.timeline import HOUR, MINUTE, floor_to
from sunherd_vpp.accounts import keep_accounts, open_accounts
from sunherd_vpp.events import Desk, Event, Publish, live_events
from sunherd_vpp.pledges import PREPARATION_SECONDS, RECOVERY_SECONDS
from sunherd_vpp.request import UP
from sunherd_vpp.scheduling import pledge_all
from sunherd_vpp.settlement import close_events
from sunherd_vpp.tracking import track

READINGS_DELAY_SECONDS = 10
"""Past the minute, for its readings to come."""
_CYCLE_SECONDS = 5 * MINUTE
"""Past the hour, for its forecasts and plans."""
_PREPARING_SECONDS = 20 * MINUTE
_TURN = "events_turned"


def run_events(runtime: Runtime, publish: Publish) -> None:
    """Once a minute, however often it is prompted."""
    with runtime.engine.begin() as connection:
        if not connection.scalar(select(exists().where(events.c.settled_at.is_(None)))):
            return
        lock(connection, "events")
        desk = Desk(connection, runtime.settings, runtime.now(), publish)
        if not _take_turn(connection, floor_to(desk.now - READINGS_DELAY_SECONDS, MINUTE)):
            return
        if any(_needs_pledging(event, desk.now) for event in live_events(connection, desk.now)):
            pledge_all(desk)
        open_accounts(connection, live := live_events(connection, desk.now), desk.now)
        changed = set[int]()
        for event in live:
            start, end = event.pledges.window
            if start < end and start <= desk.now < end + RECOVERY_SECONDS * (event.pledges.sign == UP):
                changed |= track(desk, event, live)
        desk.publish(changed)
    with runtime.engine.begin() as connection:  # Apart, so that the commands are on their way meanwhile.
        lock(connection, "events")
        unsettled = connection.execute(select(events).where(events.c.settled_at.is_(None), events.c.start < desk.now))
        open_accounts(connection, list(map(Event.from_row, unsettled.all())), desk.now)
        keep_accounts(connection, desk.now)
        close_events(connection, runtime.settings, desk.now)


def _take_turn(connection: Connection, minute: int) -> bool:
    turn = [(_TURN, minute, "")]
    return bool(
        write_rows(
            connection, switches, switches.c.keys(), turn, replace_all(switches, "switches.since != excluded.since")
        )
    )


def _needs_pledging(event: Event, now: int) -> bool:
    """With each hour's forecasts, and more often while homes prepare. A running event is steered instead."""
    start = event.pledges.window.start
    period = _PREPARING_SECONDS if now >= start - PREPARATION_SECONDS else HOUR
    due = floor_to(now - _CYCLE_SECONDS, period) + _CYCLE_SECONDS
    return not event.cancelled and now < start and event.planned_at < due

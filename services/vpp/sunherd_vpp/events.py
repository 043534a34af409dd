"""Stored events. Whoever changes one holds the lock named `events`."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any, Literal

from sqlalchemy import Connection, select

from sunherd_core.errors import NotFoundError
from sunherd_core.settings import Settings
from sunherd_core.storage.database import Record
from sunherd_core.storage.tables import events, opt_outs
from sunherd_vpp.pledges import PREPARATION_SECONDS, RECOVERY_SECONDS, Pledges
from sunherd_vpp.pledging import Promise
from sunherd_vpp.request import EventRequest

State = Literal["scheduled", "preparing", "running", "recovering", "settling", "settled", "cancelled"]
Publish = Callable[[Connection, Settings, Collection[int], int], None]
"""Puts sites' directives in their schedules. That is dispatch's work, and services do not import each other."""


@dataclass(frozen=True)
class Desk:
    """One transaction's view of the world."""

    connection: Connection
    settings: Settings
    now: int
    publisher: Publish

    def publish(self, sites: Collection[int]) -> None:
        self.publisher(self.connection, self.settings, sites, self.now)


@dataclass
class Event:
    id: int
    request: EventRequest
    promise: Promise
    pledges: Pledges
    planned_at: int
    cancelled: bool

    @classmethod
    def from_row(cls, row: Record) -> "Event":
        described = EventRequest.model_validate_json(row.spec), Promise.model_validate_json(row.promise)
        return cls(row.id, *described, Pledges.from_bytes(row.pledges), row.planned_at, row.cancelled_at is not None)

    def row(self) -> dict[str, Any]:
        """An event that was cancelled ends then, even if that is before its start."""
        ends = {} if self.cancelled else {"start": self.pledges.window.start, "end": self.pledges.window.end}
        described = {"spec": self.request.model_dump_json(), "promise": self.promise.model_dump_json()}
        return (
            {"group": self.request.group, "planned_at": self.planned_at, "pledges": self.pledges.to_bytes()}
            | ends
            | described
        )


def state_of(row: Record, now: int) -> State:
    if row.cancelled_at is not None:
        return "cancelled"
    if now < row.start:
        return "scheduled" if now < row.start - PREPARATION_SECONDS else "preparing"
    if now < row.end + RECOVERY_SECONDS:
        return "running" if now < row.end else "recovering"
    return "settling" if row.settled_at is None else "settled"


def event_row(connection: Connection, number: int) -> Record:
    if (row := connection.execute(select(events).where(events.c.id == number)).first()) is None:
        raise NotFoundError(f"there is no event {number}")
    return row


def live_events(connection: Connection, now: int) -> list[Event]:
    """Those that still hold a home, in the order of their claims."""
    rows = connection.execute(select(events).where(events.c.end > now - 2 * RECOVERY_SECONDS))
    return sorted(map(Event.from_row, rows), key=lambda event: (event.request.priority, event.id))


def save(connection: Connection, event: Event) -> None:
    connection.execute(events.update().where(events.c.id == event.id).values(event.row()))


def opted_out(connection: Connection, event: int) -> set[int]:
    return set(connection.scalars(select(opt_outs.c.site).where(opt_outs.c.event == event)))

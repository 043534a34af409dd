"""A schedule's way to its device, and the state of each command that follows from it."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import Any, Literal, NamedTuple, get_args

from sqlalchemy import Connection, func, select

from sunherd_core.errors import ConflictError, InputError, NotFoundError
from sunherd_core.metrics import ACKNOWLEDGEMENTS
from sunherd_core.storage.database import Record, among
from sunherd_core.storage.tables import schedules
from sunherd_dispatch.commands import Order
from sunherd_dispatch.schedules import CURRENT, Urgency

CommandState = Literal["pending", "delivered", "acknowledged", "active", "done", "superseded", "expired", "refused"]


class Acknowledgement(NamedTuple):
    site: int
    schedule: int
    refusal: str | None


def _stamp(connection: Connection, ids: Collection[int], **values: Any) -> None:
    """A row that dispatch is replacing at this moment is passed over, rather than keep a device waiting."""
    if ids:
        free = select(schedules.c.id).where(among(connection, schedules.c.id, ids)).with_for_update(skip_locked=True)
        connection.execute(schedules.update().where(schedules.c.id.in_(free)).values(values))


def deliver(connection: Connection, sites: Sequence[int], now: int) -> list[Record | None]:
    """Each site's current schedule."""
    query = select(schedules).where(among(connection, schedules.c.site, sites), CURRENT)
    current = {row.site: row for row in connection.execute(query)}
    _stamp(connection, [row.id for row in current.values() if row.delivered_at is None], delivered_at=now)
    return list(map(current.get, sites))


def urgent_schedules(connection: Connection, since: int) -> dict[int, int]:
    """By site, the id of its newest."""
    recent = schedules.c.urgency.in_(get_args(Urgency)), schedules.c.made_at >= since
    query = select(schedules.c.site, func.max(schedules.c.id)).where(*recent).group_by(schedules.c.site)
    return dict(map(tuple, connection.execute(query).all()))


def acknowledge(connection: Connection, answers: Sequence[Acknowledgement], now: int) -> list[InputError | None]:
    """What is wrong with each answer, if anything. A device may say the same again, or later refuse what it took."""
    query = select(schedules).where(among(connection, schedules.c.id, [answer.schedule for answer in answers]))
    stored = {(row.site, row.id): row for row in connection.execute(query)}
    faults: list[InputError | None] = [None] * len(answers)
    news = defaultdict(set)
    for index, (site, number, refusal) in enumerate(answers):
        if (schedule := stored.get((site, number))) is None:
            faults[index] = NotFoundError(f"this site has no schedule {number}")
        elif schedule.superseded_at is not None:
            ACKNOWLEDGEMENTS.labels("stale").inc()
            faults[index] = ConflictError(f"schedule {number} has been superseded; fetch the new one")
        elif schedule.answered_at is None or schedule.refusal != refusal:
            ACKNOWLEDGEMENTS.labels("accepted" if refusal is None else "refused").inc()
            news[refusal].add(number)
    for refusal, ids in news.items():
        _stamp(
            connection, ids, answered_at=now, refusal=refusal, delivered_at=func.coalesce(schedules.c.delivered_at, now)
        )
    return faults


def state_of(order: Order, schedule: Record, now: int) -> CommandState:
    if schedule.refusal is not None:
        return "refused"
    if schedule.superseded_at is not None and schedule.superseded_at < order.end:
        return "superseded"
    if schedule.answered_at is not None and schedule.answered_at < order.end:
        return "done" if now >= order.end else "active" if now >= order.start else "acknowledged"
    return "expired" if now >= order.end else "pending" if schedule.delivered_at is None else "delivered"

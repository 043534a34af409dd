"""A schedule's way to its device, and the state of each command that follows from it."""

from typing import Literal

from sqlalchemy import Connection, bindparam, select

from sunherd_core.errors import ConflictError, NotFoundError
from sunherd_core.metrics import ACKNOWLEDGEMENTS
from sunherd_core.storage.database import Record
from sunherd_core.storage.tables import schedules
from sunherd_dispatch.commands import Order
from sunherd_dispatch.schedules import CURRENT

CommandState = Literal["pending", "delivered", "acknowledged", "active", "done", "superseded", "expired", "refused"]

_CURRENT_OF_SITE = select(schedules).where(schedules.c.site == bindparam("number"), CURRENT)
_DELIVERED = schedules.update().where(schedules.c.id == bindparam("number")).values(delivered_at=bindparam("now"))


def current_schedule(connection: Connection, site: int) -> Record | None:
    return connection.execute(_CURRENT_OF_SITE, {"number": site}).first()


def mark_delivered(connection: Connection, schedule_id: int, now: int) -> None:
    connection.execute(_DELIVERED, {"number": schedule_id, "now": now})


def acknowledge(connection: Connection, site: int, schedule_id: int, refusal: str | None, now: int) -> None:
    """A device may say the same again, or later refuse what it took."""
    own = (schedules.c.id == schedule_id) & (schedules.c.site == site)
    if (schedule := connection.execute(select(schedules).where(own)).first()) is None:
        raise NotFoundError(f"this site has no schedule {schedule_id}")
    if schedule.superseded_at is not None:
        ACKNOWLEDGEMENTS.labels("stale").inc()
        raise ConflictError(f"schedule {schedule_id} has been superseded; fetch the new one")
    if schedule.answered_at is None or schedule.refusal != refusal:
        answer = {"answered_at": now, "refusal": refusal, "delivered_at": schedule.delivered_at or now}
        connection.execute(schedules.update().where(own).values(answer))
        ACKNOWLEDGEMENTS.labels("accepted" if refusal is None else "refused").inc()


def state_of(order: Order, schedule: Record, now: int) -> CommandState:
    if schedule.refusal is not None:
        return "refused"
    if schedule.superseded_at is not None and schedule.superseded_at < order.end:
        return "superseded"
    if schedule.answered_at is not None and schedule.answered_at < order.end:
        return "done" if now >= order.end else "active" if now >= order.start else "acknowledged"
    return "expired" if now >= order.end else "pending" if schedule.delivered_at is None else "delivered"

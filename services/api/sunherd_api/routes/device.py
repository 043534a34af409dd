"""What a device may do with its token. No route takes a site, so none can reach another's."""

from datetime import datetime

from fastapi import APIRouter
from pydantic import BaseModel, Field

from sunherd_api.calls import Device, PathNumber
from sunherd_api.routes.telemetry import READINGS_BODY, Readings, receive_readings
from sunherd_core.band import Command
from sunherd_core.site import Site
from sunherd_core.spec import Spec, Text
from sunherd_core.storage.fleet import get_site
from sunherd_core.storage.outlooks import AutomaticReason
from sunherd_core.timeline import to_datetime
from sunherd_dispatch.delivery import acknowledge, current_schedule, mark_delivered
from sunherd_dispatch.schedules import parse_orders
from sunherd_ingestion.telemetry import Receipt

router = APIRouter(prefix="/device")


class Schedule(BaseModel):
    id: int | None = Field(description="Null until a cycle has reached the site")
    server_time: datetime
    automatic_reason: AutomaticReason | None
    commands: list[Command] = Field(description="In time order. Outside them, the device runs in automatic")


class Answer(Spec):
    refusal: Text | None = Field(None, description="Why the device will not follow the schedule")


@router.post("/telemetry", openapi_extra=READINGS_BODY)
def report_readings(call: Device, readings: Readings) -> Receipt:
    """One reading, or a list. Sending any of them again does no harm."""
    return receive_readings(call, readings, (call.caller.name, call.caller.number))


@router.get("/schedule")
def fetch_schedule(call: Device) -> Schedule:
    with call.reading() as connection:
        row = current_schedule(connection, call.caller.number)
    if row and row.delivered_at is None:
        with call.writing() as connection:
            mark_delivered(connection, row.id, call.now)
    return Schedule(
        id=row.id if row else None,
        server_time=to_datetime(call.now),
        automatic_reason=row.automatic_reason if row else "no_plan",
        commands=[order.as_command() for order in parse_orders(row.commands) if order.end > call.now] if row else [],
    )


@router.post("/schedule/{schedule}/ack", status_code=204)
def answer_schedule(call: Device, schedule: PathNumber, answer: Answer | None = None) -> None:
    with call.writing() as connection:
        acknowledge(connection, call.caller.number, schedule, answer.refusal if answer else None, call.now)


@router.get("/site")
def own_site(call: Device) -> Site:
    with call.reading() as connection:
        return get_site(connection, call.caller.name).site

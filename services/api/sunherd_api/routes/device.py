"""What a device may do with its token. No route takes a site, so none can reach another's."""

from datetime import datetime

from fastapi import APIRouter, Request
from pydantic import BaseModel, Field
from starlette.concurrency import run_in_threadpool

from sunherd_api.calls import Call, Device, PathNumber
from sunherd_api.device_desk import DeviceDesk
from sunherd_api.routes.telemetry import READINGS_BODY, parse_readings, unless_all_bad
from sunherd_core.band import Command
from sunherd_core.site import Site
from sunherd_core.spec import Spec, Text
from sunherd_core.storage.fleet import get_site
from sunherd_core.storage.outlooks import AutomaticReason
from sunherd_core.timeline import to_datetime
from sunherd_dispatch.delivery import Acknowledgement
from sunherd_dispatch.schedules import parse_orders
from sunherd_ingestion.telemetry import Checked, Receipt, check_readings, store_readings

router = APIRouter(prefix="/device")

_SMALL_BYTES = 4096


class Schedule(BaseModel):
    id: int | None = Field(description="Null until a cycle has reached the site")
    server_time: datetime
    automatic_reason: AutomaticReason | None
    commands: list[Command] = Field(description="In time order. Outside them, the device runs in automatic")


class Answer(Spec):
    refusal: Text | None = Field(None, description="Why the device will not follow the schedule")


def _desk(request: Request) -> DeviceDesk:
    return request.app.state.desk


def _checked(call: Call, readings: bytes) -> Checked:
    own, days = {call.caller.name: call.caller.number}, call.settings.history_days
    return unless_all_bad(check_readings(parse_readings(readings), lambda _: own, call.now, days, call.caller.name))


@router.post("/telemetry", openapi_extra=READINGS_BODY)
async def report_readings(call: Device, request: Request) -> Receipt:
    """One reading, or a list. Sending any of them again does no harm."""
    if len(readings := await request.body()) <= _SMALL_BYTES:
        return await _desk(request).store(_checked(call, readings))

    def store_alone() -> Receipt:
        checked = _checked(call, readings)
        with call.writing() as connection:
            return store_readings(connection, [checked])[0]

    return await run_in_threadpool(store_alone)


@router.get("/schedule")
async def fetch_schedule(call: Device, request: Request) -> Schedule:
    row = await _desk(request).deliver(call.caller.number)
    return Schedule(
        id=row.id if row else None,
        server_time=to_datetime(call.now),
        automatic_reason=row.automatic_reason if row else "no_plan",
        commands=[order.as_command() for order in parse_orders(row.commands) if order.end > call.now] if row else [],
    )


@router.post("/schedule/{schedule}/ack", status_code=204)
async def answer_schedule(call: Device, request: Request, schedule: PathNumber, answer: Answer | None = None) -> None:
    given = Acknowledgement(call.caller.number, schedule, answer.refusal if answer else None)
    if fault := await _desk(request).acknowledge(given):
        raise fault


@router.get("/site")
def own_site(call: Device) -> Site:
    with call.reading() as connection:
        return get_site(connection, call.caller.name).site

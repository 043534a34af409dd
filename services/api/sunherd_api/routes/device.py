"""What a device may do with its token. No route takes a site, so none can reach another's."""

from datetime import datetime
from typing import Annotated

from fastapi import APIRouter, Query, Request
from pydantic import BaseModel, Field
from starlette.concurrency import run_in_threadpool

from sunherd_api.calls import MAX_ID, Call, Device, PathNumber
from sunherd_api.device_desk import DeviceDesk
from sunherd_api.routes.telemetry import READINGS_BODY, parse_readings, unless_all_bad
from sunherd_core.agent_status import AgentStatus
from sunherd_core.band import Command
from sunherd_core.site import Site
from sunherd_core.spec import Spec, Text
from sunherd_core.storage.database import Record
from sunherd_core.storage.fleet import get_site
from sunherd_core.storage.outlooks import AutomaticReason
from sunherd_core.timeline import to_datetime
from sunherd_dispatch.delivery import Acknowledgement
from sunherd_dispatch.schedules import parse_orders
from sunherd_ingestion.telemetry import Checked, Receipt, check_readings, store_readings

router = APIRouter(prefix="/device")

MAX_WAIT_SECONDS = 50
"""Under the minute after which most proxies drop a silent request."""
_SMALL_BYTES = 4096


class Schedule(BaseModel):
    id: int | None = Field(description="Null until a cycle has reached the site")
    server_time: datetime
    automatic_reason: AutomaticReason | None
    commands: list[Command] = Field(description="In time order. Outside them, the device runs in automatic")
    resent: bool = Field(description="Telemetry shows that the last one was not followed, so write it afresh")
    answered: bool = Field(description="Whether the device's answer to it is on record")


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


def _described(row: Record | None, now: int) -> Schedule:
    return Schedule(
        id=row.id if row else None,
        server_time=to_datetime(now),
        automatic_reason=row.automatic_reason if row else "no_plan",
        commands=[order.as_command() for order in parse_orders(row.commands) if order.end > now] if row else [],
        resent=bool(row and row.urgency == "resent"),
        answered=bool(row and row.answered_at is not None),
    )


@router.get("/schedule")
async def fetch_schedule(call: Device, request: Request) -> Schedule:
    return _described(await _desk(request).deliver(call.caller.number), call.now)


@router.get("/schedule/next")
async def await_schedule(
    call: Device,
    request: Request,
    after: Annotated[int, Query(ge=0, le=MAX_ID, description="The id of the schedule in hand")] = 0,
    wait: Annotated[float, Query(ge=0, le=MAX_WAIT_SECONDS)] = MAX_WAIT_SECONDS,
) -> Schedule:
    """At once if the schedule is no longer `after`. Otherwise on an urgent change, or when `wait` seconds are up."""
    desk, site = _desk(request), call.caller.number
    row = await desk.deliver(site)
    if (row.id if row else 0) == after:
        await desk.room.wait(site, after, wait)
        row = await desk.deliver(site)
    return _described(row, call.runtime.now())


@router.put("/status", status_code=204)
async def report_status(call: Device, request: Request, status: AgentStatus) -> None:
    await _desk(request).store_status((call.caller.number, status))


@router.post("/schedule/{schedule}/ack", status_code=204)
async def answer_schedule(call: Device, request: Request, schedule: PathNumber, answer: Answer | None = None) -> None:
    given = Acknowledgement(call.caller.number, schedule, answer.refusal if answer else None)
    if fault := await _desk(request).acknowledge(given):
        raise fault


@router.get("/site")
def own_site(call: Device) -> Site:
    with call.reading() as connection:
        return get_site(connection, call.caller.name).site

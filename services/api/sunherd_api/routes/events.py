"""Events: previewed, created, changed, watched and settled."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from typing import Any

from fastapi import APIRouter, Response
from pydantic import BaseModel, Field
from sqlalchemy import Connection, select

from sunherd_api.calls import Call, Operator, PathName, PathNumber, Viewer
from sunherd_api.paging import AfterName, AfterNumber, Limit, Page, moment, page_of
from sunherd_api.turns import GROUP_SUMS
from sunherd_core.storage.database import Record
from sunherd_core.storage.fleet import number_of
from sunherd_core.storage.tables import event_intervals, event_minutes, events, opt_outs, sites
from sunherd_core.timeline import FINEST_STEP, HOUR, to_datetime
from sunherd_dispatch.schedules import publish_sites
from sunherd_vpp import scheduling
from sunherd_vpp.events import Desk, State, event_row, state_of
from sunherd_vpp.pledging import Promise
from sunherd_vpp.request import EventRequest
from sunherd_vpp.settlement import Amounts, SiteSettlement, as_csv, settlements_of, total_of

router = APIRouter(prefix="/events")


class EventState(BaseModel):
    id: int
    state: State
    request: EventRequest
    promise: Promise = Field(description="As last worked out. A shortfall is declared here")
    source: str | None = Field(description="The OpenADR event that it comes from")
    cancelled_at: datetime | None


class EventDetail(EventState):
    opted_out: list[str]


class Minute(BaseModel):
    """From the newest readings, with silent homes estimated. A change is positive when it lowers the import."""

    start: datetime
    target_kw: float
    delivered_kw: float
    baseline_kw: float
    grid_kw: float
    commanded: int
    lost: int = Field(description="Homes that are silent or failing")


class MeteredInterval(BaseModel):
    start: datetime
    delivered_kw: float


class Delivery(BaseModel):
    minutes: list[Minute] = Field(description="Through the event and its recovery")
    intervals: list[MeteredInterval] = Field(description="From cleaned readings, late ones included")


class Settlement(Page[SiteSettlement]):
    total: Amounts = Field(description="Of all sites, on this page or not")
    final: bool


def _described(row: Record, now: int) -> dict[str, Any]:
    parts = {"request": EventRequest.model_validate_json(row.spec), "promise": Promise.model_validate_json(row.promise)}
    return {
        "id": row.id,
        "state": state_of(row, now),
        "source": row.source,
        "cancelled_at": moment(row.cancelled_at),
    } | parts


def _detail(connection: Connection, event: int, now: int) -> EventDetail:
    out = select(sites.c.name).join(opt_outs, opt_outs.c.site == sites.c.id).where(opt_outs.c.event == event)
    return EventDetail(**_described(event_row(connection, event), now), opted_out=sorted(connection.scalars(out)))


@contextmanager
def _rearranging(call: Call, action: str, subject: object, detail: str = "") -> Iterator[Desk]:
    """The commands are in homes' schedules when it ends."""
    with call.changing(action, subject, detail) as connection:
        yield (desk := Desk(connection, call.settings, call.now, publish_sites))
        scheduling.pledge_all(desk)


@router.get("")
def list_events(call: Viewer, after: AfterNumber = None, limit: Limit = 100) -> Page[EventState]:
    """Newest first."""
    query = select(*(column for column in events.c if column.name != "pledges"))
    with call.reading() as connection:
        return page_of(
            connection,
            query,
            events.c.id,
            after,
            limit,
            lambda row: EventState(**_described(row, call.now)),
            newest_first=True,
        )


@router.post("/preview")
def preview_event(call: Viewer, request: EventRequest) -> Promise:
    """It stores nothing."""
    with GROUP_SUMS.turn(), call.reading() as connection:
        return scheduling.preview(connection, call.settings, request, call.now)


@router.post("", status_code=201)
def create_event(call: Operator, request: EventRequest) -> EventDetail:
    with _rearranging(call, "create event", request.group, request.model_dump_json(exclude_defaults=True)) as desk:
        event = scheduling.create(desk, request)
    return show_event(call, event)


@router.get("/{event}")
def show_event(call: Viewer, event: PathNumber) -> EventDetail:
    with call.reading() as connection:
        return _detail(connection, event, call.now)


@router.put("/{event}")
def change_event(call: Operator, event: PathNumber, request: EventRequest) -> EventDetail:
    """Once it is running, a change holds from now."""
    with _rearranging(call, "change event", event, request.model_dump_json(exclude_defaults=True)) as desk:
        scheduling.change(desk, event, request)
    return show_event(call, event)


@router.delete("/{event}", status_code=204)
def cancel_event(call: Operator, event: PathNumber) -> None:
    with _rearranging(call, "cancel event", event) as desk:
        scheduling.cancel(desk, event)


@router.put("/{event}/opt-outs/{site}", status_code=204)
def opt_out(call: Operator, event: PathNumber, site: PathName) -> None:
    with _rearranging(call, "opt out", site, f"event {event}") as desk:
        scheduling.set_opt_out(desk, event, number_of(desk.connection, site), True)


@router.delete("/{event}/opt-outs/{site}", status_code=204)
def opt_back_in(call: Operator, event: PathNumber, site: PathName) -> None:
    with _rearranging(call, "opt back in", site, f"event {event}") as desk:
        scheduling.set_opt_out(desk, event, number_of(desk.connection, site), False)


@router.get("/{event}/delivery")
def show_delivery(call: Viewer, event: PathNumber) -> Delivery:
    with call.reading() as connection:
        event_row(connection, event)
        minutes, intervals = (
            connection.execute(select(table).where(table.c.event == event).order_by(table.c.start)).all()
            for table in (event_minutes, event_intervals)
        )
    return Delivery(
        minutes=[
            Minute.model_validate({name: round(value, 2) for name, value in row._mapping.items()}) for row in minutes
        ],
        intervals=[
            MeteredInterval(start=to_datetime(row.start), delivered_kw=round(row.delivered_kwh * HOUR / FINEST_STEP, 2))
            for row in intervals
        ],
    )


@router.get("/{event}/settlement")
def show_settlement(call: Viewer, event: PathNumber, after: AfterName = None, limit: Limit = 100) -> Settlement:
    with call.reading() as connection:
        final, rows = event_row(connection, event).settled_at is not None, settlements_of(connection, event)
    later = sorted((row for row in rows if row.site > (after or "")), key=lambda row: row.site)
    following = later[limit - 1].site if len(later) > limit else None
    return Settlement(items=later[:limit], next=following, total=total_of(rows), final=final)


@router.get("/{event}/settlement.csv", response_class=Response, responses={200: {"content": {"text/csv": {}}}})
def download_settlement(call: Viewer, event: PathNumber) -> Response:
    with call.reading() as connection:
        rows = settlements_of(connection, event_row(connection, event).id)
    disposition = {"Content-Disposition": f'attachment; filename="event-{event}-settlement.csv"'}
    return Response("".join(as_csv(rows)), headers=disposition, media_type="text/csv")

"""What a site has been told to do, and the operator's override."""

from datetime import datetime

from fastapi import APIRouter
from pydantic import BaseModel, Field
from sqlalchemy import select

from sunherd_api.calls import Operator, PathName, Viewer
from sunherd_api.paging import AfterNumber, Limit, Page, moment, page_of
from sunherd_core.band import Band, Command
from sunherd_core.errors import ConflictError, InputError, NotFoundError
from sunherd_core.site import Site
from sunherd_core.spec import Instant, Spec, Text
from sunherd_core.storage.database import Record
from sunherd_core.storage.fleet import fleet_stop, get_site, number_of
from sunherd_core.storage.outlooks import AutomaticReason
from sunherd_core.storage.tables import directives, schedules
from sunherd_core.timeline import DAY, to_datetime, to_seconds
from sunherd_dispatch.delivery import CommandState, state_of
from sunherd_dispatch.schedules import clear_override, parse_orders, publish, set_override

router = APIRouter(prefix="/sites/{site}")

MAX_OVERRIDE_DAYS = 7


class CommandStatus(Command):
    state: CommandState


class ScheduleRecord(BaseModel):
    id: int
    made_at: datetime
    automatic_reason: AutomaticReason | None
    delivered_at: datetime | None
    answered_at: datetime | None
    refusal: str | None
    superseded_at: datetime | None
    commands: list[CommandStatus]


class Override(Spec):
    band: Band = Field(Band(), description="Empty for automatic")
    start: Instant | None = Field(None, description="By default, now")
    end: Instant = Field(description=f"At most {MAX_OVERRIDE_DAYS} days from now")
    reason: Text = ""


@router.get("/commands")
def list_commands(call: Viewer, site: PathName, after: AfterNumber = None, limit: Limit = 100) -> Page[ScheduleRecord]:
    """The site's schedules, newest first."""

    def described(row: Record) -> ScheduleRecord:
        commands = [
            CommandStatus(**dict(order.as_command()), state=state_of(order, row, call.now))
            for order in parse_orders(row.commands)
        ]
        times = {name: moment(row._mapping[name]) for name in ScheduleRecord.model_fields if name.endswith("_at")}
        return ScheduleRecord.model_validate({**row._mapping, **times, "commands": commands})

    with call.reading() as connection:
        query = select(schedules).where(schedules.c.site == number_of(connection, site))
        return page_of(connection, query, schedules.c.id, after, limit, described, newest_first=True)


@router.get("/override")
def show_override(call: Viewer, site: PathName) -> Override:
    with call.reading() as connection:
        own = directives.c.site == number_of(connection, site), directives.c.priority == "operator"
        if (row := connection.execute(select(directives).where(*own, directives.c.end > call.now)).first()) is None:
            raise NotFoundError(f"site {site} has no override")
    return Override(
        band=Band.model_validate_json(row.band), start=moment(row.start), end=to_datetime(row.end), reason=row.reason
    )


@router.put("/override")
def put_override(call: Operator, site: PathName, override: Override) -> Override:
    """It outranks the plan until it ends, and is in the site's schedule when this call returns."""
    start, end = max(to_seconds(override.start) if override.start else 0, call.now), to_seconds(override.end)
    if not start < end <= call.now + MAX_OVERRIDE_DAYS * DAY:
        raise InputError(f"end must come after start and after now, and within {MAX_OVERRIDE_DAYS} days from now")
    with call.changing("override", site, override.model_dump_json(exclude_none=True)) as connection:
        number, stored = get_site(connection, site)
        _check_band(override.band, stored)
        if fleet_stop(connection):
            raise ConflictError("the whole fleet is held in automatic; resume it first")
        set_override(connection, number, start, end, override.band, override.reason)
        publish(connection, call.settings, number, number, call.now)
    return override.model_copy(update={"start": to_datetime(start)})


@router.delete("/override", status_code=204)
def delete_override(call: Operator, site: PathName) -> None:
    with call.changing("end override", site) as connection:
        number = number_of(connection, site)
        clear_override(connection, number)
        publish(connection, call.settings, number, number, call.now)


def _check_band(band: Band, site: Site) -> None:
    for name, value in band.model_dump(exclude_none=True).items():
        if name.endswith("_kwh") and value > site.battery.capacity_kwh:
            raise InputError(f"{name} is above the battery's capacity of {site.battery.capacity_kwh:g} kWh")
    if band.discharge_to_kwh is not None and (band.charge_to_kwh or 0) > band.discharge_to_kwh:
        raise InputError("charge_to_kwh is above discharge_to_kwh, so the battery would cycle between them")
    if band.charge_to_kwh and not site.grid.allow_grid_charging:
        raise InputError(f"site {site.id} may not charge from the grid")
    if band.discharge_to_kwh is not None and not site.grid.allow_battery_export:
        raise InputError(f"site {site.id} may not export from its battery")

"""Groups of sites, what they could promise, and their forecast load."""

from datetime import datetime
from typing import Annotated

from fastapi import APIRouter, Query
from pydantic import Field
from sqlalchemy import Connection, select

from sunherd_api.calls import Operator, PathName, Viewer
from sunherd_api.paging import AfterName, Limit, Moment, Page, page_of
from sunherd_api.turns import GROUP_SUMS
from sunherd_core.errors import InputError
from sunherd_core.storage.database import among
from sunherd_core.storage.tables import site_groups, sites
from sunherd_core.timeline import FINEST_STEP, HOUR, floor_to, to_seconds
from sunherd_vpp import groups
from sunherd_vpp.flexibility import Flexibility, LoadStep, flexibility_of, load_of
from sunherd_vpp.groups import EVERYONE, Group
from sunherd_vpp.request import MARGIN_PCT, MAX_HOURS, Window
from sunherd_vpp.scheduling import claims, roll_of

router = APIRouter(prefix="/groups")


class GroupState(Group):
    sites: int = Field(description="That belong, and have opted in")


def _state(connection: Connection, group: Group) -> GroupState:
    return GroupState(**dict(group), sites=len(groups.sites_in(connection, group)))


def _window(start: datetime | None, end: datetime | None, now: int, hours: int) -> Window:
    first = max(to_seconds(start), now) if start else floor_to(now, FINEST_STEP) + FINEST_STEP
    return Window(first, to_seconds(end) if end else first + hours * HOUR).check(now)


@router.get("")
def list_groups(call: Viewer, after: AfterName = None, limit: Limit = 100) -> Page[GroupState]:
    """The first page begins with the built-in group, `all`."""
    with call.reading() as connection:
        page = page_of(
            connection,
            select(site_groups),
            site_groups.c.name,
            after,
            limit,
            lambda row: _state(connection, Group.model_validate_json(row.spec)),
        )
        page.items[:0] = [] if after else [_state(connection, groups.get_group(connection, EVERYONE))]
        return page


@router.get("/{group}")
def show_group(call: Viewer, group: PathName) -> GroupState:
    with call.reading() as connection:
        return _state(connection, groups.get_group(connection, group))


@router.put("/{group}")
def put_group(call: Operator, group: PathName, changed: Group) -> GroupState:
    """Its scheduled events take up new members within the hour."""
    if changed.name != group:
        raise InputError(f"the body is for group {changed.name}")
    with call.changing("put group", group, changed.model_dump_json()) as connection:
        groups.put_group(connection, changed)
        return _state(connection, changed)


@router.delete("/{group}", status_code=204)
def delete_group(call: Operator, group: PathName) -> None:
    with call.changing("delete group", group) as connection:
        groups.delete_group(connection, group, call.now)


@router.get("/{group}/sites")
def list_members(call: Viewer, group: PathName, after: AfterName = None, limit: Limit = 100) -> Page[str]:
    with call.reading() as connection:
        numbers = groups.sites_in(connection, groups.get_group(connection, group))
        query = select(sites.c.name).where(among(connection, sites.c.id, numbers))
        return page_of(connection, query, sites.c.name, after, limit, lambda row: row.name)


@router.get("/{group}/flexibility")
def show_flexibility(
    call: Viewer,
    group: PathName,
    start: Moment = None,
    end: Moment = None,
    margin_pct: Annotated[float, Query(ge=0, le=90)] = MARGIN_PCT,
) -> Flexibility:
    """By default for the next two hours."""
    window = _window(start, end, call.now, 2)
    with GROUP_SUMS.turn(), call.reading() as connection:
        roll = roll_of(connection, call.settings, group, window, call.now)
        return flexibility_of(roll, window, call.now, claims(connection, call.now), margin_pct)


@router.get("/{group}/forecast")
def show_load(call: Viewer, group: PathName, start: Moment = None, end: Moment = None) -> Page[LoadStep]:
    """By default for the next twelve hours."""
    window = _window(start, end, call.now, MAX_HOURS)
    with GROUP_SUMS.turn(), call.reading() as connection:
        return Page(
            items=load_of(roll_of(connection, call.settings, group, window, call.now), window, call.now), next=None
        )

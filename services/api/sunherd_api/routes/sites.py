"""Sites, their state, and their devices' tokens."""

import json
from datetime import datetime
from typing import Annotated, Any

from fastapi import APIRouter, Body, Query
from pydantic import BaseModel, Field
from sqlalchemy import Select, func, or_, select

from sunherd_api.calls import Admin, Call, Operator, PathName, Viewer
from sunherd_api.fleet_status import WITH_SCHEDULE, Mode, automatic_reason
from sunherd_api.paging import AfterName, Limit, Page, moment, page_of
from sunherd_api.routes.alerts import Alert, alerts_of
from sunherd_core.agent_status import AgentStatus
from sunherd_core.errors import InputError
from sunherd_core.site import Site
from sunherd_core.spec import NAME_PATTERN, Text
from sunherd_core.storage import fleet
from sunherd_core.storage.access import renew_token
from sunherd_core.storage.database import Record, json_field
from sunherd_core.storage.outlooks import AutomaticReason
from sunherd_core.storage.series import FLAGS, HOURS, LOAD, PV
from sunherd_core.storage.tables import agents, alerts, conduct, latest, sites
from sunherd_core.timeline import DAY, HOUR, Timeline, floor_to
from sunherd_dispatch.guard import quality_scores

router = APIRouter(prefix="/sites")

MAX_IMPORT = 10_000
FAULTS: tuple[AutomaticReason, ...] = (
    "losing_money",
    "stale_data",
    "doubtful_data",
    "no_forecast",
    "no_prices",
    "no_plan",
)


class Enrolled(BaseModel):
    id: str
    token: str = Field(description="For the site's device. It is shown only this once")


class SiteState(BaseModel):
    site: Site
    mode: Mode
    automatic_reason: AutomaticReason | None
    last_reading_at: datetime | None
    soc_kwh: float | None
    alerts: list[Alert]


class SiteDetail(SiteState):
    data_quality: float = Field(description="From 0 to 1, for the last 24 hours")
    followed_share: float | None = Field(description="Of recent checks in which a command made a difference")
    agent: AgentStatus | None
    agent_reported_at: datetime | None


class SitePage(Page[SiteState]):
    total: int = Field(description="That match, on this page or not")


def _states(call: Call) -> Select[Any]:
    query = select(sites, automatic_reason(call.now).label("reason"), latest.c.at, latest.c.soc_kwh)
    return query.select_from(WITH_SCHEDULE.outerjoin(latest, latest.c.site == sites.c.id))


def _state(row: Record, raised: list[Alert]) -> SiteState:
    return SiteState(
        site=Site.model_validate_json(row.spec),
        mode="automatic" if row.reason else "planned",
        automatic_reason=row.reason,
        last_reading_at=moment(row.at),
        soc_kwh=row.soc_kwh,
        alerts=raised,
    )


@router.get("")
def list_sites(
    call: Viewer,
    tariff: Annotated[str | None, Query(pattern=NAME_PATTERN)] = None,
    reason: AutomaticReason | None = None,
    mode: Mode | None = None,
    attention: Annotated[bool, Query(description="Only those with an alert, or in automatic for a fault")] = False,
    search: Annotated[Text | None, Query(description="A part of the id, name, region or a tag")] = None,
    after: AfterName = None,
    limit: Limit = 100,
) -> SitePage:
    query, why = _states(call), automatic_reason(call.now)
    if tariff:
        query = query.where(sites.c.tariff == tariff)
    if reason:
        query = query.where(why == reason)
    if mode:
        query = query.where(why.is_(None) if mode == "planned" else why.is_not(None))
    if attention:
        query = query.where(why.in_(FAULTS) | sites.c.id.in_(select(alerts.c.site)))
    with call.reading() as connection:
        if search:
            if json.dumps(search, ensure_ascii=False)[1:-1] == search:  # Far quicker than parsing every site's JSON.
                query = query.where(sites.c.spec.icontains(search, autoescape=True))
            described = (json_field(connection, sites.c.spec, name).as_string() for name in ("name", "region", "tags"))
            query = query.where(or_(*(text.icontains(search, autoescape=True) for text in (sites.c.name, *described))))
        total = connection.scalar(query.with_only_columns(func.count())) or 0
        page = page_of(connection, query, sites.c.name, after, limit, lambda row: row)
        raised = alerts_of(connection, [row.id for row in page.items])
    return SitePage(items=[_state(row, raised[row.id]) for row in page.items], next=page.next, total=total)


@router.post("", status_code=201)
def add_site(call: Operator, site: Site) -> Enrolled:
    with call.changing("add site", site.id, site.model_dump_json(exclude_defaults=True)) as connection:
        return Enrolled(id=site.id, token=fleet.add_sites(connection, [site])[0])


@router.post("/import", status_code=201)
def import_sites(
    call: Operator, many: Annotated[list[Site], Body(min_length=1, max_length=MAX_IMPORT)]
) -> list[Enrolled]:
    """All of them, or none."""
    with call.changing("import sites", f"{len(many)} sites", " ".join(site.id for site in many)) as connection:
        return [
            Enrolled(id=site.id, token=token)
            for site, token in zip(many, fleet.add_sites(connection, many), strict=True)
        ]


@router.get("/{site}")
def show_site(call: Viewer, site: PathName) -> SiteDetail:
    with call.reading() as connection:
        number = fleet.get_site(connection, site).number
        row = connection.execute(_states(call).where(sites.c.id == number)).one()
        [hours] = HOURS.read(connection, [number], Timeline(floor_to(call.now, HOUR) - DAY, HOUR, 24))
        agent = connection.execute(select(agents).where(agents.c.site == number)).first()
        followed = connection.scalar(select(conduct.c.passes / conduct.c.checks).where(conduct.c.site == number))
        return SiteDetail(
            **dict(_state(row, alerts_of(connection, [number])[number])),
            data_quality=round(quality_scores(*hours[:, [LOAD, PV, FLAGS]].T)[-1], 3),
            followed_share=None if followed is None else round(followed, 3),
            agent=AgentStatus.model_validate_json(agent.status) if agent else None,
            agent_reported_at=moment(agent.at if agent else None),
        )


@router.put("/{site}")
def change_site(call: Operator, site: PathName, changed: Site) -> Site:
    """The site is planned again within five minutes."""
    if changed.id != site:
        raise InputError(f"the body is for site {changed.id}, and a site's id cannot change")
    with call.changing("change site", site, changed.model_dump_json(exclude_defaults=True)) as connection:
        fleet.update_site(connection, changed)
    return changed


@router.delete("/{site}", status_code=204)
def delete_site(call: Admin, site: PathName) -> None:
    """With all its data. Its device's commands run out within hours."""
    with call.changing("delete site", site) as connection:
        fleet.delete_site(connection, fleet.number_of(connection, site))


@router.post("/{site}/token")
def replace_token(call: Operator, site: PathName) -> Enrolled:
    """The old token stops working at once."""
    with call.changing("replace token", site) as connection:
        return Enrolled(id=site, token=renew_token(connection, fleet.number_of(connection, site)))

"""The sites that need attention."""

from datetime import datetime

from fastapi import APIRouter
from pydantic import BaseModel
from sqlalchemy import Connection, select

from sunherd_api.calls import Viewer
from sunherd_api.paging import AfterName, Limit, Page, page_of
from sunherd_core.storage.alerts import AlertKind
from sunherd_core.storage.database import among
from sunherd_core.storage.tables import alerts, sites
from sunherd_core.timeline import to_datetime

router = APIRouter()


class Alert(BaseModel):
    kind: AlertKind
    since: datetime
    detail: str


class SiteAlerts(BaseModel):
    site: str
    alerts: list[Alert]


def alerts_of(connection: Connection, numbers: list[int]) -> dict[int, list[Alert]]:
    found: dict[int, list[Alert]] = {number: [] for number in numbers}
    for row in connection.execute(select(alerts).where(among(connection, alerts.c.site, numbers)).order_by("kind")):
        found[row.site].append(Alert(kind=row.kind, since=to_datetime(row.since), detail=row.detail))
    return found


@router.get("/alerts")
def list_alerts(
    call: Viewer, kind: AlertKind | None = None, after: AfterName = None, limit: Limit = 100
) -> Page[SiteAlerts]:
    alerted = select(alerts.c.site).where(alerts.c.kind == kind) if kind else select(alerts.c.site)
    with call.reading() as connection:
        query = select(sites.c.id, sites.c.name).where(sites.c.id.in_(alerted))
        page = page_of(connection, query, sites.c.name, after, limit, lambda row: (row.id, row.name))
        found = alerts_of(connection, [number for number, _ in page.items])
    return Page(items=[SiteAlerts(site=name, alerts=found[number]) for number, name in page.items], next=page.next)

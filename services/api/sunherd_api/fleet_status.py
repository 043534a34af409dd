"""The state of the whole fleet, read from the database."""

from datetime import datetime
from typing import Any, Literal

from pydantic import BaseModel, Field
from sqlalchemy import Connection, case, func, select

from sunherd_api.paging import moment
from sunherd_core.storage.alerts import AlertKind
from sunherd_core.storage.database import Record
from sunherd_core.storage.fleet import fleet_stop
from sunherd_core.storage.outlooks import AutomaticReason, Basis
from sunherd_core.storage.tables import alerts, cycles, forecasts, ledger, models, schedules, sites, weather_runs
from sunherd_core.timeline import DAY
from sunherd_dispatch.schedules import CURRENT

SAVINGS_DAYS = 30
Mode = Literal["planned", "automatic"]
Delivery = Literal["pending", "delivered", "acknowledged", "refused"]

WITH_SCHEDULE = sites.outerjoin(schedules, (schedules.c.site == sites.c.id) & CURRENT)
_DELIVERY = case(
    (schedules.c.refusal.is_not(None), "refused"),
    (schedules.c.answered_at.is_not(None), "acknowledged"),
    (schedules.c.delivered_at.is_not(None), "delivered"),
    else_="pending",
)


def automatic_reason(now: int) -> Any:
    """Null for a site that follows its plan. A schedule that no cycle has renewed has run out."""
    return func.coalesce(schedules.c.automatic_reason, case((schedules.c.valid_until > now, None), else_="no_plan"))


class FleetStatus(BaseModel):
    sites: int
    planned: int
    automatic: dict[AutomaticReason, int]
    schedules: dict[Delivery, int]
    alerts: dict[AlertKind, int]
    forecasts: dict[Basis, int] = Field(description="Of the newest hour that has any")
    stopped_since: datetime | None
    stop_reason: str | None
    last_cycle_at: datetime | None = Field(description="When the last whole cycle finished")
    last_cycle_seconds: float | None
    weather_run: datetime | None
    model_fitted_at: datetime | None
    bill: float = Field(description=f"Of the last {SAVINGS_DAYS} days, summed over sites whatever their currency")
    automatic_bill: float
    saving: float


def _counts(connection: Connection, label: Any, source: Any, *conditions: Any) -> dict[Any, int]:
    labelled = select(label.label("label")).select_from(source).where(*conditions).subquery()
    return {
        row[0]: row[1] for row in connection.execute(select(labelled.c.label, func.count()).group_by(labelled.c.label))
    }


def last_whole_cycle(connection: Connection) -> Record | None:
    whole = select(cycles).where(cycles.c.state == "done", cycles.c.kind != "replan")
    return connection.execute(whole.order_by(cycles.c.id.desc()).limit(1)).first()


def fleet_status(connection: Connection, now: int) -> FleetStatus:
    reasons = _counts(connection, automatic_reason(now), WITH_SCHEDULE)
    newest = select(func.max(forecasts.c.issued)).scalar_subquery()
    sums = select(*(func.coalesce(func.sum(column), 0) for column in (ledger.c.bill, ledger.c.automatic_bill)))
    bill, automatic_bill = connection.execute(sums.where(ledger.c.day >= now // DAY - SAVINGS_DAYS)).one()
    stop, cycle = fleet_stop(connection), last_whole_cycle(connection)
    return FleetStatus(
        sites=sum(reasons.values()),
        planned=reasons.pop(None, 0),
        automatic=reasons,
        schedules=_counts(connection, _DELIVERY, schedules, CURRENT),
        alerts=_counts(connection, alerts.c.kind, alerts),
        forecasts=_counts(connection, forecasts.c.basis, forecasts, forecasts.c.issued == newest),
        stopped_since=moment(stop[0] if stop else None),
        stop_reason=stop[1] if stop else None,
        last_cycle_at=moment(cycle.finished_at if cycle else None),
        last_cycle_seconds=round(cycle.finished_at - cycle.started_at, 3) if cycle else None,
        weather_run=moment(
            connection.scalar(select(func.max(weather_runs.c.run)).where(weather_runs.c.known_at.is_not(None)))
        ),
        model_fitted_at=moment(connection.scalar(select(func.max(models.c.fitted_at)))),
        bill=round(bill, 4),
        automatic_bill=round(automatic_bill, 4),
        saving=round(automatic_bill - bill, 4),
    )

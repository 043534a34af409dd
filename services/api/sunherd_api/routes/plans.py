"""A site's standing plan, and plans made on request."""

from dataclasses import replace
from datetime import datetime

from fastapi import APIRouter
from pydantic import BaseModel, Field

from sunherd_api.calls import PathName, Viewer
from sunherd_api.paging import number
from sunherd_api.turns import PLANS
from sunherd_core.band import Band
from sunherd_core.errors import NotFoundError
from sunherd_core.site import PlannerName
from sunherd_core.storage import outlooks
from sunherd_core.storage.fleet import fleet_stop, get_site
from sunherd_core.timeline import MINUTE, to_datetime
from sunherd_optimiser.explanation import explain
from sunherd_optimiser.problem import TOLERANCE
from sunherd_optimiser.request import PlanBreach, PlanReply, PlanRequest, plan

router = APIRouter()


class PlannedStep(BaseModel):
    """The flows are those of the median forecast."""

    start: datetime
    band: Band
    import_price: float | None
    export_price: float | None
    price_estimated: bool
    battery_kw: float | None
    grid_kw: float | None
    soc_kwh: float | None


class SitePlan(BaseModel):
    made_at: datetime
    cycle: int
    planner: PlannerName | None
    automatic_reason: outlooks.AutomaticReason | None = Field(description="If set, the steps are not commanded")
    reason: str
    step_minutes: int
    steps: list[PlannedStep]
    breaches: list[PlanBreach]


@router.get("/sites/{site}/plan")
def show_plan(call: Viewer, site: PathName) -> SitePlan:
    with call.reading() as connection:
        stored = get_site(connection, site)
        if (made := outlooks.plans_between(connection, stored.number, stored.number).get(stored.number)) is None:
            raise NotFoundError(f"site {site} has no plan yet; the next cycle makes one")
        if fleet_stop(connection):
            made = replace(made, automatic_reason="fleet_stopped")
    first, limits = made.timeline.index(made.made_at), stored.site.limits
    expected = made.expected[first:]
    steps = [
        PlannedStep(
            start=to_datetime(start),
            band=Band.from_record(band),
            import_price=number(row[outlooks.IMPORT_PRICE]),
            export_price=number(row[outlooks.EXPORT_PRICE]),
            price_estimated=bool(row[outlooks.ESTIMATED]),
            battery_kw=number(row[outlooks.BATTERY_KW]),
            grid_kw=number(row[outlooks.GRID_KW]),
            soc_kwh=number(row[outlooks.END_KWH]),
        )
        for start, band, row in zip(made.timeline.starts[first:].tolist(), made.bands[first:], expected, strict=True)
    ]
    short_kwh = limits.min_soc_kwh - expected[:1, outlooks.START_KWH]
    excess_kw = expected[:, outlooks.GRID_KW] - limits.import_limit_kw
    breaches = [
        PlanBreach.model_validate({"kind": kind, "step": step, "amount": round(amount, 4)})
        for kind, amounts in (("min_soc", short_kwh), ("import_limit", excess_kw))
        for step, amount in enumerate(amounts.tolist())
        if amount > TOLERANCE
    ]
    return SitePlan(
        made_at=to_datetime(made.made_at),
        cycle=made.cycle,
        planner=made.planner,
        automatic_reason=made.automatic_reason,
        reason=explain(made, stored.site.calendar, call.now),
        step_minutes=made.timeline.step // MINUTE,
        steps=steps,
        breaches=breaches,
    )


@router.post("/plan")
def make_plan(_: Viewer, request: PlanRequest) -> PlanReply:
    """The call behind `sunherd plan`. It stores nothing."""
    with PLANS.turn():
        return plan(request)

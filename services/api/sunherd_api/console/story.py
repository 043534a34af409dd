"""One site's yesterday and tomorrow in a single reply, in which what does not exist yet is null."""

from collections.abc import Callable
from typing import Any

from fastapi import APIRouter
from sqlalchemy import Connection, select

from sunherd_api.calls import Call, PathName, Viewer
from sunherd_api.routes import commands, forecasts, ledger, plans, sites, telemetry
from sunherd_core.errors import NotFoundError
from sunherd_core.quantiles import at_level
from sunherd_core.storage.fleet import PriceBook, StoredSite, get_site
from sunherd_core.storage.outlooks import forecasts_issued
from sunherd_core.storage.tables import schedules
from sunherd_core.tariffs.series import MissingPricesError
from sunherd_core.timeline import DAY, FINEST_STEP, HOUR, Timeline, floor_to
from sunherd_dispatch.delivery import state_of
from sunherd_dispatch.schedules import parse_orders

router = APIRouter()


def _or_none(route: Callable[[Call, str], Any], call: Call, site: str) -> Any:
    try:
        return route(call, site)
    except NotFoundError:
        return None


@router.get("/sites/{site}")
def show_story(call: Viewer, site: PathName) -> dict[str, Any]:
    with call.reading() as connection:
        stored = get_site(connection, site)
        own = {
            "prices": _prices(connection, stored, call.now),
            "commands": _commands(connection, stored.number, call.now),
            "earlier_forecast": _earlier_forecast(connection, stored.number, call.now),
        }
    return own | {
        "now": call.now,
        "intervals": telemetry.list_intervals(call, site).items,
        "state": sites.show_site(call, site),
        "forecast": _or_none(forecasts.show_forecast, call, site),
        "plan": _or_none(plans.show_plan, call, site),
        "override": _or_none(commands.show_override, call, site),
        "ledger": ledger.show_ledger(call, site, limit=30),
        "accuracy": {quantity: scores[0] for quantity, scores in forecasts.show_accuracy(call, site).items()},
    }


def _prices(connection: Connection, stored: StoredSite, now: int) -> dict[str, Any] | None:
    timeline = Timeline.covering(floor_to(now, FINEST_STEP) - DAY, now + DAY, FINEST_STEP)
    try:
        prices = PriceBook(connection, stored.number, stored.number).prices(stored.site, timeline)
    except MissingPricesError:
        return None
    listed = {"import": prices.import_price.tolist(), "export": prices.export_price.tolist()}
    return {"start": timeline.start, "step": timeline.step, "estimated": bool(prices.estimated.any()), **listed}


def _earlier_forecast(connection: Connection, site: int, now: int) -> dict[str, Any] | None:
    """What was expected of the last day, as it began."""
    issued = floor_to(now, HOUR) - DAY + HOUR  # An older one has been scored and let go.
    if (forecast := forecasts_issued(connection, site, site, issued).get(site)) is None:
        return None
    bands = {
        name: [at_level(quantiles, level).astype(float).round(3).tolist() for level in (0.1, 0.9)]
        for name, quantiles in forecast.quantiles._asdict().items()
    }
    return {"start": issued, **bands}


def _commands(connection: Connection, site: int, now: int) -> list[dict[str, Any]]:
    """Each command for as long as its schedule stood. One that a later schedule repeats is joined to its repeat."""
    standing = schedules.c.superseded_at.is_(None) | (schedules.c.superseded_at > now - DAY)
    spans: list[dict[str, Any]] = []
    for row in connection.execute(select(schedules).where(schedules.c.site == site, standing).order_by(schedules.c.id)):
        for order in parse_orders(row.commands):
            start, end = max(order.start, row.made_at), min(order.end, row.superseded_at or order.end)
            if end <= max(start, now - DAY):
                continue
            command = order.as_command()
            span = {"priority": command.priority, "band": command.band.model_dump(exclude_none=True)}
            if spans and spans[-1]["end"] == start and span.items() <= spans[-1].items():
                start = spans.pop()["start"]
            spans.append(span | {"start": start, "end": end, "state": state_of(order, row, now)})
    return spans

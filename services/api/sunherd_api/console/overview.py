"""The fleet's power, stored energy and savings, summed for the first page."""

import threading
from typing import Any

import numpy as np
from fastapi import APIRouter, Request
from sqlalchemy import Connection, func, select

from sunherd_api.calls import Call, Viewer
from sunherd_api.fleet_status import SAVINGS_DAYS
from sunherd_api.paging import number
from sunherd_core.storage.database import json_field
from sunherd_core.storage.fleet import parse_tariff
from sunherd_core.storage.series import BATTERY, INTERVALS, LOAD, PV
from sunherd_core.storage.tables import latest, ledger, sites, tariffs
from sunherd_core.timeline import DAY, FINEST_STEP, MINUTE, Timeline, floor_to, to_iso

router = APIRouter()

MOST_SUMMED = 20_000
MOST_CHARTED = 1000
"""Past these, an even sample of the sites is scaled up."""
_RECENT_STEPS = 3
_FLOWS = [PV, LOAD, BATTERY]


class Overviews:
    """However many consoles are open, a process sums a large fleet once a minute."""

    def __init__(self) -> None:
        self._lock, self._made_for, self._overview = threading.Lock(), -1, dict[str, Any]()

    def current(self, call: Call) -> dict[str, Any]:
        with self._lock:
            if self._made_for != call.now // MINUTE or self._overview["sites"] <= MOST_CHARTED:
                with call.reading() as connection:
                    self._overview, self._made_for = _overview(connection, call.now), call.now // MINUTE
            return self._overview


@router.get("/fleet")
def show_overview(call: Viewer, request: Request) -> dict[str, Any]:
    return request.app.state.overviews.current(call) | {"now": call.now}


def _overview(connection: Connection, now: int) -> dict[str, Any]:
    numbers = list(connection.scalars(select(sites.c.id).order_by(sites.c.id)))
    capacity_kwh = json_field(connection, sites.c.spec, "battery", "capacity_kwh").as_float()
    stored = select(func.sum(latest.c.soc_kwh), func.sum(capacity_kwh)).join_from(
        sites, latest, latest.c.site == sites.c.id
    )
    stored_kwh, of_kwh = connection.execute(stored.where(latest.c.soc_at > now - 60 * MINUTE)).one()
    return {
        "sites": len(numbers),
        "stored_kwh": stored_kwh,
        "capacity_kwh": of_kwh,
        "power": _power_now(connection, numbers, now),
        "day": _last_day(connection, numbers, now),
        "savings": _savings(connection, now),
    }


def _sample(numbers: list[int], most: int) -> tuple[list[int], float]:
    chosen = numbers[:: max(-(-len(numbers) // most), 1)]
    return chosen, len(numbers) / max(len(chosen), 1)


def _named(pv_kw: Any, load_kw: Any, battery_kw: Any) -> dict[str, Any]:
    return {"pv_kw": pv_kw, "load_kw": load_kw, "battery_kw": battery_kw, "grid_kw": load_kw - pv_kw - battery_kw}


def _power_now(connection: Connection, numbers: list[int], now: int) -> dict[str, Any] | None:
    """Each site's newest whole interval of the last quarter hour."""
    chosen, scale = _sample(numbers, MOST_SUMMED)
    timeline = Timeline(floor_to(now, FINEST_STEP) - _RECENT_STEPS * FINEST_STEP, FINEST_STEP, _RECENT_STEPS)
    power_kw = INTERVALS.read(connection, chosen, timeline)[:, ::-1][..., _FLOWS].astype(float)
    whole = ~np.isnan(power_kw).any(axis=2)
    reporting = np.flatnonzero(whole.any(axis=1))
    if not reporting.size:
        return None
    sums_kw = power_kw[reporting, whole[reporting].argmax(axis=1)].sum(axis=0) * scale
    return _named(*sums_kw.tolist()) | {"reporting": round(len(reporting) * scale), "sampled": scale > 1}


def _last_day(connection: Connection, numbers: list[int], now: int) -> dict[str, Any]:
    chosen, scale = _sample(numbers, MOST_CHARTED)
    timeline = Timeline(floor_to(now, FINEST_STEP) - DAY, FINEST_STEP, DAY // FINEST_STEP)
    power_kw = INTERVALS.read(connection, chosen, timeline)[..., _FLOWS].astype(float)
    whole = ~np.isnan(power_kw).any(axis=2, keepdims=True)
    sums_kw = np.where(whole.any(axis=0), np.where(whole, power_kw, 0).sum(axis=0) * scale, np.nan)
    series = {name: list(map(number, values)) for name, values in _named(*sums_kw.T).items()}
    return {"start": timeline.start, "step": timeline.step, "sampled": scale > 1, **series}


def _savings(connection: Connection, now: int) -> dict[str, dict[str, float]]:
    """By currency and date."""
    currencies = {row.name: parse_tariff(row.spec).currency for row in connection.execute(select(tariffs))}
    sums = select(sites.c.tariff, ledger.c.day, func.sum(ledger.c.automatic_bill - ledger.c.bill))
    sums = sums.join_from(ledger, sites, sites.c.id == ledger.c.site).where(ledger.c.day >= now // DAY - SAVINGS_DAYS)
    savings: dict[str, dict[str, float]] = {}
    for tariff, day, saving in connection.execute(sums.group_by(sites.c.tariff, ledger.c.day).order_by(ledger.c.day)):
        days, date = savings.setdefault(currencies[tariff], {}), to_iso(day * DAY)[:10]
        days[date] = days.get(date, 0) + saving
    return savings

"""The fleet's power, stored energy, savings and flexibility, summed for the first page."""

import threading
from collections.abc import Callable
from typing import Any

import numpy as np
from fastapi import APIRouter, Request
from sqlalchemy import Connection, func, select

from sunherd_api.calls import Call, Viewer
from sunherd_api.fleet_status import SAVINGS_DAYS
from sunherd_api.paging import number
from sunherd_core.arrays import Floats
from sunherd_core.storage.database import json_field
from sunherd_core.storage.fleet import parse_tariff
from sunherd_core.storage.series import BATTERY, INTERVALS, LOAD, PV
from sunherd_core.storage.tables import latest, ledger, sites, tariffs
from sunherd_core.timeline import DAY, FINEST_STEP, HOUR, MINUTE, Timeline, floor_to, to_iso
from sunherd_vpp.flexibility import flexibility_of
from sunherd_vpp.groups import EVERYONE, get_group, sites_in
from sunherd_vpp.members import call_roll, sample_of
from sunherd_vpp.request import MARGIN_PCT, Window
from sunherd_vpp.scheduling import claims

router = APIRouter()

MOST_SUMMED = 20_000
MOST_CHARTED = 1000
"""Past these, an even sample of the sites is scaled up."""
_FEW = 200
_RECENT_STEPS = 3
_FLOWS = [PV, LOAD, BATTERY]


class Kept:
    """However many consoles are open, a process sums a large fleet only now and then."""

    def __init__(self, work: Callable[[Connection, Call], dict[str, Any]], seconds: int) -> None:
        self._work, self._seconds, self._lock = work, seconds, threading.Lock()
        self._until, self._result = 0, dict[str, Any]()

    def current(self, call: Call) -> dict[str, Any]:
        with self._lock:
            if call.now >= self._until:
                with call.reading() as connection:
                    self._result = self._work(connection, call)
                self._until = call.now + self._seconds * (self._result["sites"] > _FEW)
            return self._result


class Overviews:
    def __init__(self) -> None:
        self.fleet, self.flexibility = Kept(_overview, MINUTE), Kept(_flexibility, 5 * MINUTE)


@router.get("/fleet")
def show_overview(call: Viewer, request: Request) -> dict[str, Any]:
    return request.app.state.overviews.fleet.current(call) | {"now": call.now}


@router.get("/flexibility")
def show_flexibility(call: Viewer, request: Request) -> dict[str, Any]:
    return request.app.state.overviews.flexibility.current(call)


def _flexibility(connection: Connection, call: Call) -> dict[str, Any]:
    """For three windows of two hours, from the next half hour."""
    numbers = sites_in(connection, get_group(connection, EVERYONE))
    chosen, first = sample_of(numbers, MOST_CHARTED), floor_to(call.now + 35 * MINUTE, 30 * MINUTE)
    windows = [Window(start, start + 2 * HOUR) for start in range(first, first + 6 * HOUR, 2 * HOUR)]
    roll = call_roll(connection, call.settings, chosen, Window(first, windows[-1].end), call.now)
    scale, pledged = len(numbers) / max(len(chosen), 1), claims(connection, call.now)
    found = [flexibility_of(roll, window, call.now, pledged, MARGIN_PCT) for window in windows]
    return {
        "sites": len(numbers),
        "available": round(found[0].available_sites * scale),
        "sampled": scale > 1,
        "windows": [
            {"start": each.start, "up_kw": each.up.firm_kw * scale, "down_kw": each.down.firm_kw * scale}
            for each in found
        ],
    }


def _overview(connection: Connection, call: Call) -> dict[str, Any]:
    now, numbers = call.now, list(connection.scalars(select(sites.c.id).order_by(sites.c.id)))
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


def _flows(connection: Connection, numbers: list[int], timeline: Timeline) -> Floats:
    return INTERVALS.read(connection, numbers, timeline)[..., _FLOWS].astype(float)


def _named(pv_kw: Any, load_kw: Any, battery_kw: Any) -> dict[str, Any]:
    return {"pv_kw": pv_kw, "load_kw": load_kw, "battery_kw": battery_kw, "grid_kw": load_kw - pv_kw - battery_kw}


def _power_now(connection: Connection, numbers: list[int], now: int) -> dict[str, Any] | None:
    """Each site's newest whole interval of the last quarter hour."""
    chosen, scale = _sample(numbers, MOST_SUMMED)
    timeline = Timeline(floor_to(now, FINEST_STEP) - _RECENT_STEPS * FINEST_STEP, FINEST_STEP, _RECENT_STEPS)
    power_kw = _flows(connection, chosen, timeline)[:, ::-1]
    whole = ~np.isnan(power_kw.sum(axis=2))
    reporting = np.flatnonzero(whole.any(axis=1))
    if not reporting.size:
        return None
    sums_kw = power_kw[reporting, whole[reporting].argmax(axis=1)].sum(axis=0) * scale
    return _named(*sums_kw.tolist()) | {"reporting": round(len(reporting) * scale), "sampled": scale > 1}


def _last_day(connection: Connection, numbers: list[int], now: int) -> dict[str, Any]:
    chosen, scale = _sample(numbers, MOST_CHARTED)
    timeline = Timeline(floor_to(now, FINEST_STEP) - DAY, FINEST_STEP, DAY // FINEST_STEP)
    power_kw = _flows(connection, chosen, timeline)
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

"""Burgio and others' measures of how a battery is used."""

from math import exp, sqrt
from typing import Any, NamedTuple

import numpy as np

from sunherd_core.arrays import Floats, Ints
from sunherd_core.calendar import month_number
from sunherd_core.equipment import Limits
from sunherd_core.physics import Flows

IDLE_KW = 0.10
FULL_SWING_PCT = 94
_GAS_CONSTANT = 8.314462618
_BINS = 10


class Peaks(NamedTuple):
    load_kw: float
    surplus_kw: float
    deficit_kw: float
    charge_kw: float
    discharge_kw: float
    import_kw: float
    export_kw: float

    @classmethod
    def of(cls, load_kw: Floats, pv_kw: Floats, flows: Flows) -> "Peaks":
        powers = (
            load_kw,
            pv_kw - load_kw,
            load_kw - pv_kw,
            -flows.battery_kw,
            flows.battery_kw,
            flows.grid_kw,
            -flows.grid_kw,
        )
        return cls(*(max(0.0, float(np.nanmax(power))) for power in powers))


def swings_pct(soc_pct: Floats) -> Floats:
    """The change over each run in which the charge only rises or only falls. A rest does not end a run."""
    steps = np.diff(soc_pct)
    steps = steps[np.abs(steps) > 1e-9]
    return np.add.reduceat(steps, np.flatnonzero(np.diff(np.sign(steps), prepend=0))) if steps.size else steps


def full_swing_cycles(swings: Floats) -> float:
    """EFC1: half the count of swings that round to 94% or more."""
    return float((np.abs(swings) >= FULL_SWING_PCT - 0.5).sum() / 2)


def throughput_cycles(soc_pct: Floats) -> float:
    """EFC2: the integral of the current, over twice the capacity."""
    return float(np.abs(np.diff(soc_pct)).sum() / 200)


def cycling_loss_pct(soc_pct: Floats, hours: float, cell_ah: float) -> float:
    """The first term of Wang and others' fit, with each interval's charge at its own C-rate."""
    moved = np.abs(np.diff(soc_pct)) / 100
    return float((0.0008 * np.exp(0.3903 * moved / hours) * moved * cell_ah).sum())


def calendar_loss_pct(days: float, temperature_c: float) -> float:
    return 14876 * sqrt(days) * exp(-24500 / (_GAS_CONSTANT * (temperature_c + 273.15)))


def charge_pct(flows: Flows, limits: Limits) -> Floats:
    return 100 * np.append(limits.min_soc_kwh, flows.soc_kwh) / limits.capacity_kwh


def utilisation(flows: Flows) -> float:
    return float((np.abs(flows.battery_kw[~np.isnan(flows.grid_kw)]) > IDLE_KW).mean())


def use_of(flows: Flows, limits: Limits, clock: Ints) -> dict[str, Any]:
    """Shares are of the intervals that have data."""
    present = ~np.isnan(flows.grid_kw)
    battery_kw = flows.battery_kw[present]
    months = month_number(clock[present]) % 12 + 1
    soc_pct = charge_pct(flows, limits)
    active, swings = np.abs(battery_kw) > IDLE_KW, swings_pct(soc_pct)
    return {
        "utilisation": utilisation(flows),
        "utilisation_by_month": {str(month): float(active[months == month].mean()) for month in np.unique(months)},
        "grid_idle_share": float((np.abs(flows.grid_kw[present]) <= IDLE_KW).mean()),
        "charge": _powers(-battery_kw, limits.max_charge_kw),
        "discharge": _powers(battery_kw, limits.max_discharge_kw),
        "state_of_charge": _histogram(soc_pct[1:][present], np.linspace(0, 100, _BINS + 1), int(present.sum())),
        "swings": _histogram(swings, np.linspace(-100, 100, 2 * _BINS + 1), len(swings)),
    }


def _histogram(values: Floats, edges: Floats, total: float, weights: Floats | None = None) -> dict[str, list[float]]:
    counts, _ = np.histogram(np.clip(values, edges[0], edges[-1]), edges, weights=weights)
    return {"edges": edges.round(9).tolist(), "shares": (counts / (total or 1)).tolist()}


def _powers(power_kw: Floats, most_kw: float) -> dict[str, Any]:
    flowing, edges = power_kw[power_kw > IDLE_KW], np.linspace(0, most_kw, _BINS + 1)
    return {
        "share_of_time": len(flowing) / len(power_kw),
        "mean_kw": float(flowing.mean()) if flowing.size else None,
        "time": _histogram(flowing, edges, len(power_kw)),
        "energy": _histogram(flowing, edges, float(flowing.sum()), flowing),
    }

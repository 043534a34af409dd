"""One home run forward in five-minute slots: without events, with those it is pledged to, and pushed to its limits.

`sign` is 1 for an event that asks for more power from the battery, and -1 for one that asks for less.
"""

from typing import NamedTuple

import numpy as np

from sunherd_core.arrays import Floats, Ints, Records, compiled
from sunherd_core.equipment import Limits
from sunherd_core.physics import energy_drawn, follow_band, power_range, power_to_reach
from sunherd_core.timeline import FINEST_STEP, HOUR

SLOT_HOURS = FINEST_STEP / HOUR
LOAD, PV, BUY, SELL, EXPORT_LIMIT, IMPORT_LIMIT, PLEDGED, FLOOR, CEILING = range(9)
"""Rows of a home's `course`. The last three are other events': extra power, and levels to prepare to; or NaN."""
BASELINE, GRID, NATURAL, HEADROOM, ENERGY = range(5)
"""Rows of the result by slot. NATURAL is the battery's power if this event left it alone."""
PREPARED, DEFICIT, STORED_COST, PREPARED_COST, START_KWH, EARLIER_KWH, SURPLUS_KW = range(7)
"""The result's other figures. Energy is on the AC side, and costs are for each such kWh."""
_PREPARING_SHARE = 0.8
"""Of full power, so that a home that falls behind can catch up."""


class Span(NamedTuple):
    """Slots: of the start of preparation, of the event's start, and after its end."""

    prepare: int
    first: int
    end: int


class _Home(NamedTuple):
    limits: Limits
    bands: Records
    band_at: Ints
    course: Floats
    baseline: Floats


@compiled
def lay_course(
    course: Floats,
    load_kw: Floats,
    pv_kw: Floats,
    weights: Floats,
    leads: Ints,
    buy: Floats,
    sell: Floats,
    export_limit_kw: Floats,
) -> None:
    """From quantiles by lead, weighted, and with no limit on import and no pledge."""
    load = pv = 0.0
    for t, lead in enumerate(leads):
        if t == 0 or lead != leads[t - 1]:
            load = pv = 0.0
            for level in range(weights.shape[1]):
                load += load_kw[lead, level] * weights[0, level]
                pv += pv_kw[lead, level] * weights[1, level]
        course[LOAD, t], course[PV, t], course[BUY, t], course[SELL, t] = load, pv, buy[t], sell[t]
        course[EXPORT_LIMIT, t], course[IMPORT_LIMIT, t] = export_limit_kw[t], np.inf
        course[PLEDGED, t] = course[FLOOR, t] = course[CEILING, t] = np.nan


@compiled
def _bounds(limits: Limits, course: Floats, t: int) -> tuple[float, float]:
    """The battery's hardest charge and discharge that break no limit and curtail nothing."""
    load, pv = course[LOAD, t], course[PV, t]
    lowest, highest = power_range(limits, load, pv)
    export_kw = min(course[EXPORT_LIMIT, t], limits.export_limit_kw)
    lowest = max(lowest, load - pv - min(course[IMPORT_LIMIT, t], limits.import_limit_kw))
    return lowest, min(highest, min(limits.inverter_limit_kw, load + export_kw) - pv)


@compiled
def _towards(limits: Limits, course: Floats, t: int, soc: float, power: float, level: float, sign: int) -> float:
    """Preparing: `power`, unless that leaves the charge on the wrong side of `level`."""
    lowest, highest = _bounds(limits, course, t)
    to_level = power_to_reach(limits, soc, level, SLOT_HOURS)
    if sign > 0:
        return min(power, max(to_level, _PREPARING_SHARE * lowest))
    return max(power, min(to_level, _PREPARING_SHARE * highest))


@compiled
def _natural(limits: Limits, bands: Records, band_at: Ints, course: Floats, t: int, soc: float) -> float:
    load, pv, export_limit = course[LOAD, t], course[PV, t], course[EXPORT_LIMIT, t]
    return follow_band(limits, bands[band_at[t]], max(soc, 0.0), load, pv, export_limit, SLOT_HOURS)[0]


@compiled
def _run(home: _Home, first: int, end: int, soc: float) -> tuple[float, float, float, float]:
    """With other events' pledges. The charge at the end, the cost, and the lowest and highest charge under them."""
    limits, bands, band_at, course, baseline = home
    cost, least, most = 0.0, np.inf, -np.inf
    for t in range(first, end):
        power, pledged = _natural(limits, bands, band_at, course, t, soc), course[PLEDGED, t]
        if np.isnan(pledged):
            if not np.isnan(course[FLOOR, t]):
                power = _towards(limits, course, t, soc, power, course[FLOOR, t], 1)
            elif not np.isnan(course[CEILING, t]):
                power = _towards(limits, course, t, soc, power, course[CEILING, t], -1)
        elif pledged:
            power = baseline[t] + pledged
        soc -= energy_drawn(limits, power, SLOT_HOURS)
        least, most = min(least, soc) if pledged > 0 else least, max(most, soc) if pledged < 0 else most
        cost += _cost(limits, course, t, power)
    return soc, cost, least, most


@compiled
def _cost(limits: Limits, course: Floats, t: int, power: float) -> float:
    grid = course[LOAD, t] - course[PV, t] - power
    return (grid * course[BUY if grid > 0 else SELL, t] + limits.wear_cost * max(power, 0.0)) * SLOT_HOURS


@compiled
def _before(home: _Home, span: Span, sign: int, soc: float, goal: float) -> tuple[float, float, float, float]:
    """The charge at the start if left alone, what preparing would add, its cost, and the sun's surplus meanwhile."""
    limits, bands, band_at, course = home.limits, home.bands, home.band_at, home.course
    start, unprepared_cost, _, _ = _run(home, span.prepare, span.first, soc)
    prepared_cost = surplus_kw = 0.0
    for t in range(span.prepare, span.first):
        if np.isnan(course[PLEDGED, t]):
            power = _towards(limits, course, t, soc, _natural(limits, bands, band_at, course, t, soc), goal, sign)
            soc, cost = soc - energy_drawn(limits, power, SLOT_HOURS), _cost(limits, course, t, power)
        else:
            soc, cost, _, _ = _run(home, t, t + 1, soc)
        prepared_cost += cost
        surplus_kw = max(surplus_kw, sign * (course[PV, t] - course[LOAD, t]))
    return start, max(sign * (soc - start), 0.0), prepared_cost - unprepared_cost, surplus_kw


@compiled
def _during(home: _Home, span: Span, sign: int, soc: float, edge: float, by_slot: Floats) -> tuple[float, float]:
    """Fills in `by_slot`, with stored energy for ENERGY. The charge at the end, and what a kWh given would earn."""
    limits, bands, band_at, course, baseline = home
    left_alone, earned, offered = soc, 0.0, 0.0
    for slot in range(by_slot.shape[1]):
        t = span.first + slot
        pledged = 0.0 if np.isnan(course[PLEDGED, t]) else course[PLEDGED, t]
        power, (lowest, highest) = baseline[t] + pledged, _bounds(limits, course, t)
        natural = power if pledged else _natural(limits, bands, band_at, course, t, left_alone)
        left_alone -= energy_drawn(limits, natural, SLOT_HOURS)
        headroom = 0.0 if sign * pledged < 0 else max(sign * ((highest if sign > 0 else lowest) - power), 0.0)
        by_slot[BASELINE, slot], by_slot[GRID, slot] = baseline[t], course[LOAD, t] - course[PV, t] - power
        by_slot[NATURAL, slot], by_slot[HEADROOM, slot] = natural - pledged, headroom
        if t < span.end:
            soc -= energy_drawn(limits, power, SLOT_HOURS)
            earned += _cost(limits, course, t, power) - _cost(limits, course, t, power + sign * headroom / 2)
            offered += headroom / 2 * SLOT_HOURS
        by_slot[ENERGY, slot] = sign * (soc - edge)
    return soc, earned / offered if offered else 0.0


@compiled
def _after(home: _Home, span: Span, sign: int, soc: float, edge: float) -> tuple[float, float, float]:
    """If spent to the edge: what each stored kWh costs the home later, and the extremes that later events ask for."""
    slots, kept = len(home.baseline), min(max(soc, 0.0), home.limits.capacity_kwh)
    spent = edge if sign * (kept - edge) > 0.1 else kept - 0.1 * sign
    kept_end, kept_cost, _, _ = _run(home, span.end, slots, kept)
    spent_end, spent_cost, _, _ = _run(home, span.end, slots, spent)
    _, _, least, most = _run(home, span.end, slots, edge)
    return (spent_cost - kept_cost + (kept_end - spent_end) * home.course[BUY].mean()) / (kept - spent), least, most


@compiled
def project(
    limits: Limits,
    reserve_kwh: float,
    bands: Records,
    band_at: Ints,
    course: Floats,
    soc_kwh: float,
    shadow_kwh: float,
    span: Span,
    sign: int,
    by_slot: Floats,
    figures: Floats,
) -> None:
    """Fills in `by_slot`, from the event's first slot and perhaps past its end, and `figures`."""
    baseline = np.empty(course.shape[1])
    for t in range(len(baseline)):
        baseline[t] = _natural(limits, bands, band_at, course, t, shadow_kwh)
        shadow_kwh -= energy_drawn(limits, baseline[t], SLOT_HOURS)
    edge, goal = (reserve_kwh, limits.capacity_kwh) if sign > 0 else (limits.capacity_kwh, reserve_kwh)
    to_ac = limits.discharge_efficiency if sign > 0 else 1 / limits.charge_efficiency

    home = _Home(limits, bands, band_at, course, baseline)
    earlier = _run(home, 0, span.prepare, soc_kwh)[0]
    start, gained, extra_cost, surplus_kw = _before(home, span, sign, earlier, goal)
    end, income = _during(home, span, sign, start, edge, by_slot)
    worth, least, most = _after(home, span, sign, end, edge)

    # Energy that is taken stays taken, so each slot has only what every later one, and every later event, leaves.
    slack = by_slot[ENERGY, -1] - max(reserve_kwh - least if sign > 0 else most - limits.capacity_kwh, 0.0)
    for slot in range(by_slot.shape[1] - 1, -1, -1):
        slack = min(slack, by_slot[ENERGY, slot])
        by_slot[ENERGY, slot] = max(slack + gained, 0.0) * to_ac
    figures[DEFICIT] = max(-slack, 0.0) * to_ac
    figures[PREPARED] = prepared = by_slot[ENERGY, 0] - max(slack, 0.0) * to_ac
    figures[STORED_COST] = sign * worth / to_ac - income
    figures[PREPARED_COST] = extra_cost / prepared - income if prepared > 1e-6 else 0.0
    figures[START_KWH], figures[EARLIER_KWH], figures[SURPLUS_KW] = start, earlier, surplus_kw

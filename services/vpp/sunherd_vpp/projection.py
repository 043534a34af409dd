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
def _natural(limits: Limits, bands: Records, index: Ints, course: Floats, t: int, soc: float) -> float:
    load, pv, export_limit = course[LOAD, t], course[PV, t], course[EXPORT_LIMIT, t]
    return follow_band(limits, bands[index[t]], max(soc, 0.0), load, pv, export_limit, SLOT_HOURS)[0]


@compiled
def _run(
    limits: Limits, bands: Records, index: Ints, course: Floats, baseline: Floats, first: int, end: int, soc: float
) -> tuple[float, float, float, float]:
    """With other events' pledges. The charge at the end, the cost, and the lowest and highest charge under them."""
    cost, least, most = 0.0, np.inf, -np.inf
    for t in range(first, end):
        power, pledged = _natural(limits, bands, index, course, t, soc), course[PLEDGED, t]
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
def project(
    limits: Limits,
    reserve_kwh: float,
    bands: Records,
    index: Ints,
    course: Floats,
    soc_kwh: float,
    shadow_kwh: float,
    span: Span,
    sign: int,
    by_slot: Floats,
    figures: Floats,
) -> None:
    """Fills in `by_slot`, from the event's first slot and perhaps past its end, and `figures`."""
    slots, baseline = course.shape[1], np.empty(course.shape[1])
    for t in range(slots):
        baseline[t] = _natural(limits, bands, index, course, t, shadow_kwh)
        shadow_kwh -= energy_drawn(limits, baseline[t], SLOT_HOURS)
    edge = reserve_kwh if sign > 0 else limits.capacity_kwh
    to_ac = limits.discharge_efficiency if sign > 0 else 1 / limits.charge_efficiency

    # What could be gained by preparing, and at what cost.
    earlier = _run(limits, bands, index, course, baseline, 0, span.prepare, soc_kwh)[0]
    start, unprepared_cost, _, _ = _run(limits, bands, index, course, baseline, span.prepare, span.first, earlier)
    ready, prepared_cost, surplus_kw, goal = earlier, 0.0, 0.0, limits.capacity_kwh if sign > 0 else reserve_kwh
    for t in range(span.prepare, span.first):
        if np.isnan(course[PLEDGED, t]):
            power = _towards(limits, course, t, ready, _natural(limits, bands, index, course, t, ready), goal, sign)
            ready, cost = ready - energy_drawn(limits, power, SLOT_HOURS), _cost(limits, course, t, power)
        else:
            ready, cost, _, _ = _run(limits, bands, index, course, baseline, t, t + 1, ready)
        prepared_cost += cost
        surplus_kw = max(surplus_kw, sign * (course[PV, t] - course[LOAD, t]))
    gained = max(sign * (ready - start), 0.0)

    soc = left_alone = start
    earned = offered = 0.0
    for slot in range(by_slot.shape[1]):
        t = span.first + slot
        pledged = 0.0 if np.isnan(course[PLEDGED, t]) else course[PLEDGED, t]
        power, (lowest, highest) = baseline[t] + pledged, _bounds(limits, course, t)
        natural = power if pledged else _natural(limits, bands, index, course, t, left_alone)
        left_alone -= energy_drawn(limits, natural, SLOT_HOURS)
        headroom = 0.0 if sign * pledged < 0 else max(sign * ((highest if sign > 0 else lowest) - power), 0.0)
        by_slot[BASELINE, slot], by_slot[GRID, slot] = baseline[t], course[LOAD, t] - course[PV, t] - power
        by_slot[NATURAL, slot], by_slot[HEADROOM, slot] = natural - pledged, headroom
        if t < span.end:
            soc -= energy_drawn(limits, power, SLOT_HOURS)
            earned += _cost(limits, course, t, power) - _cost(limits, course, t, power + sign * headroom / 2)
            offered += headroom / 2 * SLOT_HOURS
        by_slot[ENERGY, slot] = sign * (soc - edge)

    # Spent to the edge, what does the home pay afterwards, and what would later events lack?
    kept = min(max(soc, 0.0), limits.capacity_kwh)
    spent = edge if sign * (kept - edge) > 0.1 else kept - 0.1 * sign
    kept_end, kept_cost, _, _ = _run(limits, bands, index, course, baseline, span.end, slots, kept)
    spent_end, spent_cost, _, _ = _run(limits, bands, index, course, baseline, span.end, slots, spent)
    _, _, least, most = _run(limits, bands, index, course, baseline, span.end, slots, edge)
    worth = (spent_cost - kept_cost + (kept_end - spent_end) * course[BUY].mean()) / (kept - spent)
    lacking = max(reserve_kwh - least if sign > 0 else most - limits.capacity_kwh, 0.0)

    # Energy that is taken stays taken, so each slot has only what every later one has too.
    slack = by_slot[ENERGY, -1] - lacking
    for slot in range(by_slot.shape[1] - 1, -1, -1):
        slack = min(slack, by_slot[ENERGY, slot])
        by_slot[ENERGY, slot] = max(slack + gained, 0.0) * to_ac
    figures[DEFICIT] = max(-slack, 0.0) * to_ac
    figures[PREPARED] = prepared = by_slot[ENERGY, 0] - max(slack, 0.0) * to_ac
    income = earned / offered if offered else 0.0
    figures[STORED_COST] = sign * worth / to_ac - income
    figures[PREPARED_COST] = (prepared_cost - unprepared_cost) / prepared - income if prepared > 1e-6 else 0.0
    figures[START_KWH], figures[EARLIER_KWH], figures[SURPLUS_KW] = start, earlier, surplus_kw

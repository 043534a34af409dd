"""Turns one request into a promise to the operator, pledges from homes, and the commands that go out ahead."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import datetime
from functools import partial
from typing import NamedTuple

import numpy as np
from pydantic import BaseModel, Field

from sunherd_core.arrays import Floats
from sunherd_core.timeline import HOUR, to_datetime
from sunherd_vpp.allocation import allocate
from sunherd_vpp.directives import Directive, delivering, preparing
from sunherd_vpp.members import Roll
from sunherd_vpp.offers import EXPECTED_LEVEL, Offers, firm_level, offers_of
from sunherd_vpp.pledges import RECOVERY_SECONDS, Pledges, preparation_start
from sunherd_vpp.projection import BASELINE, DEFICIT, EARLIER_KWH, GRID, PREPARED, START_KWH, SURPLUS_KW
from sunherd_vpp.request import UP, EventRequest, Window
from sunherd_vpp.supply import dependable_shares, drift_kw, fairness_costs, supply_of

_SOME = 1e-3


class PromiseStep(BaseModel):
    start: datetime
    baseline_kw: float = Field(description="The group's forecast import without this event")
    needed_kw: float = Field(description="The change from that, on a bad day. Positive lowers the import")
    firm_kw: float


class Promise(BaseModel):
    sites: int = Field(description="That are pledged")
    needed_kwh: float
    firm_kwh: float
    shortfall_kwh: float
    shortfall_kw: float = Field(description="In the worst interval")
    cost: float = Field(description="To households, as forecast")
    steps: list[PromiseStep]


class Pledged(NamedTuple):
    promise: Promise
    pledges: Pledges
    directives: Callable[[], list[Directive]]
    """Not worked out for a preview."""


def pledge(
    request: EventRequest, roll: Roll, now: int, others: Sequence[Pledges], earlier: tuple[Pledges, Promise] | None
) -> Pledged:
    """For what remains of the window. `others` have the first claim."""
    window = Window(max(request.window.start, now), request.window.end)
    instants = np.maximum(window.slots.starts, window.start)
    expected = offers_of(roll, window, now, request.direction(np.zeros(1)), EXPECTED_LEVEL, others)
    baseline_kw = expected.during(GRID).sum(axis=0)
    if (sign := request.direction(request.shift_kw(instants, baseline_kw))) != expected.sign:
        expected = offers_of(roll, window, now, sign, EXPECTED_LEVEL, others)
    firm = offers_of(roll, window, now, sign, firm_level(int(expected.available.sum())), others)
    needed_kw, likely_kw = (request.shift_kw(instants, each.during(GRID).sum(axis=0)) for each in (firm, expected))
    drift, supply = drift_kw(firm), supply_of(firm, request.margin_pct)
    wanted_kw = np.where(sign * needed_kw > 0, sign * needed_kw + drift, 0)
    allocation = allocate(supply, wanted_kw * firm.hours)

    given_kw, share = allocation.given_kwh / firm.hours, dependable_shares(firm, request.margin_pct)
    likely_share = np.clip((sign * likely_kw + drift) / np.maximum(given_kw.sum(axis=0), _SOME), 0, 1)
    asked_kw, level_kwh = sign * given_kw * likely_share, _levels(firm, given_kw, allocation.prepared_kwh / share)
    pledges = _entered(
        request, firm, now, earlier[0] if earlier else None, sign * given_kw / share[:, None], asked_kw, level_kwh
    )
    pledges.cost[[pledges.row_of[member.number] for member in roll.members]] = supply.stored_cost

    firm_kw = sign * np.clip(given_kw.sum(axis=0) - drift, 0, np.maximum(sign * needed_kw, 0))
    firm_kw = np.where(np.abs(firm_kw - needed_kw) <= 3e-3 * np.abs(needed_kw) + 5 * _SOME, needed_kw, firm_kw)
    steps = [
        step
        for step in (earlier[1].steps if earlier else ())
        if request.window.slots.start <= step.start.timestamp() < window.slots.start
    ]
    steps += [
        PromiseStep(start=to_datetime(start), baseline_kw=baseline, needed_kw=needed, firm_kw=promised)
        for start, baseline, needed, promised in zip(
            window.slots.starts.tolist(), *(np.round([baseline_kw, needed_kw, firm_kw], 2) + 0.0).tolist(), strict=True
        )
    ]
    # The margin is bought only if it is used, and fairness is no one's cost.
    cost = allocation.cost - fairness_costs(firm) / share @ allocation.given_kwh.sum(axis=1)
    cost *= (1 - request.margin_pct / 100) * float(np.abs(asked_kw).sum()) / max(float(given_kw.sum()), _SOME)
    promise = _promise(request.window, steps, int(given_kw.any(axis=1).sum()), cost)
    return Pledged(promise, pledges, partial(_directives, expected, firm, now, tuple(others), asked_kw, level_kwh))


def _promise(window: Window, steps: list[PromiseStep], sites: int, cost: float) -> Promise:
    hours = window.hours_in(window.slots)[-len(steps) :]
    needed_kw, firm_kw = np.abs([[step.needed_kw, step.firm_kw] for step in steps]).T
    return Promise(
        sites=sites,
        needed_kwh=round(needed_kw @ hours, 2),
        firm_kwh=round(firm_kw @ hours, 2),
        shortfall_kwh=round((needed_kw - firm_kw) @ hours, 2),
        shortfall_kw=round((needed_kw - firm_kw).max(), 2),
        cost=round(cost, 2) + 0.0,
        steps=steps,
    )


def _levels(offers: Offers, given_kw: Floats, prepared_kwh: Floats) -> Floats:
    """The charge at the start for each home that prepares, which first makes up any deficit."""
    batteries = [member.site.battery for member in offers.members]
    to_ac = np.array(
        [each.discharge_efficiency if offers.sign == UP else 1 / each.charge_efficiency for each in batteries]
    )
    extra_kwh = prepared_kwh + offers.figures[:, DEFICIT] * (given_kw.any(axis=1) | (prepared_kwh > 0))
    can_prepare = offers.figures[:, PREPARED] > 0
    return np.where(
        can_prepare & (extra_kwh > _SOME), offers.figures[:, START_KWH] + offers.sign * extra_kwh / to_ac, np.nan
    )


def _entered(
    request: EventRequest,
    offers: Offers,
    now: int,
    earlier: Pledges | None,
    pledged_kw: Floats,
    asked_kw: Floats,
    level_kwh: Floats,
) -> Pledges:
    window, sites = request.window, np.array([member.number for member in offers.members], dtype=np.int64)
    pledges = (
        replace(earlier.as_of(now, window, sites), sign=offers.sign)
        if earlier
        else Pledges.none(window, offers.sign, sites)
    )
    rows, first = np.searchsorted(pledges.sites, sites), pledges.slot(offers.window.start)
    pledges.pledged_kw[rows, first:] = pledged_kw
    pledges.asked_kw[rows, first:] = asked_kw
    pledges.level_kwh[rows] = level_kwh
    if window.start <= now:
        pledges.asking_kw[rows] = asked_kw[:, 0]
    since = np.where(
        np.isnan(level_kwh), offers.window.start * asked_kw.any(axis=1), preparation_start(window.start, now)
    )
    pledges.since[rows] = np.where(pledges.since[rows] > 0, pledges.since[rows], since)
    return pledges


def _directives(
    expected: Offers, firm: Offers, now: int, others: Sequence[Pledges], asked_kw: Floats, level_kwh: Floats
) -> list[Directive]:
    window, directives = firm.window, []
    for row in np.flatnonzero(~np.isnan(level_kwh)).tolist():
        member, busy = firm.members[row], Window(preparation_start(window.start, now), window.start)
        free = [
            part
            for part in _without(busy, [each for each in others if member.number in each.row_of])
            if part.end > part.start
        ]
        gap_kwh = abs(level_kwh[row] - firm.figures[row, EARLIER_KWH])
        hours = sum(end - start for start, end in free) / HOUR
        # Gently, but never so that the home's own solar or load is turned away.
        rate_kw = max(1.5 * gap_kwh / max(hours, _SOME), 1.5 * expected.figures[row, SURPLUS_KW], 0.5)
        directives += [
            preparing(member, part, firm.sign, level_kwh[row], rate_kw, firm.import_limit_kw[row]) for part in free
        ]
    power_kw = expected.during(BASELINE) + asked_kw
    for each in others:
        _, own, theirs = np.intersect1d([member.number for member in firm.members], each.sites, return_indices=True)
        _, mine, shared = np.intersect1d(window.slots.starts, each.window.slots.starts, return_indices=True)
        power_kw[np.ix_(own, mine)] += each.asked_kw[np.ix_(theirs, shared)] * (
            each.window.end > window.start and each.window.start < window.end
        )
    for row in np.flatnonzero(asked_kw.any(axis=1)).tolist():
        directives += delivering(firm.members[row], window, np.where(asked_kw[row] != 0, power_kw[row], np.nan))
    return directives


def _without(window: Window, others: Sequence[Pledges]) -> list[Window]:
    """The parts of a window outside other events and their recoveries."""
    parts = [window]
    for start, end in (each.window for each in others if each.window.end > each.window.start):
        cut = [(Window(a, min(b, start)), Window(max(a, end + RECOVERY_SECONDS), b)) for a, b in parts]
        parts = [part for pair in cut for part in pair if part.end > part.start]
    return parts

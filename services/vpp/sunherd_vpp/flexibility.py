"""What a group could promise in a window, up and down, beyond what it has promised already."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime

import numpy as np
from pydantic import BaseModel, Field

from sunherd_core.arrays import Floats
from sunherd_core.timeline import to_datetime
from sunherd_vpp.allocation import deliverable_kwh
from sunherd_vpp.flow import Supply
from sunherd_vpp.members import Roll
from sunherd_vpp.offers import EXPECTED_LEVEL, Offers, firm_level, offers_of
from sunherd_vpp.pledges import Pledges
from sunherd_vpp.projection import BASELINE, GRID
from sunherd_vpp.request import DOWN, UP, Window
from sunherd_vpp.supply import dependable_shares, drift_kw, fairness_costs, supply_of

_CURVE_POINTS = 10


class CostPoint(BaseModel):
    kw: float
    marginal_cost: float = Field(description="To households, of the last kWh. Negative where they gain")
    cost: float = Field(description="Of holding `kw` for the whole window")


class Capacity(BaseModel):
    firm_kw: float = Field(description="Held throughout, despite drop-outs and a bad day")
    expected_kw: float = Field(description="On an ordinary day, if devices keep to their record")
    firm_kwh: float
    expected_kwh: float
    cost_curve: list[CostPoint]


class Flexibility(BaseModel):
    start: datetime
    end: datetime
    sites: int
    available_sites: int
    up: Capacity = Field(description="Discharging, or importing less")
    down: Capacity = Field(description="Charging, or exporting less")


class LoadStep(BaseModel):
    start: datetime
    net_load_kw: float = Field(description="Load less solar")
    grid_kw: float = Field(description="With the batteries on their plans, and no events")
    low_kw: float = Field(description="`grid_kw` has about one chance in twenty of being under this")
    high_kw: float = Field(description="And the same of being over this")


def flexibility_of(roll: Roll, window: Window, now: int, others: Sequence[Pledges], margin_pct: float) -> Flexibility:
    def capacity(sign: int) -> Capacity:
        firm, expected = (offers_of(roll, window, now, sign, level, others) for level in levels)
        firm_kw = steady_kw(firm, supply_of(firm, margin_pct))
        expected_kw = max(steady_kw(expected, supply_of(expected, 0)), firm_kw)
        return Capacity(
            firm_kw=_rounded_down(firm_kw),
            expected_kw=_rounded_down(expected_kw),
            firm_kwh=_rounded_down(firm_kw * hours),
            expected_kwh=_rounded_down(expected_kw * hours),
            cost_curve=_cost_curve(expected, expected_kw),
        )

    available, hours = sum(member.available for member in roll.members), float(window.hours_in(window.slots).sum())
    levels, start, end = (firm_level(available), EXPECTED_LEVEL), *map(to_datetime, window)
    return Flexibility(
        start=start, end=end, sites=len(roll.members), available_sites=available, up=capacity(UP), down=capacity(DOWN)
    )


def _rounded_down(amount: float) -> float:
    return int(amount * 100 + 0.2) / 100


def steady_kw(offers: Offers, supply: Supply) -> float:
    """The most that can be held through every slot."""
    hours, drift = offers.hours, drift_kw(offers)
    bound_kw = min((supply.most_kwh.sum(axis=0) / hours).min(), supply.energy_kwh[:, -1].sum() / hours.sum())
    return max(float((deliverable_kwh(supply, (bound_kw + drift) * hours) / hours - drift).min()), 0.0)


def _cost_curve(offers: Offers, most_kw: float) -> list[CostPoint]:
    """Homes' energy in order of cost, each within what its power allows in the window."""
    if not most_kw:
        return []
    supply, share = supply_of(offers, 0), dependable_shares(offers, 0)
    fairness = fairness_costs(offers) / share
    supply = replace(supply, stored_cost=supply.stored_cost - fairness, prepared_cost=supply.prepared_cost - fairness)
    usable_kwh = np.minimum(supply.energy_kwh[:, -1], supply.most_kwh.sum(axis=1))
    stored_kwh = np.minimum(supply.energy_kwh[:, -1] - supply.prepared_kwh, usable_kwh)
    amounts, costs = np.append(stored_kwh, usable_kwh - stored_kwh), np.append(supply.stored_cost, supply.prepared_cost)
    order = np.argsort(np.where(amounts > 0, costs, np.inf))[: (amounts > 0).sum()]
    total_kwh, total_cost = np.cumsum(amounts[order]), np.cumsum((amounts * costs)[order])
    points = []
    for kw in most_kw * np.arange(1, _CURVE_POINTS + 1) / _CURVE_POINTS:
        kwh = kw * offers.hours.sum()
        marginal = costs[order[min(int(np.searchsorted(total_kwh, kwh - 1e-9)), len(order) - 1)]]
        cost = np.interp(kwh, np.append(0, total_kwh), np.append(0, total_cost))
        points.append(CostPoint(kw=round(kw, 2), marginal_cost=round(marginal, 4), cost=round(cost, 2)))
    return points


def load_of(roll: Roll, window: Window, now: int) -> list[LoadStep]:
    level = firm_level(len(roll.members))
    middle, low, high = (offers_of(roll, window, now, UP, each) for each in (EXPECTED_LEVEL, 1 - level, level))
    grids: Floats = np.array([offers.during(GRID).sum(axis=0) for offers in (middle, low, high)])
    net_kw = grids[0] + middle.during(BASELINE).sum(axis=0)
    columns = np.round([net_kw, grids[0], grids.min(axis=0), grids.max(axis=0)], 2).T.tolist()
    return [
        LoadStep(start=to_datetime(start), net_load_kw=net, grid_kw=grid, low_kw=least, high_kw=most)
        for start, (net, grid, least, most) in zip(window.slots.starts.tolist(), columns, strict=True)
    ]

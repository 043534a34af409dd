"""The best that a battery could have done over a past period, with every reading and price known."""

from dataclasses import replace

import numpy as np

from sunherd_core.arrays import Floats
from sunherd_core.band import automatic_bands
from sunherd_core.equipment import Limits
from sunherd_core.physics import Flows, simulate
from sunherd_core.tariffs.billing import bill
from sunherd_core.tariffs.prices import Prices
from sunherd_optimiser import stochastic
from sunherd_optimiser.lp import SEARCH_SECONDS, Solution, solve_lp
from sunherd_optimiser.problem import PeakCharge, Problem


def _in_automatic(limits: Limits, load_kw: Floats, pv_kw: Floats, prices: Prices) -> Flows:
    bands = automatic_bands(len(load_kw))
    return simulate(limits, bands, limits.min_soc_kwh, load_kw, pv_kw, prices.export_limit_kw, prices.hours)


def best_flows(
    limits: Limits, load_kw: Floats, pv_kw: Floats, prices: Prices, seconds: float = SEARCH_SECONDS
) -> Solution:
    """From empty. The battery rests in a gap, so the steps on either side of one are planned as neighbours."""
    present = ~np.isnan(load_kw + pv_kw)
    problem = _problem(limits, load_kw[present], pv_kw[present], prices[present])
    if stochastic.is_valid_for(problem):  # Exact for one scenario, and far quicker than the LP over a year.
        bands = automatic_bands(len(present))
        bands[present] = stochastic.plan_bands(problem)
        return Solution(
            simulate(limits, bands, problem.soc_kwh, load_kw, pv_kw, prices.export_limit_kw, prices.hours), True
        )
    planned, optimal = solve_lp(problem, seconds)
    flows = Flows(*np.zeros((4, len(present))))
    flows.grid_kw[:] = np.nan
    for whole, part in zip(flows[:3], planned, strict=False):
        whole[present] = part
    flows.soc_kwh[:] = np.concatenate([[problem.soc_kwh], planned.soc_kwh])[np.cumsum(present)]
    return Solution(flows, optimal)


def possible_savings(limits: Limits, load_kw: Floats, pv_kw: Floats, prices: Prices) -> Floats:
    """In each step, against automatic and less wear. Prices that would reward waste are levelled, to keep it quick."""
    if np.isnan(load_kw + pv_kw).all():
        return np.zeros(len(load_kw))
    buy = np.maximum(prices.import_price, 0)
    prices = replace(prices, import_price=buy, export_price=np.minimum(prices.export_price, buy))

    def costs(flows: Flows) -> Floats:
        """Stored energy is credited, or hindsight would gain merely by knowing when to sell it."""
        wear = limits.wear_cost * np.maximum(flows.battery_kw, 0) * prices.hours
        stored = np.diff(flows.soc_kwh, prepend=limits.min_soc_kwh) * np.median(prices.export_price)
        return bill(prices, flows.grid_kw)[0] + wear - stored

    best = best_flows(limits, load_kw, pv_kw, prices).flows
    return costs(_in_automatic(limits, load_kw, pv_kw, prices)) - costs(best)


def _problem(limits: Limits, load_kw: Floats, pv_kw: Floats, prices: Prices) -> Problem:
    """Stepped rates are planned at the step in which each period ends in automatic."""
    peaks = tuple(
        PeakCharge(float(charge.price[window][0]), charge.level, window)
        for charge in prices.demand_charges
        for period in np.unique(charge.period)
        if (window := (charge.period == period) & (charge.share > 0)).any()
    )
    buy, sell = prices.import_price.copy(), prices.export_price.copy()
    grid_kw = _in_automatic(limits, load_kw, pv_kw, prices).grid_kw
    for price, steps, flow_kw in ((buy, prices.import_steps, grid_kw), (sell, prices.export_steps, -grid_kw)):
        for step in steps:
            period = step.period - step.period.min()
            used_kwh = np.bincount(period, np.maximum(flow_kw, 0) * step.share * prices.hours)
            price += step.price * step.share * (used_kwh[period] > step.level)
    scenario = load_kw[:, None], pv_kw[:, None]
    return Problem(limits, prices.hours, limits.min_soc_kwh, *scenario, buy, sell, prices.export_limit_kw, 0.0, peaks)

"""The true optimum: one plan for the whole period, with every reading and price known."""

import warnings

import numpy as np

from sunherd_core.band import automatic_bands
from sunherd_core.physics import Flows
from sunherd_core.tariffs.prices import Prices
from sunherd_optimiser import stochastic
from sunherd_optimiser.lp import solve_lp
from sunherd_optimiser.problem import PeakCharge, Problem
from sunherd_studies.backtest.case import Case

_SEARCH_SECONDS = 60.0


class InexactOptimumWarning(UserWarning):
    pass


def perfect(case: Case) -> Flows:
    """The battery rests in a gap, so the steps on either side of one are planned as neighbours."""
    present = ~np.isnan(case.load_kw)
    prices, limits = case.prices[present], case.limits
    load_kw, pv_kw = case.load_kw[present, None], case.pv_kw[present, None]
    peaks = tuple(
        PeakCharge(float(charge.price[window][0]), charge.level, window)
        for charge in prices.demand_charges
        for period in np.unique(charge.period)
        if (window := (charge.period == period) & (charge.share > 0)).any()
    )
    buy, sell = _marginal_prices(case, prices)
    problem = Problem(
        limits, prices.hours, limits.min_soc_kwh, load_kw, pv_kw, buy, sell, prices.export_limit_kw, 0.0, peaks
    )
    if stochastic.is_valid_for(problem):  # Exact for one scenario, and a thousand times quicker over a year.
        bands = automatic_bands(len(present))
        bands[present] = stochastic.plan_bands(problem)
        return case.follow(bands)
    planned, optimal = solve_lp(problem, _SEARCH_SECONDS)
    if not optimal:
        message = f"{case.history.site} on {case.tariff.name}: `perfect` is the best plan found, not a proven optimum."
        warnings.warn(message, InexactOptimumWarning, stacklevel=1)
    flows = Flows(*np.zeros((4, len(present))))
    flows.grid_kw[:] = np.nan
    for whole, part in zip(flows[:3], planned, strict=False):
        whole[present] = part
    flows.soc_kwh[:] = np.concatenate([[limits.min_soc_kwh], planned.soc_kwh])[np.cumsum(present)]
    return flows


def _marginal_prices(case: Case, prices: Prices) -> tuple[np.ndarray, np.ndarray]:
    """Stepped rates are planned at the step in which each period ends in automatic."""
    buy, sell = prices.import_price.copy(), prices.export_price.copy()
    if not (prices.import_steps or prices.export_steps):
        return buy, sell
    message = f"{case.tariff.name} has stepped rates, for which `perfect` is close to the optimum but not proven."
    warnings.warn(message, InexactOptimumWarning, stacklevel=1)
    grid_kw = case.follow(automatic_bands(case.timeline.count)).grid_kw[~np.isnan(case.load_kw)]
    for price, steps, flow_kw in ((buy, prices.import_steps, grid_kw), (sell, prices.export_steps, -grid_kw)):
        for step in steps:
            period = step.period - step.period.min()
            used_kwh = np.bincount(period, np.maximum(flow_kw, 0) * step.share * prices.hours)
            price += step.price * step.share * (used_kwh[period] > step.level)
    return buy, sell

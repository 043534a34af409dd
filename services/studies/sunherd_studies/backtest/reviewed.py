"""The OFFON, RT and OPT schedules of Nottrott, Kleissl and Washom, as Bean and Khan describe them."""

import numpy as np

from sunherd_core.arrays import Floats
from sunherd_core.band import automatic_bands
from sunherd_core.physics import Flows
from sunherd_core.quantiles import HORIZON_HOURS
from sunherd_optimiser.lp import solve_lp
from sunherd_optimiser.problem import Problem
from sunherd_studies.backtest.case import Case
from sunherd_studies.backtest.paper import is_off_peak, percentile, set_fixed_rates

DEPTH_OF_DISCHARGE = 0.8


def _run_length(same: Floats) -> int:
    """How many steps, from the first, have the first one's price."""
    return int(np.argmax(same != same[0])) or len(same)


def off_on(case: Case) -> Flows:
    """Charge evenly through the off-peak, discharge evenly through the peak to 80% depth, and otherwise rest."""
    limits, hours = case.limits, case.prices.hours
    bands, soc_kwh = automatic_bands(case.timeline.count), limits.min_soc_kwh
    floor_kwh = max((1 - DEPTH_OF_DISCHARGE) * limits.capacity_kwh, limits.min_soc_kwh)
    for step in range(case.timeline.count):
        price, rate_kw, now = case.prices_known_at(step, HORIZON_HOURS).import_price, 0.0, slice(step, step + 1)
        left = _run_length(price) * hours
        if is_off_peak(price)[0]:
            rate_kw = (soc_kwh - limits.capacity_kwh) / limits.charge_efficiency / left
        elif price[0] == price.max() > price.min():
            # With two peaks a day, the one cycle is spread over both.
            left = float((price[: int(price.argmin())] == price[0]).sum()) * hours
            rate_kw = max(soc_kwh - floor_kwh, 0) * limits.discharge_efficiency / left
        set_fixed_rates(bands[now], np.array([rate_kw]), limits.capacity_kwh)
        soc_kwh = case.follow(bands[now], soc_kwh, now).soc_kwh[0]
    return case.follow(bands)


def real_time(case: Case) -> Flows:
    """Charge to full in the off-peak, and follow the net load at other times."""
    bands = automatic_bands(case.timeline.count)
    for _, steps in case.hours():
        off_peak = is_off_peak(case.prices_known_at(steps.start, HORIZON_HOURS).import_price)
        bands["charge_to_kwh"][steps] = off_peak[: steps.stop - steps.start] * case.limits.capacity_kwh
    return case.follow(bands)


def least_shortfall(case: Case) -> Flows:
    """OPT: once a day, fixed rates that minimise the load left unmet by the median forecast of PV plus battery."""
    bands, soc_kwh, median = automatic_bands(case.timeline.count), case.limits.min_soc_kwh, percentile(0.5)
    per_day = HORIZON_HOURS * case.per_hour
    for first in range(0, case.timeline.count, per_day):
        day = slice(first, min(first + per_day, case.timeline.count))
        load_kw, pv_kw = (median(case, quantity, first)[: day.stop - first, None] for quantity in ("load", "pv"))
        if not np.isnan(load_kw.sum() + pv_kw.sum()):
            # A price of 1 on import and none on export is the shortfall. What is left is kept for the next day.
            unit, export_limit_kw = np.ones(len(load_kw)), case.prices.export_limit_kw[day]
            limits = case.limits._replace(wear_cost=0.0)
            problem = Problem(limits, case.prices.hours, soc_kwh, load_kw, pv_kw, unit, 0 * unit, export_limit_kw, 0.01)
            set_fixed_rates(bands[day], solve_lp(problem).flows.battery_kw, limits.capacity_kwh)
        soc_kwh = case.follow(bands[day], soc_kwh, day).soc_kwh[-1]
    return case.follow(bands)

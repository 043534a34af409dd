"""From a site's forecast, tariff and bill so far to the problem that a planner solves."""

import numpy as np

from sunherd_core.arrays import Floats
from sunherd_core.equipment import Limits
from sunherd_core.tariffs.billing import Tallies, tally_for
from sunherd_core.tariffs.prices import Prices, Threshold
from sunherd_optimiser.problem import PeakCharge, Problem, fair_leftover_value

# Early in a month the peak so far is tiny, and shaving down to it would waste the battery on a peak yet to come.
_SHARE_OF_LAST_PEAK = 0.7


def problem_for(
    limits: Limits, soc_kwh: float, load_kw: Floats, pv_kw: Floats, prices: Prices, tallies: Tallies
) -> Problem:
    """`load_kw` and `pv_kw` have a row for each step of `prices`."""
    buy = _marginal(prices.import_price, prices.import_steps, tallies)
    sell = _marginal(prices.export_price, prices.export_steps, tallies)
    return Problem(
        limits,
        prices.hours,
        min(soc_kwh, limits.capacity_kwh),
        load_kw,
        pv_kw,
        buy,
        sell,
        prices.export_limit_kw,
        fair_leftover_value(limits, buy, sell),
        tuple(peak for charge in prices.demand_charges for peak in _peak_charges(charge, tallies)),
    )


def _marginal(price: Floats, steps: tuple[Threshold, ...], tallies: Tallies) -> Floats:
    """One more kWh costs the price of the step in which the period will end, taken to be where the last one did."""
    for step in steps:
        tally = tally_for(tallies, step, int(step.period[0]))
        if max(tally.so_far, tally.previous) > step.level:
            price = price + step.price * step.share
    return price


def _peak_charges(charge: Threshold, tallies: Tallies) -> list[PeakCharge]:
    peaks = []
    for period in np.unique(charge.period).tolist():
        window = (charge.period == period) & (charge.share > 0)
        if window.any():
            tally = tally_for(tallies, charge, period)
            expected_kw = _SHARE_OF_LAST_PEAK * tally.previous if period == charge.period[-1] else 0
            peaks.append(
                PeakCharge(float(charge.price[window][0]), max(tally.so_far, charge.level, expected_kw), window)
            )
    return peaks

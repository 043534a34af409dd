"""Bean and Khan's control: the LP's first hour as a fixed rate, in off-peak hours only, and automatic otherwise."""

from collections.abc import Callable

import numpy as np

from sunherd_core.arrays import Floats, Mask, Records
from sunherd_core.band import automatic_bands
from sunherd_core.physics import Flows
from sunherd_core.quantiles import HORIZON_HOURS, at_level
from sunherd_core.tariffs.billing import Tallies, bill
from sunherd_optimiser.lp import solve_lp
from sunherd_optimiser.outlook import problem_for
from sunherd_studies.backtest.case import TRAINING_HOURS, Case

Guess = Callable[[Case, str, int], Floats]
"""Of the named quantity, for each step of the 24 hours from a scored step."""


def _measured(case: Case, quantity: str, first: int) -> Floats:
    power = case.history.load_kw if quantity == "load" else case.history.pv_kw
    start, count = TRAINING_HOURS * case.per_hour + first, HORIZON_HOURS * case.per_hour
    window = power[start : start + count]
    # Past the end of the data, the last day repeats.
    return window if len(window) == count else np.concatenate([window, power[len(power) - count : start]])


def actual(case: Case, quantity: str, step: int) -> Floats:
    return _measured(case, quantity, step)


def day_before(case: Case, quantity: str, step: int) -> Floats:
    return _measured(case, quantity, step - 24 * case.per_hour)


def hour_before(case: Case, quantity: str, step: int) -> Floats:
    """Each hour is guessed to equal the one before it, so all but the first hour look ahead, as in the paper."""
    return _measured(case, quantity, step - case.per_hour)


def percentile(level: float) -> Guess:
    def guess(case: Case, quantity: str, step: int) -> Floats:
        assert case.forecast is not None
        quantiles = case.forecast.load_kw if quantity == "load" else case.forecast.pv_kw
        return np.repeat(at_level(quantiles[step // case.per_hour], level), case.per_hour)

    return guess


def is_off_peak(import_price: Floats) -> Mask:
    """The cheapest price of a day in which a dearer one follows."""
    return (import_price == import_price.min()) & (import_price < import_price.max())


def set_fixed_rates(bands: Records, battery_kw: Floats, capacity_kwh: float) -> None:
    """The paper's two commands as bands: run to full or to empty, at a capped power."""
    bands["max_charge_kw"], bands["max_discharge_kw"] = np.maximum(-battery_kw, 0), np.maximum(battery_kw, 0)
    bands["charge_to_kwh"] = np.where(battery_kw < 0, capacity_kwh, 0)
    bands["discharge_to_kwh"] = np.where(battery_kw > 0, 0, np.inf)


def fixed_rate_control(case: Case, load: Guess, pv: Guess) -> Flows:
    bands, soc_kwh = automatic_bands(case.timeline.count), case.limits.min_soc_kwh
    tallies: Tallies = {}
    for _, steps in case.hours():
        prices, count = case.prices_known_at(steps.start, HORIZON_HOURS), steps.stop - steps.start
        if is_off_peak(prices.import_price)[:count].all():
            load_kw, pv_kw = (
                _bridged(guess) for guess in (load(case, "load", steps.start), pv(case, "pv", steps.start))
            )
            if not np.isnan(load_kw[0] + pv_kw[0]):
                problem = problem_for(case.limits, soc_kwh, load_kw[:, None], pv_kw[:, None], prices, tallies)
                problem.leftover_value = 0.0
                set_fixed_rates(bands[steps], solve_lp(problem).flows.battery_kw[:count], case.limits.capacity_kwh)
        flows = case.follow(bands[steps], soc_kwh, steps)
        soc_kwh = flows.soc_kwh[-1]
        if prices.import_steps or prices.export_steps or prices.demand_charges:
            _, tallies = bill(case.prices[steps], flows.grid_kw, tallies)
    return case.follow(bands)


def _bridged(power: Floats) -> Floats:
    """A guess with its gaps interpolated, or all NaN if it is mostly gap."""
    missing = np.isnan(power)
    if not missing.any():
        return power
    steps = np.arange(len(power))
    return power * np.nan if missing.mean() > 0.5 else np.interp(steps, steps[~missing], power[~missing])

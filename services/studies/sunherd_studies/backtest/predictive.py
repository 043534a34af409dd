"""Heo and others' model-predictive control, which maximises self-consumption plus self-sufficiency."""

import numpy as np

from sunherd_core.band import automatic_bands
from sunherd_core.physics import Flows
from sunherd_core.quantiles import HORIZON_HOURS
from sunherd_optimiser.lp import solve_lp
from sunherd_optimiser.lp_bands import bands_for
from sunherd_optimiser.problem import Problem
from sunherd_studies.backtest.case import Case
from sunherd_studies.backtest.paper import percentile

_IMPATIENCE = 1e-3
"""Over the horizon. Of equal plans it picks the one that acts first, as later hours are less sure."""


def predictive_control(case: Case) -> Flows:
    """Each hour, the first hour of a day's plan on the median forecast.

    What is spilled is what is imported less what the battery takes up. Taken to the letter, the objective would
    thus reward losses, so the plan counts imports, and credits only energy that is still stored at the end.
    """
    limits = case.limits._replace(allow_grid_charging=False, allow_battery_export=False, wear_cost=0.0)
    bands, soc_kwh, median = automatic_bands(case.timeline.count), limits.min_soc_kwh, percentile(0.5)
    delay = np.linspace(0, _IMPATIENCE, HORIZON_HOURS * case.per_hour)
    for _, steps in case.hours():
        load_kw, pv_kw = (median(case, quantity, steps.start)[:, None] for quantity in ("load", "pv"))
        if load_kw.sum() > 0 and pv_kw.sum() >= 0:
            per_import, per_spill = 1 / load_kw.sum(), 1 / max(pv_kw.sum(), 1e-3 * load_kw.sum())
            stored_worth = per_spill / (per_import + per_spill) * limits.discharge_efficiency * (1 - 2 * _IMPATIENCE)
            export_limit_kw = case.prices_known_at(steps.start, HORIZON_HOURS).export_limit_kw
            problem = Problem(
                limits, case.prices.hours, soc_kwh, load_kw, pv_kw, 1 - delay, delay, export_limit_kw, stored_worth
            )
            bands[steps] = bands_for(problem, solve_lp(problem).flows)[: steps.stop - steps.start]
        soc_kwh = case.follow(bands[steps], soc_kwh, steps).soc_kwh[-1]
    return case.follow(bands)

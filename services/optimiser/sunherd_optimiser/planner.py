"""The hourly decision for one home, in the live service and in the backtest alike."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sunherd_core.arrays import Floats, Ints, Records, compiled
from sunherd_core.band import as_table, from_table
from sunherd_core.equipment import Limits
from sunherd_core.physics import follow_band
from sunherd_core.quantiles import HORIZON_HOURS, Quantiles, at_level
from sunherd_core.site import PlannerName
from sunherd_core.tariffs.billing import Tallies
from sunherd_core.tariffs.prices import Prices
from sunherd_core.timeline import HOUR
from sunherd_optimiser import stochastic
from sunherd_optimiser.lp import solve_lp
from sunherd_optimiser.lp_bands import bands_for
from sunherd_optimiser.outlook import problem_for
from sunherd_optimiser.problem import TOLERANCE, WISH_PRICE, Problem
from sunherd_optimiser.scenarios import sample_paths, scenarios_of

LOOKAHEAD_HOURS = 48
"""The stochastic planner's horizon. Beyond the forecast's day, it takes that day again."""
SWITCH_MARGIN = 0.002
"""What a new plan must gain over the standing one, in money."""
SEARCH_SECONDS = 0.5  # One home's awkward prices must not hold up the fleet.


@dataclass(frozen=True, slots=True)
class Expectation:
    """A forecast in the forms that the planners take: scenarios, and the paper's cautious 60-40 pair."""

    load_kw: Floats
    pv_kw: Floats
    cautious_load_kw: Floats
    cautious_pv_kw: Floats

    @classmethod
    def of(cls, forecast: Quantiles) -> "Expectation":
        cautious = at_level(forecast.load_kw, 0.6), at_level(forecast.pv_kw, 0.4)
        return cls(*scenarios_of(forecast), *(power[..., None].astype(float) for power in cautious))

    def __getitem__(self, index: int) -> "Expectation":
        return Expectation(
            self.load_kw[index], self.pv_kw[index], self.cautious_load_kw[index], self.cautious_pv_kw[index]
        )


class Decision(NamedTuple):
    bands: Records
    """One for each step until the forecast ends."""
    problem: Problem
    planner: PlannerName


@lru_cache
def forecast_hours(step: int, skipped: int, steps: int) -> Ints:
    """The hour of the forecast for each step of a plan that starts `skipped` steps into it."""
    return (np.arange(skipped, skipped + steps) * step // HOUR) % HORIZON_HOURS


def decide(
    limits: Limits,
    soc_kwh: float,
    expectation: Expectation,
    prices: Prices,
    tallies: Tallies,
    planner: PlannerName = "stochastic",
    standing: Records | None = None,
    skipped: int = 0,
    margin: float = SWITCH_MARGIN,
    search_seconds: float = SEARCH_SECONDS,
) -> Decision:
    """`prices` run from the plan's first step, `skipped` steps into the forecast, to `LOOKAHEAD_HOURS` after the
    forecast's start. `standing` is what remains of the last plan."""
    step = round(prices.hours * HOUR)
    steps = HORIZON_HOURS * HOUR // step - skipped
    hours = forecast_hours(step, skipped, len(prices.import_price))
    problem = problem_for(
        limits, soc_kwh, expectation.load_kw.take(hours, 0), expectation.pv_kw.take(hours, 0), prices, tallies
    )
    if planner == "stochastic" and stochastic.is_valid_for(problem):
        bands = stochastic.plan_bands(problem)
    else:
        planner, hours = "lp", hours[:steps]
        load_kw, pv_kw = expectation.cautious_load_kw[hours], expectation.cautious_pv_kw[hours]
        problem = problem_for(limits, soc_kwh, load_kw, pv_kw, prices[:steps], tallies)
        bands = bands_for(problem, solve_lp(problem, search_seconds).flows)
    if soc_kwh < limits.min_soc_kwh - TOLERANCE and limits.allow_grid_charging:
        first_hour = bands[: HOUR // step]
        first_hour["charge_to_kwh"] = np.maximum(first_hour["charge_to_kwh"], limits.min_soc_kwh)
        standing = None
    chosen = keep_unless_beaten(problem, standing, bands, margin)
    return Decision(chosen[:steps], problem, planner)


def keep_unless_beaten(problem: Problem, standing: Records | None, fresh: Records, margin: float) -> Records:
    """Price the standing plan on the new inputs, and keep it unless the fresh one gains `margin`."""
    if standing is None or not len(standing) or margin <= 0:
        return fresh
    table = as_table(fresh).copy()
    table[: len(standing)] = as_table(standing)[: len(fresh)]
    extended = from_table(table)
    return extended if extra_cost(problem, extended, fresh, min(len(standing), len(fresh))) < margin else fresh


def extra_cost(problem: Problem, bands: Records, other: Records, alike_from: int) -> float:
    """The planners' objective under `bands` less that under `other`, averaged over fixed runs of the scenarios.

    The two are the same from the step `alike_from`.
    """
    paths = sample_paths(problem.load_kw.shape[1], problem.hours, problem.steps)
    grid_kw = np.empty((2, *paths.shape))
    extra = _extra_on_paths(
        problem.limits,
        (bands, other),
        len(bands) if problem.peak_charges else alike_from,
        problem.soc_kwh,
        problem.load_kw,
        problem.pv_kw,
        problem.import_price,
        problem.export_price,
        problem.export_limit_kw,
        problem.leftover_value,
        problem.hours,
        paths,
        grid_kw,
    )
    for charge in problem.peak_charges:
        peak_kw, other_kw = grid_kw[..., charge.window].max(axis=2, initial=charge.peak_so_far_kw).mean(axis=1)
        extra += charge.price_per_kw * (peak_kw - other_kw)
    return extra


@compiled
def _extra_on_paths(
    limits: Limits,
    plans: tuple[Records, Records],
    alike_from: int,
    start_kwh: float,
    load_kw: Floats,
    pv_kw: Floats,
    import_price: Floats,
    export_price: Floats,
    export_limit_kw: Floats,
    leftover_value: float,
    hours: float,
    paths: Ints,
    grid_kw: Floats,
) -> float:
    extra, wish_price = 0.0, WISH_PRICE * np.abs(import_price).max()
    soc_kwh = np.full((2, len(paths)), start_kwh)
    for t in range(len(import_price)):
        apart = t < alike_from
        for side in range(2):
            band, cost = plans[side][t], 0.0
            for path in range(len(paths)):
                load, pv = load_kw[t, paths[path, t]], pv_kw[t, paths[path, t]]
                power, curtailed, soc_kwh[side, path] = follow_band(
                    limits, band, soc_kwh[side, path], load, pv, export_limit_kw[t], hours
                )
                grid = grid_kw[side, path, t] = load - pv + curtailed - power
                cost += grid * (import_price[t] if grid > 0 else export_price[t]) + limits.wear_cost * max(power, 0.0)
                cost += wish_price * max(grid - limits.import_limit_kw, 0.0)
                apart |= side == 1 and abs(soc_kwh[0, path] - soc_kwh[1, path]) > 1e-9
            extra += -cost if side else cost
        if not apart:  # The batteries have met, so the rest cancels.
            break
    return (extra * hours - leftover_value * (soc_kwh[0].sum() - soc_kwh[1].sum())) / len(paths)

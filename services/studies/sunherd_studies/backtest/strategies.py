"""Every way of running a battery that a backtest can score, by name."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sunherd_core.band import automatic_bands
from sunherd_core.physics import Flows
from sunherd_core.quantiles import Quantiles
from sunherd_core.site import PlannerName
from sunherd_optimiser.planner import Expectation
from sunherd_studies.backtest.case import Case
from sunherd_studies.backtest.learned import ALGORITHMS, learned_control
from sunherd_studies.backtest.paper import Guess, actual, day_before, fixed_rate_control, hour_before, percentile
from sunherd_studies.backtest.perfect import perfect
from sunherd_studies.backtest.predictive import predictive_control
from sunherd_studies.backtest.reviewed import least_shortfall, off_on, real_time
from sunherd_studies.backtest.service import replay


@dataclass(frozen=True)
class Strategy:
    run: Callable[[Case], Flows]
    needs_forecast: bool = False
    needs_gross_pv: bool = False
    optional: bool = False
    """It needs the `rl` extra, and runs only when it is named."""


def _automatic(case: Case) -> Flows:
    return case.follow(automatic_bands(case.timeline.count))


def _no_battery(case: Case) -> Flows:
    return _automatic(replace(case, limits=case.limits._replace(capacity_kwh=0.0, min_soc_kwh=0.0)))


def _no_solar(case: Case) -> Flows:
    nothing = np.zeros(case.timeline.count)
    return Flows(nothing, case.load_kw, nothing, nothing)


_last_expectation: list[tuple[Quantiles, Expectation]] = []


def _expectation_of(forecast: Quantiles) -> Expectation:
    """A home's tariffs come one after another, and share it."""
    known = _last_expectation and all(map(partial(np.array_equal, equal_nan=True), _last_expectation[0][0], forecast))
    if not known:
        _last_expectation[:] = [(Quantiles(*map(np.array, forecast)), Expectation.of(forecast))]
    return _last_expectation[0][1]


def _service(planner: PlannerName, guarded: bool = True) -> Strategy:
    def run(case: Case) -> Flows:
        assert case.forecast is not None
        return replay(case, _expectation_of(case.forecast), planner, guarded)

    return Strategy(run, needs_forecast=True)


def _paper(load: Guess, pv: Guess, needs_forecast: bool = True) -> Strategy:
    return Strategy(partial(fixed_rate_control, load=load, pv=pv), needs_forecast)


# The first ten are the paper's cases, in the order of its Table III.
STRATEGIES = {
    "no-solar": Strategy(_no_solar, needs_gross_pv=True),
    "no-battery": Strategy(_no_battery),
    "automatic": Strategy(_automatic),
    "persist-pv": _paper(percentile(0.5), day_before),
    "persist-both": _paper(day_before, day_before, needs_forecast=False),
    "50-50": _paper(percentile(0.5), percentile(0.5)),
    "persist-load": _paper(day_before, percentile(0.5)),
    "60-40": _paper(percentile(0.6), percentile(0.4)),
    "persist-hour": _paper(hour_before, hour_before, needs_forecast=False),
    "perfect-forecast": _paper(actual, actual, needs_forecast=False),
    "offon": Strategy(off_on),
    "rt": Strategy(real_time),
    "opt": Strategy(least_shortfall, needs_forecast=True),
    "mpc": Strategy(predictive_control, needs_forecast=True),
    **{name: Strategy(partial(learned_control, algorithm=name), optional=True) for name in ALGORITHMS},
    "lp": _service("lp"),
    "unguarded": _service("stochastic", guarded=False),
    "default": _service("stochastic"),
    "perfect": Strategy(perfect),
}

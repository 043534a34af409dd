"""On a first run, another process compiles the planners while the demo's own fits the forecaster."""

import multiprocessing
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from sunherd_core.calendar import Calendar
from sunherd_core.equipment import PAPER_BATTERY, Grid, Limits
from sunherd_core.quantiles import HORIZON_HOURS, LEVELS, Quantiles
from sunherd_core.tariffs.builtin import BUILT_IN
from sunherd_core.tariffs.prices import prices_on
from sunherd_core.timeline import HOUR, Timeline
from sunherd_optimiser.hindsight import possible_savings
from sunherd_optimiser.planner import Expectation, decide, extra_cost
from sunherd_vpp.projection import Span, lay_course, project


def _plan_once() -> None:
    limits, power_kw = Limits.of(PAPER_BATTERY, Grid()), np.ones((HORIZON_HOURS, len(LEVELS)))
    prices = prices_on(BUILT_IN["bean-khan-1"], Calendar(), Timeline(0, HOUR, HORIZON_HOURS))
    decision = decide(limits, 0.0, Expectation.of(Quantiles(power_kw, power_kw)), prices, {})
    possible_savings(limits, power_kw[:, 0], power_kw[:, 0], prices)
    extra_cost(decision.problem, decision.bands, decision.bands, 0)
    course, steps = np.zeros((9, 1)), np.zeros(1, np.int64)
    quantiles_kw, flat = np.zeros((2, 1), np.float32), np.zeros(1)
    lay_course(course, quantiles_kw, quantiles_kw, quantiles_kw, steps, flat, flat, flat)
    project(limits, 0.0, decision.bands, steps, course, 0.0, 0.0, Span(0, 0, 1), 1, np.zeros((5, 1)), np.zeros(7))


@contextmanager
def compiling_meanwhile() -> Iterator[None]:
    """The result reaches this process through numba's cache. Without one, nothing is lost but time."""
    compiler = multiprocessing.get_context("spawn").Process(target=_plan_once, daemon=True)
    compiler.start()
    yield
    compiler.join()

"""Tang and others' errors: what coarser data, or an assumed efficiency, does to a study's answers."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from math import lcm
from typing import Any

import numpy as np

from sunherd_core.band import automatic_bands
from sunherd_core.equipment import Limits
from sunherd_core.history import History
from sunherd_core.physics import Flows, simulate
from sunherd_core.tariffs.billing import Tallies, bill
from sunherd_core.tariffs.model import Tariff
from sunherd_core.tariffs.prices import Prices, prices_on
from sunherd_core.tariffs.series import PriceSeries
from sunherd_core.timeline import DAY, FINEST_STEP, HOUR, MINUTE, Timeline, floor_to, resample
from sunherd_optimiser.lp import solve_lp
from sunherd_optimiser.outlook import problem_for
from sunherd_studies.analysis import operation
from sunherd_studies.home import YEAR_HOURS
from sunherd_studies.options import Analysis

STEPS = (30, *(minutes * MINUTE for minutes in (1, 2, 5, 15, 30, 60, 120)))
FINEST_FOR_LP = MINUTE
_SEARCH_SECONDS = 0.1
"""For a day under negative prices, after which the best plan so far is taken."""

Controller = Callable[[Limits, History, Prices], Flows]


def rule_based(limits: Limits, history: History, prices: Prices) -> Flows:
    bands = automatic_bands(history.timeline.count)
    return simulate(limits, bands, 0, history.load_kw, history.pv_kw, prices.export_limit_kw, prices.hours)


def daily_lp(limits: Limits, history: History, prices: Prices) -> Flows:
    """Each local day planned alone, with perfect foresight and no worth in what is left."""
    flows, soc_kwh = Flows(*np.zeros((4, history.timeline.count))), 0.0
    flows.grid_kw[:], present = np.nan, history.present
    tallies: Tallies = {}
    days = history.calendar.local(history.timeline.starts) // DAY
    for day in np.split(np.arange(len(days)), np.flatnonzero(np.diff(days)) + 1):
        flows.soc_kwh[day] = soc_kwh
        if (steps := day[present[day]]).size:
            problem = problem_for(
                limits, soc_kwh, history.load_kw[steps, None], history.pv_kw[steps, None], prices[steps], tallies
            )
            problem.leftover_value = 0.0
            planned = solve_lp(problem, _SEARCH_SECONDS).flows
            for whole, part in zip(flows[:3], planned, strict=False):
                whole[steps] = part
            flows.soc_kwh[day] = np.append(soc_kwh, planned.soc_kwh)[np.cumsum(present[day])]
            soc_kwh, tallies = max(float(planned.soc_kwh[-1]), 0.0), bill(prices[steps], planned.grid_kw, tallies)[1]
    return flows


CONTROLLERS: dict[str, Controller] = {"rule-based": rule_based, "lp": daily_lp}


def prices_for(history: History, tariff: Tariff, series: Mapping[str, PriceSeries]) -> Prices:
    """At any step. One of under five minutes takes the prices at its start."""
    timeline = history.timeline
    if timeline.step % FINEST_STEP == 0:
        return prices_on(tariff, history.calendar, timeline, series)
    coarse = Timeline.covering(floor_to(timeline.start, FINEST_STEP), timeline.end, FINEST_STEP)
    prices = prices_on(tariff, history.calendar, coarse, series)[(timeline.starts - coarse.start) // FINEST_STEP]
    return replace(prices, hours=timeline.step_hours, supply_cost=prices.supply_cost * timeline.step / FINEST_STEP)


def coarsened(history: History) -> list[History]:
    """The history at its own step and each coarser one, all with the same gaps so that their sums compare."""
    own = history.timeline
    steps = [own.step, *(step for step in STEPS if step > own.step and step % own.step == 0)]
    block, clock = lcm(*steps), history.calendar.local(own.starts[: 2 * HOUR // own.step])
    start = own.start + own.step * int(np.argmax(clock % block == 0))
    blocks = Timeline(start, block, (own.end - start) // block)
    whole = 0 * resample(history.load_kw + history.pv_kw, own, blocks)
    histories = [history.on(Timeline.covering(blocks.start, blocks.end, step)) for step in steps]
    gaps = [resample(whole, blocks, each.timeline) for each in histories]
    histories = [
        replace(h, load_kw=h.load_kw + gap, pv_kw=h.pv_kw + gap) for h, gap in zip(histories, gaps, strict=True)
    ]
    return histories if histories[0].present.any() else [history]


def measure(limits: Limits, history: History, prices: Prices, flows: Flows, analysis: Analysis) -> dict[str, float]:
    """Money, cycles and wear are a year's."""
    per_year, soc_pct = YEAR_HOURS / (history.present.sum() * prices.hours), operation.charge_pct(flows, limits)
    without = rule_based(limits._replace(capacity_kwh=0.0), history, prices)
    cost, cost_without = (float(bill(prices, each.grid_kw)[0].sum() * per_year) for each in (flows, without))
    peaks = operation.Peaks.of(history.load_kw, history.pv_kw, flows)
    cycling_pct = operation.cycling_loss_pct(soc_pct, prices.hours, analysis.cell_ah) * per_year
    return {
        "cost": cost,
        "saving": cost_without - cost,
        **{f"peak_{name}": power for name, power in peaks._asdict().items()},
        "utilisation": operation.utilisation(flows),
        "full_swing_cycles": float(operation.full_swing_cycles(operation.swings_pct(soc_pct)) * per_year),
        "throughput_cycles": float(operation.throughput_cycles(soc_pct) * per_year),
        "health_loss_pct": float(cycling_pct + operation.calendar_loss_pct(365, analysis.cell_temperature_c)),
    }


def with_errors(rows: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    """Equations 1 and 2: each row's `values` against those of the first."""
    truth = rows[0]["values"]
    return [
        row | {"errors": {name: relative_error(value, truth[name]) for name, value in row["values"].items()}}
        for row in rows
    ]


def relative_error(value: float, truth: float) -> float | None:
    """Over the size of the truth, so that a bill in credit keeps the error's sign."""
    return (value - truth) / abs(truth) if abs(truth) > 1e-9 else None

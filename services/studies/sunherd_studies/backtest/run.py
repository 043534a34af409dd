"""A backtest from start to finish: check the input, forecast, score each strategy, and gather the results."""

import tempfile
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from sunherd_core.arrays import Floats
from sunherd_core.equipment import PAPER_BATTERY, Battery, Grid, Limits
from sunherd_core.errors import InputError
from sunherd_core.history import History
from sunherd_core.physics import Flows
from sunherd_core.site import ForecasterName
from sunherd_core.tariffs.billing import bill
from sunherd_core.tariffs.model import Tariff
from sunherd_core.tariffs.series import PriceSeries
from sunherd_core.timeline import DAY, HOUR
from sunherd_studies.backtest.case import (
    LEARNING_STEPS,
    PRICE_ASSUMPTIONS,
    TRAINING_HOURS,
    Case,
    PriceKnowledge,
    hourly,
)
from sunherd_studies.backtest.forecasts import ForecastFiles, errors_by_lead, fit_times, forecast_period
from sunherd_studies.backtest.learned import require_extra
from sunherd_studies.backtest.perfect import InexactOptimumWarning
from sunherd_studies.backtest.results import Bill, Results, describe_home
from sunherd_studies.backtest.strategies import STRATEGIES
from sunherd_studies.backtest.trace import Trace, TraceWriter
from sunherd_studies.checks import check_clock, check_tariffs
from sunherd_studies.shares import exchanged
from sunherd_studies.workers import Progress, quietly, usable_cores, workers


@dataclass(frozen=True)
class Backtest:
    histories: Sequence[History]
    tariffs: Sequence[Tariff]
    strategies: Sequence[str]
    battery: Battery = PAPER_BATTERY
    grid: Grid = field(default_factory=Grid)
    forecaster: ForecasterName = "pooled"
    refit_hours: int = 720
    series: Mapping[str, PriceSeries] = field(default_factory=dict)
    price_knowledge: PriceKnowledge = "past"
    notes: Sequence[str] = ()
    learning_steps: int = LEARNING_STEPS

    def case(self, history: History, tariff: Tariff, files: ForecastFiles | None = None, home: int = 0) -> Case:
        forecast = files.open(home) if files else None
        return Case(
            history,
            tariff,
            Limits.of(self.battery, self.grid),
            forecast,
            self.series,
            self.price_knowledge,
            self.learning_steps,
        )


@dataclass(frozen=True)
class _Shared:
    backtest: Backtest
    homes: list[History]
    files: ForecastFiles | None
    tracing: bool


def run_backtest(
    backtest: Backtest, trace: TraceWriter | None = None, progress: Progress = quietly, jobs: int | None = None
) -> Results:
    homes, notes = _check(backtest)
    needs_forecast = any(STRATEGIES[name].needs_forecast for name in backtest.strategies)
    hourlies = [hourly(history) for history in homes]
    periods = fit_times(hourlies, backtest.refit_hours * HOUR) if needs_forecast else []
    pairs = [(home, tariff) for home in range(len(homes)) for tariff in range(len(backtest.tariffs))]
    bills: list[Bill] = []
    with tempfile.TemporaryDirectory(prefix="sunherd-") as folder:
        files = ForecastFiles(Path(folder)) if needs_forecast else None
        if files:
            files.create(hourlies)
        count = min(jobs or usable_cores(), max(len(pairs), len(periods)))
        with workers(count, _Shared(backtest, homes, files, trace is not None)) as run:
            for done, _ in enumerate(run(_forecast, periods), 1):
                progress("Forecasting", done, len(periods))
            for done, (scored, traces, remarks) in enumerate(run(_score, pairs), 1):
                bills += scored
                notes += [remark for remark in remarks if remark not in notes]
                if trace:
                    trace.write(traces)
                progress("Planning", done, len(pairs))
        errors: list[Floats | None] = [
            errors_by_lead(each, files.open(n)) if files else None for n, each in enumerate(hourlies)
        ]
    described = [describe_home(history, sums) for history, sums in zip(homes, errors, strict=True)]
    return Results(list(backtest.strategies), list(backtest.tariffs), described, bills, notes)


def _forecast(shared: _Shared, fitted_at: int, retired_at: int) -> None:
    assert shared.files is not None
    forecast_period(
        [hourly(each) for each in shared.homes], shared.backtest.forecaster, shared.files, fitted_at, retired_at
    )


def _score(shared: _Shared, home: int, tariff: int) -> tuple[list[Bill], list[Trace], list[str]]:
    backtest = shared.backtest
    case = backtest.case(shared.homes[home], backtest.tariffs[tariff], shared.files, home)
    bills, traces = [], []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InexactOptimumWarning)
        # The share of the perfect saving needs its two ends, whether or not they were asked for.
        for name in dict.fromkeys([*backtest.strategies, "automatic", "perfect"]):
            flows = STRATEGIES[name].run(case)
            bills.append(_bill_of(case, name, flows))
            if shared.tracing and name in backtest.strategies:
                traces.append(_trace_of(case, name, flows))
    return bills, traces, [str(each.message) for each in caught if each.category is InexactOptimumWarning]


def _bill_of(case: Case, strategy: str, flows: Flows) -> Bill:
    delivered_kwh = float(np.maximum(flows.battery_kw, 0).sum()) * case.prices.hours
    cost, wear = float(bill(case.prices, flows.grid_kw)[0].sum()), delivered_kwh * case.limits.wear_cost
    names = case.history.site, case.tariff.name, strategy
    return Bill(*names, cost, wear, delivered_kwh, *exchanged(flows, case.prices.hours))


def _trace_of(case: Case, strategy: str, flows: Flows) -> Trace:
    present = ~np.isnan(case.load_kw)
    columns = case.timeline.starts[present], flows.battery_kw[present] * case.prices.hours, flows.soc_kwh[present]
    return Trace(case.history.site, case.tariff.name, strategy, case.history.calendar, *columns)


def _check(backtest: Backtest) -> tuple[list[History], list[str]]:
    """The homes that can be scored, and what the reader should know."""
    if unknown := [name for name in backtest.strategies if name not in STRATEGIES]:
        raise InputError(f"unknown strategy {unknown[0]!r}; choose from {', '.join(STRATEGIES)}")
    check_tariffs(backtest.tariffs)
    if learned := [name for name in backtest.strategies if STRATEGIES[name].optional]:
        require_extra(learned[0])
    homes, notes = [], list(backtest.notes)
    for history in backtest.histories:
        if reason := _why_unscorable(history):
            notes.append(f"{history.site} is left out: {reason}.")
            continue
        homes.append(history)
        if gap := describe_home(history, None).gap_hours:
            notes.append(f"{history.site} has gaps of {gap:g} hours in all, which are left out of every bill.")
        for tariff in backtest.tariffs:
            check_clock(history, tariff)
            prices = backtest.case(history, tariff).prices
            if estimated := float(prices.estimated.sum()) * prices.hours:
                notes.append(f"{history.site} on {tariff.name}: {estimated:g} hours are billed at estimated prices.")
    if not homes:
        raise InputError("nothing to score. " + " ".join(notes[len(backtest.notes) :][:3]))
    if any(history.from_grid_meter for history in homes):
        if gross := [name for name in backtest.strategies if STRATEGIES[name].needs_gross_pv]:
            raise InputError(f"strategy {gross[0]} needs gross load and PV, and a grid meter shows only net flows")
        notes.append("The history is a grid meter's: load and PV here mean import and export, netted in each interval.")
    if any(tariff.series for tariff in backtest.tariffs):
        notes.append(PRICE_ASSUMPTIONS[backtest.price_knowledge])
    return homes, notes


def _why_unscorable(history: History) -> str | None:
    for name, power in (("load_kwh", history.load_kw), ("pv_kwh", history.pv_kw)):
        if np.isnan(power).all():
            return f"it has no {name}, and a backtest needs both energies (write 0 for a home without panels)"
    if not history.present[TRAINING_HOURS * HOUR // history.timeline.step :].any():
        days = (history.timeline.end - history.timeline.start) / DAY
        return f"it has {days:.3g} days of data, and the first {TRAINING_HOURS} hours only train the forecaster"
    return None

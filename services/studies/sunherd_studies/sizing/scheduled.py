"""What Sunherd's own scheduling adds to automatic, at each size: a backtest of `default`, scaled to a year."""

import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sunherd_core.arrays import Floats
from sunherd_core.history import History
from sunherd_core.physics import Flows
from sunherd_core.quantiles import Quantiles
from sunherd_core.tariffs.billing import bill
from sunherd_core.tariffs.model import Tariff
from sunherd_core.tariffs.series import PriceSeries
from sunherd_core.timeline import DAY, HOUR
from sunherd_studies.backtest.case import TRAINING_HOURS, Case, hourly
from sunherd_studies.backtest.forecasts import ForecastFiles, fit_times, forecast_period
from sunherd_studies.backtest.strategies import STRATEGIES
from sunherd_studies.home import YEAR_HOURS, Home
from sunherd_studies.options import Sizing
from sunherd_studies.shares import exchanged
from sunherd_studies.sizing.sweep import Size
from sunherd_studies.workers import Progress, workers

LEAST_DAYS = TRAINING_HOURS // 24 + 7
_REFIT_SECONDS = 120 * DAY
_FORECAST_KW = 5
"""The array that is forecast for a home without one. Other sizes scale the forecast."""


class Trial(NamedTuple):
    home: int
    tariff: int
    size: Size


@dataclass(frozen=True)
class Inputs:
    homes: Sequence[Home]
    tariffs: Sequence[Tariff]
    series: Mapping[str, PriceSeries]
    sizing: Sizing


def can_schedule(home: Home) -> bool:
    step = home.history.timeline.step
    return bool(home.history.present[TRAINING_HOURS * HOUR // step :].sum() * step >= 7 * DAY)


def gains_over_automatic(inputs: Inputs, trials: Sequence[Trial], progress: Progress, jobs: int) -> dict[Trial, Floats]:
    """For each trial, the change in a year's `Totals`."""
    numbers = sorted({trial.home for trial in trials})
    hourlies = [hourly(_with_pv(inputs.homes[n], inputs.homes[n].installed_kw or _FORECAST_KW)) for n in numbers]
    periods, gains = fit_times(hourlies, _REFIT_SECONDS), {}
    with tempfile.TemporaryDirectory(prefix="sunherd-") as folder:
        files = ForecastFiles(Path(folder))
        files.create(hourlies)
        progress("Forecasting", 0, len(periods))
        with workers(min(jobs, len(trials)), _Shared(inputs, numbers, hourlies, files)) as run:
            for done, _ in enumerate(run(_forecast, periods), 1):
                progress("Forecasting", done, len(periods))
            for trial, gain in zip(trials, run(_gain, trials), strict=True):
                gains[trial] = gain
                progress("Planning", len(gains), len(trials))
    return gains


class _Shared(NamedTuple):
    inputs: Inputs
    numbers: list[int]
    hourlies: list[History]
    files: ForecastFiles


def _with_pv(home: Home, size_kw: float) -> History:
    return replace(home.history, pv_kw=home.pv_kw(size_kw))


def _forecast(shared: _Shared, fitted_at: int, retired_at: int) -> None:
    forecast_period(shared.hourlies, "pooled", shared.files, fitted_at, retired_at)


def _gain(shared: _Shared, number: int, tariff: int, size: Size) -> Floats:
    inputs = shared.inputs
    home, forecast = inputs.homes[number], shared.files.open(shared.numbers.index(number))
    forecast = Quantiles(forecast.load_kw, forecast.pv_kw * (size.pv_kw / (home.installed_kw or _FORECAST_KW)))
    limits = home.limits(size.battery_kwh, size.battery_kwh * inputs.sizing.kw_per_kwh)
    case = Case(_with_pv(home, size.pv_kw), inputs.tariffs[tariff], limits, forecast, inputs.series)
    hours = case.prices.hours

    def totals(flows: Flows) -> Floats:
        delivered_kwh = np.maximum(flows.battery_kw, 0).sum() * hours
        return np.array([bill(case.prices, flows.grid_kw)[0].sum(), *exchanged(flows, hours), delivered_kwh])

    change = totals(STRATEGIES["default"].run(case)) - totals(STRATEGIES["automatic"].run(case))
    return change * YEAR_HOURS / ((~np.isnan(case.load_kw)).sum() * hours)

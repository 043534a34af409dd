"""Every hour's forecast for every home, made once and shared between tariffs through files."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sunherd_core.arrays import Floats, Ints
from sunherd_core.history import History
from sunherd_core.quantiles import HORIZON_HOURS, LEVELS, Quantiles
from sunherd_core.site import ForecasterName
from sunherd_core.timeline import DAY, HOUR, Timeline
from sunherd_forecast.accuracy import SUMS, error_sums
from sunherd_forecast.day_ahead import day_ahead
from sunherd_forecast.per_site import PerSite
from sunherd_forecast.pooled import TRAINING_DAYS, fit_pooled
from sunherd_forecast.query import Forecaster
from sunherd_studies.backtest.case import TRAINING_HOURS


@dataclass(frozen=True)
class ForecastFiles:
    """A year of one home's forecasts is 17 MB, so a large study cannot hold them all in memory."""

    folder: Path

    def create(self, hourlies: Sequence[History]) -> None:
        for home, history in enumerate(hourlies):
            shape = (2, history.timeline.count - TRAINING_HOURS, HORIZON_HOURS, len(LEVELS))
            np.lib.format.open_memmap(self.folder / f"{home}.npy", "w+", np.float32, shape)

    def open(self, home: int) -> Quantiles:
        return Quantiles(*np.asarray(np.load(self.folder / f"{home}.npy", mmap_mode="r+")))


def fit_times(hourlies: Sequence[History], refit_seconds: int) -> list[tuple[int, int]]:
    """When each model is fitted, and when it retires."""
    first = min(history.timeline.start for history in hourlies) + TRAINING_HOURS * HOUR
    end = max(history.timeline.end for history in hourlies)
    periods = [(start, start + refit_seconds) for start in range(first, end, refit_seconds)]
    return [period for period in periods if any(len(_issues(history, *period)) for history in hourlies)]


def _issues(history: History, start: int, end: int) -> Ints:
    starts = history.timeline.starts[TRAINING_HOURS:]
    return TRAINING_HOURS + np.flatnonzero((starts >= start) & (starts < end))


def forecast_period(
    hourlies: Sequence[History], name: ForecasterName, files: ForecastFiles, fitted_at: int, retired_at: int
) -> None:
    forecaster: Forecaster = (
        PerSite() if name == "per-site" else fit_pooled([_before(each, fitted_at) for each in hourlies])
    )
    for home, history in enumerate(hourlies):
        if len(issues := _issues(history, fitted_at, retired_at)):
            [(forecast, _)] = day_ahead(forecaster, [history], [issues])
            for stored, made in zip(files.open(home), forecast, strict=True):
                stored[issues - TRAINING_HOURS] = made


def _before(history: History, instant: int) -> History:
    """The whole hours in the training window that ends at `instant`."""
    timeline = history.timeline
    first = max(timeline.index(instant - TRAINING_DAYS * DAY), 0)
    return history.on(
        Timeline(timeline.start + first * HOUR, HOUR, max(min(timeline.index(instant), timeline.count) - first, 0))
    )


def errors_by_lead(history: History, forecast: Quantiles) -> Floats:
    """Sums for `Accuracy`, by quantity and lead."""
    sums = np.zeros((2, HORIZON_HOURS, SUMS))
    for quantity, (quantiles, power) in enumerate(zip(forecast, (history.load_kw, history.pv_kw), strict=True)):
        for lead in range(min(HORIZON_HOURS, len(quantiles))):
            actual = power[TRAINING_HOURS + lead :]
            day_before = power[TRAINING_HOURS + lead - 24 : -24]
            sums[quantity, lead] = error_sums(quantiles[: len(actual), lead], actual, day_before).sum(axis=0)
    return sums

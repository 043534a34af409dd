"""The daily fit at its largest, and a forecast for 10,000 sites, both with weather."""

import resource
import time
from dataclasses import replace

import numpy as np

from benchmarks.report import report
from sunherd_core.history import History, Weather
from sunherd_core.timeline import HOUR, Timeline
from sunherd_forecast.day_ahead import day_ahead
from sunherd_forecast.pooled import SAMPLE_SITES, TRAINING_DAYS, PooledModel, fit_pooled
from sunherd_forecast.weather_features import GHI, STANDARD
from sunherd_studies.made_up_homes import made_up_homes
from sunherd_studies.workers import workers

SITES, BLOCK = 10_000, 250


def homes_with_weather(count: int, days: int) -> list[History]:
    rng, homes = np.random.default_rng(0), []
    for home in made_up_homes(count, days):
        columns = {name: rng.uniform(0, 30, home.timeline.count) for name in STANDARD}
        columns[GHI] = 200 * home.pv_kw * rng.uniform(0.7, 1.3, home.timeline.count)
        homes.append(replace(home, weather=Weather(home.timeline, columns)))
    return homes


def forecast_block(shared: tuple[PooledModel, list[History]]) -> int:
    model, homes = shared
    return sum(
        bool(informed.all()) and forecast.complete
        for forecast, informed in day_ahead(model, homes, [np.array([720])] * len(homes))
    )


if __name__ == "__main__":
    year, began = homes_with_weather(SAMPLE_SITES, TRAINING_DAYS - 32), time.perf_counter()
    model = fit_pooled(year)
    report("Fit on the largest sample", time.perf_counter() - began, "s", most=300)
    report("  peak memory", resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024, "MB", most=2000)
    block = [home.on(Timeline(home.timeline.start, HOUR, 720)) for home in homes_with_weather(BLOCK, 0)]
    with workers(2, (model, block)) as run:
        list(run(forecast_block, [()] * 4))  # Workers are long-lived, so their start is not counted.
        began = time.perf_counter()
        assert sum(run(forecast_block, [()] * (SITES // BLOCK))) == SITES
        report(f"Forecast of {SITES:,} sites on two cores", time.perf_counter() - began, "s", most=30)

"""Bean and Khan's forecaster: a quantile random forest for each home, fitted on its last 30 days."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sunherd_core.arrays import Floats, Ints
from sunherd_core.calendar import weekday
from sunherd_core.history import History
from sunherd_core.quantiles import LEVELS
from sunherd_core.timeline import DAY, HOUR, Timeline
from sunherd_forecast.calibration import Width, with_anchors
from sunherd_forecast.outages import NOTHING_KW, in_outage, zero_runs
from sunherd_forecast.query import Answer, Quantity, Query, power_of
from sunherd_forecast.sun import day_of_year, sun_over
from sunherd_forecast.weather_features import NEAREST, further_columns, paper_features

TRAINING_DAYS = 30
_HELD_OUT_EVERY = 4
_LEADING_HOURS = 3


def feature_table(
    history: History, quantity: Quantity, timeline: Timeline
) -> tuple[dict[str, Floats], dict[str, Floats]]:
    """The calendar's features, and the weather's."""
    clock = history.calendar.local(timeline.starts)
    hour, day = 2 * np.pi * (clock % DAY) / DAY, 2 * np.pi * day_of_year(timeline.starts) / 365
    calendar = {"hour_sin": np.sin(hour), "hour_cos": np.cos(hour), "day_sin": np.sin(day), "day_cos": np.cos(day)}
    calendar["weekend"] = (weekday(clock) >= 5).astype(float)
    columns, per_hour = history.weather.on(timeline).columns if history.weather else {}, HOUR // timeline.step
    weather = paper_features(columns, quantity, per_hour) | paper_features(columns, quantity, per_hour, NEAREST)
    return calendar, weather | {name: columns[name] for name in further_columns(list(columns))}


@dataclass(frozen=True)
class PerSite:
    """Fits when asked, on the days before a query's first issue."""

    levels: tuple[float, ...] = LEVELS

    def predict(self, queries: Sequence[Query], quantity: Quantity) -> list[Answer]:
        return [self._answer(query, quantity) for query in queries]

    def _answer(self, query: Query, quantity: Quantity) -> Answer:
        step = query.history.timeline.step
        per_day = DAY // step
        origin = int(query.issues.min()) - TRAINING_DAYS * per_day
        wanted, row_of = np.unique(query.targets - origin, return_inverse=True)
        count = int(wanted[-1]) + 1 + _LEADING_HOURS * HOUR // step
        timeline = Timeline(query.history.timeline.start + origin * step, step, count)
        power = power_of(query.history.on(Timeline(timeline.start, step, TRAINING_DAYS * per_day)), quantity)
        runs = zero_runs(power)
        known = np.flatnonzero(~np.isnan(power) & ~in_outage(runs, per_day))

        calendar, weather = feature_table(query.history, quantity, timeline)
        weather = {
            name: x for name, x in weather.items() if not any(np.isnan(x[rows]).all() for rows in (known, wanted))
        }
        features = np.column_stack([*calendar.values(), *weather.values()])
        complete = ~np.isnan(features.sum(axis=1))
        used_weather = complete[wanted] & (bool(weather) and complete[known].sum() >= 3 * per_day)
        power_kw = np.full((len(wanted), len(self.levels)), 0 if runs[-1] >= per_day else np.nan, dtype=np.float32)
        if used_weather.any():
            power_kw[used_weather] = self._forecast(
                features, power, known[complete[known]], wanted[used_weather], per_day
            )
        if not used_weather.all() and len(known):
            plain = features[:, : len(calendar)]
            power_kw[~used_weather] = self._forecast(plain, power, known, wanted[~used_weather], per_day)
        if quantity == "pv" and len(known):
            peak = np.zeros(per_day)
            np.maximum.at(peak, known % per_day, power[known])
            peak, seen = peak[wanted % per_day], np.isin(wanted % per_day, known % per_day)
            night = sun_over(query.history.location, timeline).night[wanted] & (peak < 0.05 * power[known].max())
            power_kw[night | (seen & (peak < NOTHING_KW))] = 0
        return Answer(power_kw[row_of], used_weather[row_of])

    def _forecast(self, features: Floats, power: Floats, known: Ints, wanted: Ints, per_day: int) -> Floats:
        from quantile_forest import RandomForestQuantileRegressor  # See `libraries`.

        levels = with_anchors(self.levels)

        def quantiles(trees: int, examples: Ints, rows: Ints) -> Floats:
            forest = RandomForestQuantileRegressor(trees, min_samples_leaf=3, max_features=0.5, random_state=0)
            return forest.fit(features[examples], power[examples]).predict(features[rows], quantiles=list(levels))

        held_out, width = known // per_day % _HELD_OUT_EVERY == 1, Width()
        unseen = known[held_out & (power[known] > NOTHING_KW)]
        if len(unseen) and not held_out.all():
            days = len(np.unique(unseen // per_day))
            width = Width.fit(quantiles(40, known[~held_out], unseen), levels, power[unseen], days)
        power_kw = np.maximum(width.apply(quantiles(100, known, wanted), levels), 0)
        return power_kw[:, [levels.index(level) for level in self.levels]]

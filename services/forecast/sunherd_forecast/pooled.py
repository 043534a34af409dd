"""The default forecaster: one model for the fleet, fitted on a sample of its homes."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sunherd_core.arrays import Floats
from sunherd_core.history import History
from sunherd_core.quantiles import HORIZON_HOURS, LEVELS
from sunherd_core.timeline import DAY, HOUR
from sunherd_forecast.blend import Blend, Effort, Examples, fit_blend
from sunherd_forecast.calibration import Width, with_anchors
from sunherd_forecast.features import LEAD, Rows, rows_for
from sunherd_forecast.outages import NOTHING_KW, in_outage, zero_runs
from sunherd_forecast.query import QUANTITIES, Answer, Quantity, Query, power_of
from sunherd_forecast.weather_features import NEAREST

SAMPLE_SITES = 200
TRAINING_DAYS = 365
HOURLY = Effort(trees=40, forest_rows=16_000, networks=2, updates=1000)
"""For a model that answers every hour for a whole fleet."""
ONCE = Effort(trees=200, forest_rows=25_000, networks=4, updates=2000)
"""For a model that answers once."""
_EXAMPLES = 80_000
_FEWEST_EXAMPLES = 6
_FEWEST_WEATHER_DAYS = 7
_FALLBACK = Width(1.15, 1.15)
_SEASON_AHEAD = Width(1.07, 1.07)
"""Held-out days lie between training days and share their clouds, so they understate the spread of days to come."""


@dataclass(frozen=True)
class PooledModel:
    levels: tuple[float, ...]
    weather_names: tuple[str, ...]
    from_history: dict[Quantity, Blend]
    from_weather: dict[Quantity, Blend]

    def predict(self, queries: Sequence[Query], quantity: Quantity) -> list[Answer]:
        """All the queries' rows go through each model together."""
        names = self.weather_names if quantity in self.from_weather else ()
        each = [rows_for(query, quantity, names) for query in queries]
        rows, levels, lengths = _joined(each), with_anchors(self.levels), [len(query.leads) for query in queries]
        relative = np.full((len(rows.scale_kw), len(levels)), np.nan, dtype=np.float32)
        relative[rows.scale_kw == 0] = 0
        lit = rows.scale_kw > 0
        if (chosen := lit & rows.has_weather).any():
            features = np.hstack([rows.history[chosen], rows.weather[chosen]])
            relative[chosen] = self.from_weather[quantity].predict(features)
        if (chosen := lit & ~rows.has_weather).any() and quantity in self.from_history:
            relative[chosen] = self._from_history(rows.history[chosen], quantity, levels)
            expects_weather = np.repeat([query.history.weather is not None for query in queries], lengths)
            fallen_back = chosen & expects_weather & bool(names)
            relative[fallen_back] = _FALLBACK.apply(relative[fallen_back], levels)
        start = np.where(lit & ~(rows.has_weather & (quantity == "pv")), rows.analogue, 0)
        power_kw = np.maximum((relative + start[:, None]) * rows.scale_kw[:, None], 0)
        power_kw = power_kw[:, [levels.index(level) for level in self.levels]].astype(np.float32)
        ends = np.cumsum(lengths)[:-1]
        return list(map(Answer, np.split(power_kw, ends), np.split(rows.has_weather, ends)))

    def _from_history(self, features: Floats, quantity: Quantity, levels: tuple[float, ...]) -> Floats:
        relative = self.from_history[quantity].predict(features)
        if quantity == "pv":
            # Past the next hours, what a model learns of clouds without weather is half chance. Lean on the analogue.
            lead, median = features[:, [LEAD]], relative[:, [levels.index(0.5)]]
            centrality = 1 - np.minimum(np.abs(np.array(levels) - 0.5) / 0.4, 1)
            relative = _SEASON_AHEAD.apply(np.sort(relative - 0.6 * lead / (lead + 2) * median * centrality), levels)
        return relative


def _joined(each: Sequence[Rows]) -> Rows:
    width = max(rows.weather.shape[1] for rows in each)
    padded = (
        rows
        if rows.weather.shape[1] == width
        else rows._replace(weather=np.zeros((len(rows.weather), width), np.float32))
        for rows in each
    )
    return Rows._make(np.concatenate(columns) for columns in zip(*padded, strict=True))


def sample_order(site: str) -> int:
    """A stable shuffle of the fleet, whose first homes are the sample."""
    return zlib.crc32(site.encode())


def fit_pooled(
    histories: Sequence[History],
    levels: tuple[float, ...] = LEVELS,
    horizon: int = HORIZON_HOURS * HOUR,
    effort: Effort = HOURLY,
) -> PooledModel:
    """Fit on the whole of each history, for leads of up to `horizon` seconds. The histories share one step."""
    sample = sorted((each for each in histories if each.timeline.count > 1), key=lambda each: sample_order(each.site))
    sample = sample[:SAMPLE_SITES]
    names = {name for history in sample if history.weather for name in history.weather.columns}
    model = PooledModel(levels, tuple(sorted(name for name in names if not name.startswith(NEAREST))), {}, {})
    for quantity in QUANTITIES:
        drawn = [_draw(history, quantity, model.weather_names, horizon, _EXAMPLES // len(sample)) for history in sample]
        if not (usable := [each for each in drawn if each]):
            continue
        rows = _joined([rows for rows, _, _ in usable])
        power_kw, day = (np.concatenate([each[column] for each in usable]) for column in (1, 2))
        with np.errstate(divide="ignore", invalid="ignore"):
            # Weighted by scale, errors count as the kilowatts that they are.
            target, weight = power_kw / rows.scale_kw - rows.analogue, np.minimum(rows.scale_kw / rows.level_kw, 6)
        examples, lit = Examples(rows.history, target, weight, day, power_kw > NOTHING_KW), rows.scale_kw > 0
        columns, anchored = rows.history.shape[1], with_anchors(levels)
        with_weather = len(np.unique(day[lit & rows.has_weather])) >= _FEWEST_WEATHER_DAYS
        if lit.sum() >= _FEWEST_EXAMPLES:
            fallback_effort = HOURLY if with_weather else effort
            model.from_history[quantity] = fit_blend(examples.where(lit), anchored, columns, fallback_effort)
        if with_weather:
            examples = examples._replace(features=np.hstack([rows.history, rows.weather]))
            if quantity == "pv":  # With a forecast of the sun, past days' clouds are no place to start from.
                examples = examples._replace(target=target + rows.analogue)
            informed, unit_column = examples.where(lit & rows.has_weather), columns if quantity == "pv" else None
            model.from_weather[quantity] = fit_blend(informed, anchored, columns, effort, unit_column)
    return model


def _draw(
    history: History, quantity: Quantity, weather_names: Sequence[str], horizon: int, count: int
) -> tuple[Rows, Floats, Floats] | None:
    """Random pairs of issue and lead, with the power that came and its day. Gaps and outages are left out."""
    power, timeline = power_of(history, quantity), history.timeline
    present = np.flatnonzero(~np.isnan(power) & ~in_outage(zero_runs(power), DAY // timeline.step))
    if len(present) < 2:
        return None
    rng = np.random.default_rng(sample_order(history.site))
    count = min(count * (2 if quantity == "pv" else 1), 24 * len(present))  # Half of PV's rows are night.
    targets = rng.permuted(np.resize(rng.permutation(present[1:]), count))
    reach = np.minimum(horizon // timeline.step, targets - present[0])
    leads = (rng.random(count) ** 1.3 * reach).astype(np.int64)  # Near leads vary most, and so get more examples.
    order = np.argsort(targets - leads, kind="stable")
    targets, leads = targets[order], leads[order]
    rows = rows_for(Query(history, targets - leads, leads), quantity, weather_names)
    return rows, power[targets], (timeline.start + targets * timeline.step) // DAY

"""One fitted model: a quantile forest and small networks, averaged quantile by quantile."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sunherd_core.arrays import Floats, Ints, Mask
from sunherd_forecast.calibration import Width
from sunherd_forecast.features import EXACT
from sunherd_forecast.forest import QuantileForest, fit_forest
from sunherd_forecast.network import QuantileNetwork, fit_network

_FOREST_SHARE = 0.4
_HELD_OUT_EVERY = 4
_HISTORY_BLUR, _WEATHER_BLUR = 0.2, 0.05
_MISSING = -1e3
_ROWS_AT_ONCE = 8000


class Examples(NamedTuple):
    features: Floats
    target: Floats
    weight: Floats
    day: Ints
    nonzero: Mask

    def where(self, keep: Mask) -> "Examples":
        return Examples._make(column[keep] for column in self)


class Effort(NamedTuple):
    trees: int
    forest_rows: int
    networks: int
    updates: int


@dataclass(frozen=True)
class Blend:
    levels: tuple[float, ...]
    forest: QuantileForest
    networks: list[QuantileNetwork]
    width: Width
    unit_column: int | None
    """If set, the forest and every other network learn the target times this column: a second view of the same data."""

    def predict(self, features: Floats) -> Floats:
        chunks = (features[start : start + _ROWS_AT_ONCE] for start in range(0, len(features), _ROWS_AT_ONCE))
        return np.concatenate([self._predict(chunk) for chunk in chunks])

    def _predict(self, features: Floats) -> Floats:
        units = _units(features, self.unit_column)[..., None]
        forest = self.forest.predict(np.nan_to_num(features, nan=_MISSING), quantiles=list(self.levels)) / units[0]
        networks = np.mean([each.predict(features) / units[n % 2] for n, each in enumerate(self.networks)], axis=0)
        return self.width.apply(np.sort(_FOREST_SHARE * forest + (1 - _FOREST_SHARE) * networks), self.levels)


def _units(features: Floats, column: int | None) -> Floats:
    units = np.ones((2, len(features)), dtype=np.float32)
    if column is not None:
        units[0] = np.maximum(features[:, column], 1e-3)
    return units


def fit_blend(
    examples: Examples, levels: tuple[float, ...], history_columns: int, effort: Effort, unit_column: int | None = None
) -> Blend:
    """A light model, fitted without every fourth day, measures how wide the quantiles must be on unseen days."""
    column = np.arange(examples.features.shape[1])
    blur = np.select([column < EXACT, column < history_columns], [0, _HISTORY_BLUR], _WEATHER_BLUR)
    held_out = examples.day % _HELD_OUT_EVERY == examples.day.max() % _HELD_OUT_EVERY
    width = Width()
    if (~held_out).sum() >= 100 and (held_out & examples.nonzero).any():
        light = effort._replace(forest_rows=effort.forest_rows // 4, networks=2)
        trial = _fit(examples.where(~held_out), levels, blur, light, width, unit_column)
        unseen = examples.where(held_out & examples.nonzero)
        width = Width.fit(trial.predict(unseen.features), levels, unseen.target, len(np.unique(unseen.day)))
    return _fit(examples, levels, blur, effort, width, unit_column)


def _fit(
    examples: Examples, levels: tuple[float, ...], blur: Floats, effort: Effort, width: Width, unit_column: int | None
) -> Blend:
    features, levels_array, rng = examples.features, np.array(levels), np.random.default_rng(0)
    units = _units(features, unit_column)
    targets, weights = examples.target * units, examples.weight / units
    rows = rng.choice(
        len(features), min(effort.forest_rows, len(features)), replace=False, p=weights[0] / weights[0].sum()
    )
    known = np.nan_to_num(features[rows], nan=_MISSING)
    forest = fit_forest(known, targets[0, rows], effort.trees, np.random.default_rng(0))
    updates = min(effort.updates, 100 + len(features) // 10)
    networks = [
        fit_network(features, targets[n % 2], weights[n % 2], levels_array, blur, updates, rng)
        for n in range(effort.networks)
    ]
    return Blend(levels, forest, networks, width, unit_column)

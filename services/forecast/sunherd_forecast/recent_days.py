"""The forecaster of last resort, which needs no model: the spread of the same hour over the last three weeks."""

from collections.abc import Sequence

import numpy as np

from sunherd_core.quantiles import LEVELS
from sunherd_core.timeline import DAY
from sunherd_forecast.query import Answer, Quantity, Query, power_of

DAYS = 21


class RecentDays:
    def predict(self, queries: Sequence[Query], quantity: Quantity) -> list[Answer]:
        return [self._answer(query, quantity) for query in queries]

    def _answer(self, query: Query, quantity: Quantity) -> Answer:
        per_day = DAY // query.history.timeline.step
        past = (query.issues + query.leads % per_day)[:, None] - per_day * np.arange(1, DAYS + 1)
        days = np.sort(np.where(past >= 0, power_of(query.history, quantity)[np.maximum(past, 0)], np.nan))
        position = np.maximum((~np.isnan(days)).sum(axis=1, keepdims=True) - 1, 0) * np.array(LEVELS)
        below, above = (np.take_along_axis(days, edge(position).astype(int), axis=1) for edge in (np.floor, np.ceil))
        power_kw = below + (above - below) * (position % 1)
        return Answer(power_kw.astype(np.float32), np.zeros(len(days), dtype=bool))

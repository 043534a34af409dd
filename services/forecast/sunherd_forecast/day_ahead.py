"""The forecast that planning needs: both quantities, for the 24 hours after each time of issue."""

from collections.abc import Sequence

import numpy as np

from sunherd_core.arrays import Ints, Mask
from sunherd_core.history import History
from sunherd_core.quantiles import HORIZON_HOURS, LEVELS, Quantiles
from sunherd_forecast.query import Forecaster, Query


def day_ahead(
    forecaster: Forecaster, histories: Sequence[History], issues: Sequence[Ints]
) -> list[tuple[Quantiles, Mask]]:
    """For each hourly history, quantiles by issue, lead and level, and where weather informed them."""
    queries = [Query.ahead(history, when, HORIZON_HOURS) for history, when in zip(histories, issues, strict=True)]
    shape = (-1, HORIZON_HOURS, len(LEVELS))
    return [
        (
            Quantiles(load.power_kw.reshape(shape), pv.power_kw.reshape(shape)),
            np.reshape(load.used_weather | pv.used_weather, shape[:2]),
        )
        for load, pv in zip(forecaster.predict(queries, "load"), forecaster.predict(queries, "pv"), strict=True)
    ]

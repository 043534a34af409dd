"""One stored series of weather for each cell, stitched from successive runs, and each site's share of it."""

from collections.abc import Sequence

import numpy as np
from sqlalchemy import Connection

from sunherd_core.arrays import Floats, Ints
from sunherd_core.history import Weather
from sunherd_core.storage import tables
from sunherd_core.storage.series import Series
from sunherd_core.timeline import DAY, HOUR, Timeline
from sunherd_forecast.gfs.fields import FIELDS
from sunherd_forecast.gfs.grid import surrounding
from sunherd_forecast.weather_features import NEAREST

RUN = len(FIELDS)
"""The last column: the run that an hour came from, in hours since 1970."""
WEATHER = Series(tables.weather, HOUR, 2 * DAY, RUN + 1)


def stitch(connection: Connection, run: int, known_at: int, cells: Ints, means: Floats) -> None:
    """Each hour keeps the newest run known before it ended, so models train on forecasts, not on hindsight."""
    timeline = Timeline(run, HOUR, len(means))
    fresh = np.concatenate([means, np.full((*means.shape[:2], 1), run // HOUR, means.dtype)], axis=2).swapaxes(0, 1)
    with WEATHER.editing(connection, cells.tolist(), timeline) as stored:
        newer = ~(stored[..., RUN] > run // HOUR) & (timeline.starts + HOUR > known_at)
        stored[newer] = fresh[newer]


def weather_at(
    connection: Connection, places: Sequence[tuple[float, float] | None], degrees: float, timeline: Timeline
) -> list[Weather | None]:
    """Weighted by inverse distance, and from the nearest cell too. A place with no stored weather gets all gaps."""
    located = list(dict.fromkeys(place for place in places if place))
    cells, weights = surrounding(located, degrees)
    distinct, positions = np.unique(cells, return_inverse=True)
    stored, found = WEATHER.read(connection, distinct.tolist(), timeline)[..., :RUN], {}
    for place, around, weight in zip(located, positions.reshape(-1, 4), weights.astype(np.float32), strict=True):
        weighted, nearest = np.tensordot(weight, stored[around], 1), stored[around[weight.argmax()]]
        columns = {field.column: weighted[:, index] for index, field in enumerate(FIELDS)}
        columns |= {NEAREST + field.column: nearest[:, index] for index, field in enumerate(FIELDS)}
        found[place] = Weather(timeline, columns)
    return [found[place] if place else None for place in places]

"""Each site's live accuracy. A forecast is scored once its day is over, and then deleted."""

from collections.abc import Mapping

import numpy as np
from sqlalchemy import Connection, delete, select

from sunherd_core.arrays import Floats
from sunherd_core.quantiles import HORIZON_HOURS, LEVELS
from sunherd_core.storage.database import replace_all, write_rows
from sunherd_core.storage.outlooks import forecasts_issued
from sunherd_core.storage.series import HOURS
from sunherd_core.storage.tables import accuracy, forecasts
from sunherd_core.timeline import DAY, HOUR, Timeline
from sunherd_forecast.accuracy import SUMS, error_sums
from sunherd_forecast.stored_histories import uncurtailed_power

FADE = 1 - 1 / (30 * 24)
"""The weight of a forecast against the one after it: the figures reflect about the last 30 days."""
SHAPE = (2, HORIZON_HOURS, SUMS)


def unpack(sums: bytes) -> Floats:
    return np.frombuffer(sums, "<f4").reshape(SHAPE)


def sums_with(connection: Connection, first: int, last: int, issued_by: int) -> Mapping[int, Floats]:
    """By site: the stored sums, and those of the forecasts up to `issued_by`, as far as their hours have come."""
    stored = connection.execute(select(accuracy).where(accuracy.c.site.between(first, last)))
    sums = {row.site: unpack(row.sums) for row in stored}
    issues = select(forecasts.c.issued).where(forecasts.c.site.between(first, last), forecasts.c.issued <= issued_by)
    for issued in sorted(connection.scalars(issues.distinct())):
        made = list(forecasts_issued(connection, first, last, issued).values())
        hours = HOURS.read(connection, [each.site for each in made], Timeline(issued - DAY, HOUR, 24 + HORIZON_HOURS))
        power_kw = np.stack(uncurtailed_power(hours), axis=1)
        quantiles = np.array([each.quantiles for each in made]).reshape(-1, 2, HORIZON_HOURS, len(LEVELS))
        scored = error_sums(quantiles, power_kw[..., 24:], power_kw[..., :HORIZON_HOURS])
        for each, terms in zip(made, scored, strict=True):
            sums[each.site] = sums.get(each.site, 0) * FADE + terms
    return sums


def retire_forecasts(connection: Connection, first: int, last: int, hour: int) -> None:
    issued_by = hour - HORIZON_HOURS * HOUR
    over = forecasts.c.site.between(first, last), forecasts.c.issued <= issued_by
    if connection.execute(select(forecasts.c.site).where(*over).limit(1)).first():
        sums = sums_with(connection, first, last, issued_by)
        rows = [(site, each.astype("<f4").tobytes()) for site, each in sums.items()]
        write_rows(connection, accuracy, ("site", "sums"), rows, replace_all(accuracy))
        connection.execute(delete(forecasts).where(*over))

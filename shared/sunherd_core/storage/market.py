"""Stored market prices, each with the time at which it became known."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
from sqlalchemy import Connection

from sunherd_core.errors import InputError
from sunherd_core.storage import tables
from sunherd_core.storage.database import lock
from sunherd_core.storage.series import Series
from sunherd_core.tariffs.series import ESTIMATE_DAYS, PriceSeries, Quote
from sunherd_core.timeline import DAY, FINEST_STEP, Timeline, floor_to

PRICE, PROVISIONAL, KNOWN_AT = range(3)
PRICES = Series(tables.prices, FINEST_STEP, DAY, 3, "<f8")
MAX_DAYS = 400


def store_quotes(connection: Connection, quotes: Mapping[str, Sequence[Quote]], now: int) -> None:
    """A forecast never replaces a settled price."""
    lock(connection, "prices")
    for name, listed in quotes.items():
        if not listed:
            continue
        if max(quote.end for quote in listed) - min(quote.start for quote in listed) > MAX_DAYS * DAY:
            raise InputError(f"the prices span more than {MAX_DAYS} days; send them in parts")
        series = PriceSeries.of(name, listed)
        provisional = np.zeros(series.timeline.count) if series.provisional is None else series.provisional
        with PRICES.editing(connection, [name], series.timeline) as [stored]:
            fresh = np.column_stack([series.price, provisional, np.full(len(stored), now)])
            news = (fresh != stored)[:, :KNOWN_AT].any(axis=1) & ~(provisional > stored[:, PROVISIONAL])
            news &= ~np.isnan(series.price)
            stored[news] = fresh[news]


def withdraw_quotes(connection: Connection, name: str, start: int, end: int) -> None:
    lock(connection, "prices")
    if end > start:
        with PRICES.editing(
            connection, [name], Timeline.covering(floor_to(start, FINEST_STEP), end, FINEST_STEP)
        ) as old:
            old[:] = np.nan


def load_series(connection: Connection, names: Collection[str], start: int, end: int) -> dict[str, PriceSeries]:
    """With the days before `start` from which a missing price is estimated."""
    if not names:
        return {}
    timeline = Timeline.covering(floor_to(start, FINEST_STEP) - ESTIMATE_DAYS * DAY, end, FINEST_STEP)
    stored = zip(names, PRICES.read(connection, list(names), timeline), strict=True)
    return {name: PriceSeries(name, timeline, each[:, PRICE], each[:, PROVISIONAL]) for name, each in stored}

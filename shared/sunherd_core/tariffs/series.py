"""Prices that a market publishes, and what stands in for those that it has not."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sunherd_core.arrays import Floats, Mask
from sunherd_core.errors import InputError
from sunherd_core.timeline import DAY, FINEST_STEP, Timeline, resample

ESTIMATE_DAYS = 7


class MissingPricesError(InputError):
    """A series has nothing to estimate a price from."""


class Quote(NamedTuple):
    start: int
    end: int
    price: float
    provisional: bool = False
    """The market's own forecast, which a settled price will replace."""


@dataclass(frozen=True)
class PriceSeries:
    """A price per kWh for each five minutes. NaN is missing."""

    name: str
    timeline: Timeline
    price: Floats
    provisional: Floats | None = None
    """1 where the price is a forecast."""

    @classmethod
    def of(cls, name: str, quotes: Sequence[Quote]) -> "PriceSeries":
        """A later quote replaces an earlier one."""
        first, end = min((quote.start for quote in quotes), default=0), max((quote.end for quote in quotes), default=0)
        timeline = Timeline.covering(first, end, FINEST_STEP)
        price, provisional = np.full(timeline.count, np.nan), np.zeros(timeline.count)
        for quote in quotes:
            steps = slice(timeline.index(quote.start), timeline.index(quote.end))
            price[steps], provisional[steps] = quote.price, quote.provisional
        return cls(name, timeline, price, provisional if provisional.any() else None)

    def known_before(self, instant: int) -> "PriceSeries":
        count = min(max(self.timeline.index(instant), 0), self.timeline.count)
        return replace(self, timeline=replace(self.timeline, count=count))

    def on(self, timeline: Timeline) -> tuple[Floats, Mask]:
        """Prices, and which of them are estimates.

        A missing price is that of the same time on the latest of the seven days before that has one, and
        failing that the median of the prices in and before the timeline, back to those seven days.
        """
        back = ESTIMATE_DAYS * DAY // FINEST_STEP
        published = resample(
            self.price,
            self.timeline,
            Timeline(timeline.start - ESTIMATE_DAYS * DAY, FINEST_STEP, back + timeline.count),
        )
        price = published[back:].copy()
        estimated = np.isnan(price)
        if self.provisional is not None:
            estimated |= resample(self.provisional, self.timeline, timeline) > 0
        for shift in range(DAY // FINEST_STEP, back + 1, DAY // FINEST_STEP):
            if not (missing := np.isnan(price)).any():
                return price, estimated
            price[missing] = published[back - shift : back - shift + timeline.count][missing]
        if np.isnan(published).all():
            raise MissingPricesError(f"the price series {self.name!r} has no prices for this time or the week before")
        return np.where(np.isnan(price), np.nanmedian(published), price), estimated

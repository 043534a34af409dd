"""One home on one tariff, over the period that is scored."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from sunherd_core.arrays import Floats, Records
from sunherd_core.equipment import Limits
from sunherd_core.history import History
from sunherd_core.physics import Flows, simulate
from sunherd_core.quantiles import HORIZON_HOURS, Quantiles
from sunherd_core.tariffs.model import Tariff
from sunherd_core.tariffs.prices import Prices, prices_on
from sunherd_core.tariffs.series import PriceSeries
from sunherd_core.timeline import HOUR, Timeline
from sunherd_optimiser.planner import LOOKAHEAD_HOURS

TRAINING_HOURS = 720
LEARNING_STEPS = 50_000
PriceKnowledge = Literal["past", "day-ahead"]
PRICE_ASSUMPTIONS: dict[PriceKnowledge, str] = {
    "past": "A plan knows market prices up to the moment it is made, and estimates later ones from the days before.",
    "day-ahead": "A plan knows the market prices of its next 24 hours exactly, as if they were published a day ahead.",
}


def hourly(history: History) -> History:
    """The history in hours from its first stamp, which is the clock that forecasts and plans keep."""
    return history.on(Timeline.covering(history.timeline.start, history.timeline.end, HOUR))


@dataclass(frozen=True)
class Case:
    history: History
    tariff: Tariff
    limits: Limits
    forecast: Quantiles | None = None
    """By scored hour, lead and level."""
    series: Mapping[str, PriceSeries] = field(default_factory=dict)
    price_knowledge: PriceKnowledge = "past"
    learning_steps: int = LEARNING_STEPS

    @cached_property
    def timeline(self) -> Timeline:
        whole = self.history.timeline
        return Timeline.covering(whole.start + TRAINING_HOURS * HOUR, whole.end, whole.step)

    @cached_property
    def per_hour(self) -> int:
        return HOUR // self.timeline.step

    @cached_property
    def load_kw(self) -> Floats:
        return np.where(self.history.present, self.history.load_kw, np.nan)[TRAINING_HOURS * self.per_hour :]

    @cached_property
    def pv_kw(self) -> Floats:
        return np.where(self.history.present, self.history.pv_kw, np.nan)[TRAINING_HOURS * self.per_hour :]

    @cached_property
    def _prices_and_beyond(self) -> Prices:
        timeline = self.timeline
        longer = Timeline(timeline.start, timeline.step, timeline.count + LOOKAHEAD_HOURS * self.per_hour)
        return prices_on(self.tariff, self.history.calendar, longer, self.series)

    @cached_property
    def prices(self) -> Prices:
        """What the home was charged."""
        return self._prices_and_beyond[: self.timeline.count]

    def prices_known_at(self, step: int, hours: int = LOOKAHEAD_HOURS) -> Prices:
        """What a plan made at the start of `step` may believe."""
        if not self.tariff.series:
            return self._prices_and_beyond[step : step + hours * self.per_hour]
        now = self.timeline.start + step * self.timeline.step
        until = now + (HORIZON_HOURS * HOUR if self.price_knowledge == "day-ahead" else 0)
        known = {name: series.known_before(until) for name, series in self.series.items()}
        return prices_on(
            self.tariff, self.history.calendar, Timeline(now, self.timeline.step, hours * self.per_hour), known
        )

    def hours(self, within: slice = slice(None)) -> Iterator[tuple[int, slice]]:
        """Each scored hour's number and steps."""
        first, end, _ = within.indices(self.timeline.count)
        for step in range(first, end, self.per_hour):
            yield step // self.per_hour, slice(step, min(step + self.per_hour, end))

    def follow(self, bands: Records, soc_kwh: float | None = None, steps: slice = slice(None)) -> Flows:
        """The real load and PV under `bands`, from an empty battery unless told otherwise."""
        start_kwh = self.limits.min_soc_kwh if soc_kwh is None else soc_kwh
        export_limit_kw = self.prices.export_limit_kw[steps]
        return simulate(
            self.limits, bands, start_kwh, self.load_kw[steps], self.pv_kw[steps], export_limit_kw, self.prices.hours
        )

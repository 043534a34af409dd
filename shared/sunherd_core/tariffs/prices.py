"""A tariff laid out on a timeline."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import gcd

import numpy as np

from sunherd_core.arrays import Floats, Ints, Mask
from sunherd_core.calendar import Calendar, month_and_day, month_number, weekday
from sunherd_core.tariffs.model import Period, Rate, Tariff, Window, minutes_of
from sunherd_core.tariffs.series import MissingPricesError, PriceSeries
from sunherd_core.timeline import DAY, FINEST_STEP, HOUR, MINUTE, Timeline

_MONTHS_IN = {"month": 1, "quarter": 3, "year": 12}


@dataclass(frozen=True)
class Threshold:
    """A charge on what exceeds a level within each billing period: a stepped rate or a demand charge."""

    key: str
    level: float
    price: Floats
    share: Floats
    """How much of each interval lies in the window."""
    period: Ints
    interval: Ints
    """For a demand charge, steps with the same number are averaged."""

    def __getitem__(self, steps: slice | Mask | Ints) -> "Threshold":
        parts = self.price[steps], self.share[steps], self.period[steps], self.interval[steps]
        return Threshold(self.key, self.level, *parts)


@dataclass(frozen=True)
class Prices:
    import_price: Floats
    export_price: Floats
    export_limit_kw: Floats
    supply_cost: Floats
    estimated: Mask
    hours: float
    import_steps: tuple[Threshold, ...] = ()
    export_steps: tuple[Threshold, ...] = ()
    demand_charges: tuple[Threshold, ...] = ()

    def __getitem__(self, steps: slice | Mask | Ints) -> "Prices":
        return Prices(
            self.import_price[steps],
            self.export_price[steps],
            self.export_limit_kw[steps],
            self.supply_cost[steps],
            self.estimated[steps],
            self.hours,
            *(
                tuple(each[steps] for each in kind)
                for kind in (self.import_steps, self.export_steps, self.demand_charges)
            ),
        )


def tariff_clock(tariff: Tariff, calendar: Calendar, instants: Ints) -> Ints:
    if tariff.clock == "local":
        return calendar.local(instants)
    if tariff.clock == "standard":
        return calendar.standard(instants)
    return instants + int(tariff.clock[0] + "1") * minutes_of(tariff.clock[1:]) * MINUTE


def natural_step(tariff: Tariff, calendar: Calendar, now: int) -> int:
    """The longest step, on UTC's hours, within which neither a price nor the local date changes."""
    seasons = now + 91 * DAY * np.arange(4)
    offsets = np.concatenate([tariff_clock(tariff, calendar, seasons), calendar.local(seasons)]) - np.tile(seasons, 2)
    # Markets and demand meters settle by the half hour or less.
    longest = HOUR // 2 if tariff.series or tariff.demand_charges else HOUR
    common = gcd(longest, *offsets.tolist(), *(edge * MINUTE for edge in tariff.edges))
    return next(step for step in (HOUR, HOUR // 2, HOUR // 4, FINEST_STEP) if common % step == 0)


def prices_on(
    tariff: Tariff, calendar: Calendar, timeline: Timeline, series: Mapping[str, PriceSeries] | None = None
) -> Prices:
    """A step that straddles a change of price gets the mean."""
    layout = _Layout(tariff, calendar, timeline, series or {})
    import_price, import_steps = layout.rates(tariff.import_rates, "import")
    export_price, export_steps = layout.rates(tariff.export_rates, "export")
    export_limit, supply = np.full(layout.fine.count, np.inf), np.zeros(layout.fine.count)
    for limit in tariff.export_limits:
        export_limit = np.where(layout.covers(limit), np.minimum(export_limit, limit.limit_kw), export_limit)
    for charge in tariff.supply_charges:
        supply += layout.covers(charge) * charge.price_per_day * timeline.step / layout.day_lengths()
    demand_charges = tuple(
        layout.threshold(
            f"demand-{number}",
            charge.above_kw,
            charge.price_per_kw * (layout.days_in(charge.period) if charge.per_day else 1),
            layout.covers(charge),
            charge.period,
            charge.minutes,
        )
        for number, charge in enumerate(tariff.demand_charges)
    )
    return Prices(
        import_price,
        export_price,
        layout.by_step(export_limit).min(axis=1),
        layout.mean(supply),
        layout.mean(layout.estimated) > 0,
        timeline.step_hours,
        import_steps,
        export_steps,
        demand_charges,
    )


class _Layout:
    """The tariff's clock and calendar for every five minutes of a timeline."""

    def __init__(self, tariff: Tariff, calendar: Calendar, timeline: Timeline, series: Mapping[str, PriceSeries]):
        self.tariff, self.calendar, self.timeline, self.series = tariff, calendar, timeline, series
        self.fine = Timeline(timeline.start, FINEST_STEP, timeline.count * timeline.step // FINEST_STEP)
        self.clock = tariff_clock(tariff, calendar, self.fine.starts)
        self.estimated = np.zeros(self.fine.count, dtype=bool)
        clock = self.clock
        self._when = clock % DAY // MINUTE, weekday(clock), month_and_day(clock), calendar.is_holiday(clock)

    def covers(self, window: Window) -> Mask:
        return window.covers(*self._when)

    def by_step(self, values: Floats | Mask) -> Floats:
        return np.asarray(values, dtype=float).reshape(self.timeline.count, self.timeline.step // FINEST_STEP)

    def mean(self, values: Floats | Mask) -> Floats:
        return self.by_step(values).mean(axis=1).round(12)  # Rounded, so that equal prices compare equal.

    def day_lengths(self) -> Ints:
        """Seconds in each moment's day, so that days of 23 and 25 hours carry one supply charge."""
        margin = 2 * DAY // FINEST_STEP
        wider = replace(self.fine, start=self.fine.start - 2 * DAY, count=self.fine.count + 2 * margin)
        days = tariff_clock(self.tariff, self.calendar, wider.starts) // DAY
        return np.bincount(days - days.min())[days[margin:-margin] - days.min()] * FINEST_STEP

    def periods(self, period: Period) -> Ints:
        clock = self.clock[:: self.timeline.step // FINEST_STEP]
        return clock // DAY if period == "day" else month_number(clock) // _MONTHS_IN[period]

    def days_in(self, period: Period) -> Floats:
        if period == "day":
            return np.ones(self.timeline.count)
        bounds = (self.periods(period) + np.array([[0], [1]])) * _MONTHS_IN[period]
        first, following = bounds.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)
        return (following - first).astype(float)

    def threshold(
        self, key: str, level: float, price: Floats | float, window: Mask, period: Period, minutes: int = 5
    ) -> Threshold:
        prices, interval = price * np.ones(self.timeline.count), self.timeline.starts // (minutes * MINUTE)
        return Threshold(key, level, prices, self.mean(window), self.periods(period), interval)

    def rates(self, rates: Sequence[Rate], direction: str) -> tuple[Floats, tuple[Threshold, ...]]:
        price, unpriced = np.zeros(self.fine.count), np.ones(self.fine.count, dtype=bool)
        stepped: dict[tuple[object, ...], tuple[Rate, Mask]] = {}
        for rate in rates:
            applies = self.covers(rate) & unpriced
            unpriced &= ~applies
            price[applies] = rate.price
            if rate.series:
                if rate.series not in self.series:
                    raise MissingPricesError(f"tariff {self.tariff.name} needs the price series {rate.series!r}")
                market, estimated = self.series[rate.series].on(self.fine)
                price[applies] += rate.multiplier * market[applies]
                self.estimated |= estimated & applies
            if rate.steps:
                _, earlier = stepped.get(rate.step_group, (rate, applies))
                stepped[rate.step_group] = rate, earlier | applies
        steps = []
        for number, (rate, window) in enumerate(stepped.values()):
            for below, step in zip((rate.price, *(step.price for step in rate.steps)), rate.steps, strict=False):
                key = f"{direction}-{number}-{step.above_kwh:g}"
                steps.append(self.threshold(key, step.above_kwh, step.price - below, window, rate.step_period))
        return self.mean(price), tuple(steps)

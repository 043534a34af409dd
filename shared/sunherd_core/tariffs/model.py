"""A tariff as its user writes it. Prices are per kWh in the tariff's currency, with tax included."""

from datetime import date
from itertools import pairwise, product
from typing import Annotated, Literal, Self, get_args

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from sunherd_core.arrays import Ints, Mask
from sunherd_core.spec import Amount, Name, Signed, Spec, Text
from sunherd_core.timeline import StepMinutes

Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
Period = Literal["day", "month", "quarter", "year"]
WEEK: tuple[Weekday, ...] = get_args(Weekday)
_LEAP_YEAR = 2000


def _real_date(month_day: str) -> str:
    try:
        date.fromisoformat(f"{_LEAP_YEAR}-{month_day}")
    except ValueError:
        raise ValueError(f"{month_day} is no date; write the month first, as in 12-31") from None
    return month_day


TimeOfDay = Annotated[str, Field(pattern=r"^(([01]?[0-9]|2[0-3]):[0-5][05]|24:00)$", examples=["07:00"])]
MonthDay = Annotated[str, Field(pattern=r"^[0-9]{2}-[0-9]{2}$", examples=["11-01"]), AfterValidator(_real_date)]


def minutes_of(time: str) -> int:
    hours, minutes = time.split(":")
    return int(hours) * 60 + int(minutes)


class Window(Spec):
    """When something applies. Times may wrap past midnight, and dates past New Year."""

    days: tuple[Weekday, ...] = Field(WEEK, min_length=1, max_length=7)
    start: TimeOfDay = "00:00"
    end: TimeOfDay = "24:00"
    from_date: MonthDay = "01-01"
    to_date: MonthDay = Field("12-31", description="Included")
    holidays: Literal["include", "exclude", "only"] = "include"

    def covers(self, minute: Ints, weekday: Ints, month_day: Ints, holiday: Mask) -> Mask:
        first, last = (int(day.replace("-", "")) for day in (self.from_date, self.to_date))
        inside = _between(minute, minutes_of(self.start), minutes_of(self.end)) & _between(month_day, first, last + 1)
        inside &= np.array([day in self.days for day in WEEK])[weekday]
        return inside if self.holidays == "include" else inside & (holiday == (self.holidays == "only"))

    @property
    def always(self) -> bool:
        return all(getattr(self, name) == field.default for name, field in Window.model_fields.items())


def _between(value: Ints, start: int, end: int) -> Mask:
    return (value >= start) & (value < end) if start < end else (value >= start) | (value < end)


class Step(Spec):
    above_kwh: Amount
    price: Signed


class Rate(Window):
    """`price`, plus `multiplier` times the named price series if there is one."""

    price: Signed = 0
    label: Text = ""
    series: Name | None = None
    multiplier: Signed = 1
    steps: tuple[Step, ...] = Field((), max_length=10, description="Prices that replace `price` as use mounts up")
    step_period: Period = "day"

    @model_validator(mode="after")
    def _is_priced(self) -> Self:
        if "price" not in self.model_fields_set and self.series is None:
            raise ValueError("a rate needs a price or a series")
        if any(lower.above_kwh >= upper.above_kwh for lower, upper in pairwise(self.steps)):
            raise ValueError("steps must rise in above_kwh")
        return self

    @property
    def step_group(self) -> tuple[object, ...]:
        """Rates alike in all but their window count their use together."""
        return self.label, self.price, self.steps, self.step_period


class DemandCharge(Window):
    """A price on the highest interval's mean import within the window, in each period."""

    price_per_kw: Amount
    period: Period = "month"
    per_day: bool = Field(False, description="The price is charged for every day of the period")
    minutes: StepMinutes = Field(30, description="The interval over which the meter averages demand")
    above_kw: Amount = Field(0, description="Demand up to this is free")


class ExportLimit(Window):
    limit_kw: Amount


class SupplyCharge(Window):
    price_per_day: Amount


class Tariff(Spec):
    """The first rate whose window holds gives the price. Export outside every export rate earns nothing."""

    name: Name
    description: Text = ""
    currency: str = Field("AUD", pattern=r"^[A-Z]{3}$")
    clock: str = Field(
        "local",
        pattern=r"^(local|standard|[+-](0[0-9]|1[0-4]):(00|15|30|45))$",
        description="The site's wall clock, its standard time all year, or a fixed offset such as +10:00",
    )
    import_rates: tuple[Rate, ...] = Field(min_length=1, max_length=200)
    export_rates: tuple[Rate, ...] = Field((), max_length=200)
    supply_charges: tuple[SupplyCharge, ...] = Field((), max_length=24)
    demand_charges: tuple[DemandCharge, ...] = Field((), max_length=12)
    export_limits: tuple[ExportLimit, ...] = Field((), max_length=100)

    @property
    def windows(self) -> tuple[Window, ...]:
        return self.import_rates + self.export_rates + self.supply_charges + self.demand_charges + self.export_limits

    @property
    def series(self) -> set[str]:
        return {rate.series for rate in self.import_rates + self.export_rates if rate.series}

    @property
    def edges(self) -> set[int]:
        """The minutes of the day at which something may change."""
        return {minutes_of(time) % 1440 for window in self.windows for time in (window.start, window.end)} | {0}

    @model_validator(mode="after")
    def _prices_every_moment(self) -> Self:
        """A hole in the rates would be free power."""
        if any(rate.always for rate in self.import_rates):
            return self
        first_day = date(_LEAP_YEAR, 1, 1).toordinal()
        dates = [int(date.fromordinal(first_day + day).strftime("%m%d")) for day in range(366)]
        # Cover changes only at an edge, so the day after each season's end stands for all that follow it.
        turns = {0}
        for rate in self.import_rates:
            turns.add(dates.index(int(rate.from_date.replace("-", ""))))
            turns.add((dates.index(int(rate.to_date.replace("-", ""))) + 1) % 366)
        days = np.array(list(product((0, 1), sorted(dates[turn] for turn in turns), range(7))))
        holiday, month_day, weekday = np.repeat(days, len(self.edges), axis=0).T
        minute = np.tile(sorted(self.edges), len(days))
        for rate in self.import_rates:
            open_ = ~rate.covers(minute, weekday, month_day, holiday == 1)
            minute, weekday, month_day, holiday = minute[open_], weekday[open_], month_day[open_], holiday[open_]
        if minute.size:
            when = f"{minute[0] // 60:02}:{minute[0] % 60:02} on {'a holiday ' * holiday[0]}{WEEK[weekday[0]]}"
            raise ValueError(
                f"no import rate covers {when}, {month_day[0] // 100:02}-{month_day[0] % 100:02}; "
                "end the list with a rate that has no window"
            )
        return self

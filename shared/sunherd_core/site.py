"""A home: where it is, what it has, and what it pays."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from sunherd_core.calendar import Calendar, check_holidays, check_timezone
from sunherd_core.equipment import Battery, Grid, Limits
from sunherd_core.spec import Amount, Name, Spec, Text
from sunherd_core.timeline import StepMinutes

Timezone = Annotated[str, Field(max_length=64), AfterValidator(check_timezone)]
HolidayRegion = Annotated[str, Field(max_length=16), AfterValidator(check_holidays)]
PlannerName = Literal["stochastic", "lp"]
ForecasterName = Literal["pooled", "per-site"]


class Place(Spec):
    timezone: Timezone | None = None
    holidays: HolidayRegion | None = Field(None, description="A country or region, such as DE or AU-NSW")
    latitude: float | None = Field(None, ge=-90, le=90)
    longitude: float | None = Field(None, ge=-180, le=360)

    @model_validator(mode="after")
    def _both_coordinates(self) -> Self:
        if (self.latitude is None) != (self.longitude is None):
            raise ValueError("give both latitude and longitude, or neither")
        return self

    @property
    def location(self) -> tuple[float, float] | None:
        return None if self.latitude is None or self.longitude is None else (self.latitude, self.longitude)

    @property
    def calendar(self) -> Calendar:
        return Calendar(self.timezone, self.holidays)


class Site(Place):
    id: Name
    name: Text = ""
    timezone: Timezone
    tariff: Name
    battery: Battery
    grid: Grid = Grid()
    step_minutes: StepMinutes | None = Field(
        None, description="The step of plans and bills. By default the longest within which no price changes"
    )
    planner: PlannerName = "stochastic"
    forecaster: ForecasterName = "pooled"
    tags: tuple[Name, ...] = Field((), max_length=20)
    region: Name | None = None
    opted_in: bool = Field(False, description="Whether the household takes part in its groups' events")
    event_reserve_kwh: Amount = Field(0, description="No event takes the battery below this")

    @model_validator(mode="after")
    def _reserve_fits(self) -> Self:
        if self.event_reserve_kwh > self.battery.capacity_kwh:
            raise ValueError("event_reserve_kwh is above the battery's capacity_kwh")
        return self

    @property
    def limits(self) -> Limits:
        return Limits.of(self.battery, self.grid)


def spread_of(number: int) -> float:
    """From 0 to 1, for staggering. Multiples of the golden ratio spread any run of sites' numbers evenly."""
    return number * (5**0.5 - 1) / 2 % 1

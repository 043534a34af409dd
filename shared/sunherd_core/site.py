"""A home: where it is, what it has, and what it pays."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from sunherd_core.calendar import Calendar, check_holidays, check_timezone
from sunherd_core.equipment import Battery, Grid, Limits
from sunherd_core.spec import Name, Spec, Text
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

    @property
    def limits(self) -> Limits:
        return Limits.of(self.battery, self.grid)

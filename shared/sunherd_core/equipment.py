"""A home's battery and its grid connection."""

from math import inf
from typing import Annotated, NamedTuple, Self

from pydantic import Field, model_validator

from sunherd_core.spec import Amount, Spec

Efficiency = Annotated[float, Field(ge=0.1, le=1)]


class Battery(Spec):
    """Power is measured on the AC side, and stored energy from the bottom of the usable range."""

    capacity_kwh: Amount
    max_charge_kw: Amount
    max_discharge_kw: Amount
    charge_efficiency: Efficiency = Field(0.92, description="kWh stored for each kWh in")
    discharge_efficiency: Efficiency = Field(1 / 1.08, description="kWh out for each kWh drawn")
    min_soc_kwh: Amount = Field(0, description="The backup reserve: never discharged below, in any mode")
    wear_cost: Amount = Field(0, description="Per kWh delivered")
    inverter_limit_kw: Amount | None = Field(None, description="A hybrid inverter's AC limit on solar plus battery")

    @model_validator(mode="after")
    def _reserve_fits(self) -> Self:
        if self.min_soc_kwh > self.capacity_kwh:
            raise ValueError("min_soc_kwh is above capacity_kwh")
        return self


class Grid(Spec):
    import_limit_kw: Amount | None = None
    export_limit_kw: Amount | None = None
    allow_grid_charging: bool = Field(True, description="If false, the battery takes only surplus solar")
    allow_battery_export: bool = Field(True, description="If false, the battery covers only what solar does not")


PAPER_BATTERY = Battery(capacity_kwh=6.5, max_charge_kw=4.6, max_discharge_kw=4.6)


class Limits(NamedTuple):
    """A battery and its connection as plain numbers for compiled code. No limit is infinity."""

    capacity_kwh: float
    min_soc_kwh: float
    max_charge_kw: float
    max_discharge_kw: float
    charge_efficiency: float
    discharge_efficiency: float
    wear_cost: float
    inverter_limit_kw: float
    import_limit_kw: float
    export_limit_kw: float
    allow_grid_charging: bool
    allow_battery_export: bool

    @classmethod
    def of(cls, battery: Battery, grid: Grid) -> "Limits":
        fields = vars(battery) | vars(grid)
        numbers = [inf if fields[name] is None else float(fields[name]) for name in cls._fields[:-2]]
        return cls._make([*numbers, grid.allow_grid_charging, grid.allow_battery_export])

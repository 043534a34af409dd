"""What a user chooses about a sizing or an analysis. The command, the Python function and the API share these."""

from typing import Annotated, Any, Literal, get_args

from pydantic import BeforeValidator, Field

from sunherd_core.spec import Amount, Spec, Text

Charging = Literal["unregulated", "static-25", "static-50", "static-75", "static-100", "dynamic", "sunherd"]
MAX_SIZES = 50
_MOST = 10_000


def listed(given: Any) -> Any:
    """A list may come as text with commas."""
    values = [given] if isinstance(given, str | int | float) else given
    if not hasattr(values, "__iter__"):
        return given
    parts = (each.replace(",", " ").split() if isinstance(each, str) else [each] for each in values)
    return tuple(dict.fromkeys(part for own in parts for part in own))


def _sizes(given: Any) -> Any:
    """FROM:TO:STEP stands for a run of sizes."""
    if not isinstance(parts := listed(given), tuple):
        return parts
    sizes: list[Any] = []
    for part in parts:
        if isinstance(part, str) and ":" in part:
            first, last, step = map(float, [*part.split(":"), "1"][:3])
            if not (step > 0 and 0 <= (last - first) / step < MAX_SIZES):
                raise ValueError(f"{part} must be FROM:TO:STEP, with at most {MAX_SIZES} sizes")
            sizes += [round(first + n * step, 9) for n in range(int((last - first) / step + 1e-9) + 1)]
        else:
            sizes.append(part)
    return sizes


_Size = Annotated[float, Field(ge=0, le=_MOST)]
_Rating = Annotated[float, Field(gt=0, le=_MOST)]
_Sizes = Annotated[tuple[_Size, ...], BeforeValidator(_sizes), Field(max_length=MAX_SIZES)]
_Percent = Annotated[float, Field(ge=0, le=100)]
_Share = Annotated[float, Field(ge=0.1, le=1)]
_Years = Annotated[int, Field(ge=1, le=100)]


class HomeOptions(Spec):
    site: Text | None = Field(None, description="One home of the file; by default all")
    installed_kw: _Rating | None = Field(None, description="Of the panels now; by default estimated from their peak")
    charge_efficiency: _Share = Field(0.92, description="kWh stored for each kWh in")
    discharge_efficiency: _Share = Field(1 / 1.08, description="kWh out for each kWh drawn")
    export_limit_kw: Amount | None = None
    mounting: Literal["building", "ground"] = Field("building", description="Of modelled panels")
    pv_losses_pct: _Percent = Field(14, description="Of modelled panels: shade, wiring and inverter")


class Costs(Spec):
    battery_cost: Amount = Field(1000, description="For each usable kWh")
    inverter_cost: Amount = Field(600, description="With the balance of the system, for each kWh")
    pv_cost: Amount = Field(1200, description="For each kW of panels")


class Terms(Costs):
    """The battery's costs, the discount and the inflation are those of Tang and others' Tables 1 and 2."""

    installation_cost: Amount = Field(500, description="Once, for a battery")
    upkeep: Amount = Field(30, description="For each kWh of battery, each year")
    pv_upkeep: Amount = Field(10, description="For each kW of new panels, each year")
    discount_pct: _Percent = 3
    inflation_pct: Annotated[float, Field(ge=-20, le=50)] = Field(2, description="Of the tariff, each year")
    fade_pct: _Percent = Field(2, description="Of the battery's saving, each year")
    pv_fade_pct: _Percent = Field(0.5, description="Of new panels' saving, each year")
    years: _Years = Field(15, description="The life over which NPV is summed")
    loan_pct: _Percent = 5
    loan_years: _Years = 10


class Sizing(HomeOptions, Terms):
    battery_kwh: _Sizes = Field((2, 4, 6, 8, 10, 13.5), description="Usable sizes, as 5,10 or FROM:TO:STEP")
    pv_kw: _Sizes = Field((), description="Sizes of the whole array; by default as now, or 2 to 10 with weather")
    strategy: Annotated[tuple[Charging, ...], BeforeValidator(listed)] = Field(
        get_args(Charging), min_length=1, description=f"By default all: {', '.join(get_args(Charging))}"
    )
    kw_per_kwh: Annotated[float, Field(gt=0, le=20)] = Field(0.4, description="The battery's power")
    self_generation_pct: Annotated[float, Field(gt=0, le=1000)] = Field(100, description="Target: PV over load")
    self_consumption_pct: _Percent = Field(70, description="Target: the share of PV that stays at home")


class Analysis(HomeOptions, Costs):
    capacity_kwh: _Rating = Field(6.5, description="Usable")
    power_kw: _Rating = Field(4.6, description="Each way")
    budget: Annotated[float, Field(gt=0, le=1e9)] = Field(15_000, description="For all the panels and the battery")
    cell_ah: Annotated[float, Field(gt=0, le=1000)] = Field(1.5, description="C in the equation for health")
    cell_temperature_c: Annotated[float, Field(ge=-30, le=70)] = 20

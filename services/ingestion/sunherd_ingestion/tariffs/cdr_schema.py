"""The parts of a Consumer Data Right energy plan (standards 1.36) that bear on a bill."""

from typing import Any, Literal

from pydantic import ConfigDict, Field
from pydantic.alias_generators import to_camel

from sunherd_core.spec import Amount, Signed, Spec

Day = Literal["MON", "TUE", "WED", "THU", "FRI", "SAT", "SUN", "PUBLIC_HOLIDAYS"]
Zone = Literal["LOCAL", "AEST"]
Span = Literal["DAY", "MONTH", "TARIFF_PERIOD"]


class Part(Spec):
    model_config = ConfigDict(extra="ignore", alias_generator=to_camel)


class Block(Part):
    unit_price: Signed
    measure_unit: str = "KWH"
    volume: Amount | None = None


class Times(Part):
    days: list[Day] = Field([], max_length=16)
    start_time: str = "00:00"
    end_time: str = "00:00"


class Rates(Part):
    display_name: str = ""
    rates: list[Block] = Field(min_length=1, max_length=11)
    period: str = "P1Y"
    time_of_use: list[Times] = Field([], max_length=50)
    time_variations: list[Times] = Field([], max_length=50)


class Demand(Times):
    amount: Amount
    measure_unit: str = "KW"
    min_demand: Amount = 0
    max_demand: Amount | None = None
    measurement_period: Span = "MONTH"
    charge_period: Span = "MONTH"


class TariffPeriod(Part):
    start_date: str = "01-01"
    end_date: str = "12-31"
    time_zone: Zone | None = None
    daily_supply_charge: Amount | None = None
    daily_supply_charges: Amount | None = Field(None, description="The name in older versions of the standard")
    banded_daily_supply_charges: list[Block] = Field([], max_length=20)
    single_rate: Rates | None = None
    time_of_use_rates: list[Rates] = Field([], max_length=50)
    demand_charges: list[Demand] = Field([], max_length=12)


class FeedIn(Part):
    display_name: str = ""
    description: str = ""
    end_date: str = "9999-12-31"
    scheme: str = "OTHER"
    single_tariff: Rates | None = None
    time_varying_tariffs: list[Rates] = Field([], max_length=50)


class Contract(Part):
    pricing_model: str = ""
    time_zone: Zone = "AEST"
    tariff_period: list[TariffPeriod] = Field(min_length=1, max_length=50)
    solar_feed_in_tariff: list[FeedIn] = Field([], max_length=50)
    controlled_load: Any = None
    discounts: Any = None
    incentives: Any = None
    fees: Any = None
    green_power_charges: Any = None


class Plan(Part):
    plan_id: str
    brand_name: str = ""
    display_name: str = ""
    effective_from: str = ""
    electricity_contract: Contract
    metering_charges: Any = None

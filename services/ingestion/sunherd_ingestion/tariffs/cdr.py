"""A Consumer Data Right plan as a tariff, with a list of what the tariff leaves out."""

import re
from collections.abc import Sequence
from typing import Any

from pydantic import BaseModel

from sunherd_core.errors import InputError
from sunherd_core.tariffs.model import WEEK, Tariff
from sunherd_ingestion.tariffs.cdr_schema import Block, Contract, Demand, FeedIn, Plan, Rates, TariffPeriod, Times

GST = 1.1
_TIME = re.compile(r"T?(\d\d?):?(\d\d)(?::?\d\d(?:\.\d+)?)?(Z|[+-]\d\d(?::?\d\d)?)?")
_DAYS_IN = {"day": 1, "month": 365 / 12, "quarter": 365 / 4, "year": 365}
_DURATION_DAYS = {"D": 1, "W": 7, "M": 365 / 12, "Y": 365}
_Fields = dict[str, Any]


class ImportedTariff(BaseModel):
    tariff: Tariff
    unmodelled: list[str]


def is_cdr(document: object) -> bool:
    return isinstance(document, dict) and not {"data", "planId", "electricityContract"}.isdisjoint(document)


def import_cdr(document: _Fields, name: str | None = None, feed_in: int = 1) -> ImportedTariff:
    """`feed_in` picks one of the plan's alternative feed-in tariffs, counting from 1."""
    plan = Plan.parse(document.get("data", document))
    contract, reader = plan.electricity_contract, _Reader()
    if contract.pricing_model == "QUOTA":
        raise InputError("the plan sells a fixed quota of energy, which a tariff cannot express")
    periods = contract.tariff_period
    fields = {
        "name": name or re.sub(r"[^\w.@-]", "-", plan.plan_id, flags=re.ASCII).lstrip("_.@-")[:64],
        "description": f"{plan.brand_name} {plan.display_name}".strip()[:500],
        "import_rates": _holidays_first([rate for period in periods for rate in reader.usage(period)]),
        "export_rates": _holidays_first(reader.feed_in(plan, feed_in)),
        "supply_charges": [charge for period in periods for charge in reader.supply(period)],
        "demand_charges": [reader.demand(each, period) for period in periods for each in period.demand_charges],
    }
    fields["supply_charges"] = reader.once_each(fields["supply_charges"])
    if not fields["import_rates"]:
        raise InputError("the plan has no usage rates")
    if reader.stack(periods):
        raise InputError("the plan has two sets of usage rates for the same dates, and does not say how they combine")
    fields["clock"] = reader.clock(contract)
    return ImportedTariff(tariff=Tariff.parse(fields), unmodelled=list(dict.fromkeys(reader.notes + _left_out(plan))))


def _left_out(plan: Plan) -> list[str]:
    contract = plan.electricity_contract
    parts = {
        "Controlled load rates are left out: all use is billed at the general rates.": contract.controlled_load,
        "Discounts are left out.": contract.discounts,
        "Incentives are left out, with any credit that they describe only in words.": contract.incentives,
        "Fees are left out.": contract.fees,
        "Optional GreenPower charges are left out.": contract.green_power_charges,
        "Metering charges are left out.": plan.metering_charges,
    }
    return [note for note, present in parts.items() if present]


def _holidays_first(rates: list[_Fields]) -> list[_Fields]:
    return sorted(rates, key=lambda rate: rate.get("holidays") != "only")


def _season(period: TariffPeriod) -> _Fields:
    first, last = period.start_date[-5:], period.end_date[-5:]
    last = "02-29" if last == "02-28" and first != "02-29" else last  # Plans forget the leap day.
    return {} if (first, last) in (("07-01", "06-30"), ("01-01", "12-31")) else {"from_date": first, "to_date": last}


class _Reader:
    """Gathers notes, and the offsets written on times, while it converts."""

    def __init__(self) -> None:
        self.notes: list[str] = []
        self.offsets: set[str] = set()

    def clock(self, contract: Contract) -> str:
        timed = [period for period in contract.tariff_period if period.time_of_use_rates or period.demand_charges]
        zones = [period.time_zone or contract.time_zone for period in timed or contract.tariff_period]
        clocks = sorted(self.offsets) or ["local" if zone == "LOCAL" else "+10:00" for zone in zones]
        if len(set(clocks)) > 1:
            self.notes.append(f"The plan mixes clocks; all its times are read on the first ({clocks[0]}).")
        return clocks[0]

    def time(self, text: str) -> str:
        if not (match := _TIME.fullmatch(text.strip())):
            raise InputError(f"{text[:40]!r} is not a time of day")
        if offset := match[3]:
            digits = "0000" if offset == "Z" else offset[1:].replace(":", "").ljust(4, "0")
            self.offsets.add(f"{'-' if offset[0] == '-' else '+'}{digits[:2]}:{digits[2:]}")
        written = int(match[1]) * 60 + int(match[2])
        minutes = round(written / 5) * 5  # 19:59 as an end, and 20:01 as a start, both mean 20:00.
        if abs(minutes - written) > 1:
            self.notes.append(f"The time {text} is moved to the nearest five minutes.")
        return f"{minutes // 60:02}:{minutes % 60:02}"

    def windows(self, times: Times) -> list[_Fields]:
        start, end = self.time(times.start_time), self.time(times.end_time)
        hours = {"start": "00:00" if start == "24:00" else start, "end": "24:00" if end == "00:00" else end}
        days = [day for day in WEEK if day.upper() in times.days or not times.days]
        on_holidays = [hours | {"holidays": "only"}] if "PUBLIC_HOLIDAYS" in times.days else []
        return on_holidays + ([hours | {"days": days}] if days else [])

    def priced(self, blocks: Sequence[Block], duration: str, tax: float) -> _Fields:
        if odd := {block.measure_unit for block in blocks} - {"KWH"}:
            raise InputError(f"a rate is per {odd.pop()}, and only rates per kWh can be modelled")
        prices = [round(block.unit_price * tax, 8) for block in blocks]
        steps, used_kwh = [], 0.0
        for block, below, price in zip(blocks, prices, prices[1:], strict=False):
            used_kwh += block.volume or 0
            if price != below:
                steps.append((used_kwh, price))
        if not steps:
            return {"price": prices[0]}
        if not (match := re.fullmatch(r"P([1-9]\d{0,2})([DWMY])", duration)):
            raise InputError(f"a stepped rate's period is {duration[:40]!r}; expected one such as P1D or P3M")
        days = int(match[1]) * _DURATION_DAYS[match[2]]
        period = min(_DAYS_IN, key=lambda name: max(days / _DAYS_IN[name], _DAYS_IN[name] / days))
        if period != "day" or days != 1:
            self.notes.append(f"Steps per {duration} are counted by calendar {period}, not from the billing date.")
        scaled = [{"above_kwh": round(kwh * _DAYS_IN[period] / days, 6), "price": price} for kwh, price in steps]
        return {"price": prices[0], "steps": scaled, "step_period": period}

    def rates(self, rates: Rates, tax: float) -> list[_Fields]:
        price = self.priced(rates.rates, rates.period, tax) | {"label": rates.display_name[:500]}
        times = rates.time_of_use or rates.time_variations or [Times.parse({})]
        return [price | window for each in times for window in self.windows(each)]

    def usage(self, period: TariffPeriod) -> list[_Fields]:
        every = [*period.time_of_use_rates, *([period.single_rate] if period.single_rate else [])]
        return [rate | _season(period) for rates in every for rate in self.rates(rates, GST)]

    @staticmethod
    def stack(periods: Sequence[TariffPeriod]) -> bool:
        seasons = [tuple(_season(each).values()) for each in periods if each.single_rate or each.time_of_use_rates]
        return len(set(seasons)) < len(seasons)

    def supply(self, period: TariffPeriod) -> list[_Fields]:
        price = period.daily_supply_charge or period.daily_supply_charges
        if price is None and period.banded_daily_supply_charges:
            price = period.banded_daily_supply_charges[0].unit_price
            self.notes.append("The supply charge is banded; the first band's price is used.")
        return [{"price_per_day": round(price * GST, 8)} | _season(period)] if price else []

    def once_each(self, charges: Any) -> list[_Fields]:
        """A plan with demand charges may repeat its supply charge in their periods."""
        whole_year = [charge for charge in charges if "from_date" not in charge]
        kept = list({charge.get("from_date"): charge for charge in whole_year[:1] or charges}.values())
        if {charge["price_per_day"] for charge in charges} - {charge["price_per_day"] for charge in kept}:
            self.notes.append("The plan lists different supply charges for the same dates; one is used.")
        return kept

    def demand(self, charge: Demand, period: TariffPeriod) -> _Fields:
        if charge.measure_unit != "KW":
            self.notes.append(f"A demand charge per {charge.measure_unit} is applied per kW.")
        if charge.max_demand:
            self.notes.append("A demand charge's upper bound is left out.")
        if "TARIFF_PERIOD" in (charge.measurement_period, charge.charge_period):
            self.notes.append("A demand charge over a whole tariff period is measured and charged monthly.")
        daily = charge.measurement_period == "DAY"
        price = charge.amount * GST / (_DAYS_IN["month"] if daily and charge.charge_period != "DAY" else 1)
        return {
            "price_per_kw": round(price, 8),
            "above_kw": charge.min_demand,
            "period": "day" if daily else "month",
            "per_day": charge.charge_period == "DAY",
            **self.windows(charge)[-1],
            **_season(period),
        }

    def feed_in(self, plan: Plan, choice: int) -> list[_Fields]:
        alternatives = _alternatives(plan)
        if not 1 <= choice <= max(len(alternatives), 1):
            raise InputError(f"the plan has {len(alternatives)} feed-in tariffs, so there is no number {choice}")
        if not alternatives:
            self.notes.append("The plan lists no current feed-in tariff, so export earns nothing.")
            return []
        if len(alternatives) > 1:
            names = "; ".join(f"{n}: {entries[0].display_name}" for n, entries in enumerate(alternatives, 1))
            self.notes.append(f"Of the plan's alternative feed-in tariffs ({names}), number {choice} is used.")
        # Households pay no GST on what they sell.
        return [rate for rates in _chained(alternatives[choice - 1]) for rate in self.rates(rates, 1)]


def _parts(entry: FeedIn) -> list[Rates]:
    return entry.time_varying_tariffs + ([entry.single_tariff] if entry.single_tariff else [])


def _alternatives(plan: Plan) -> list[list[FeedIn]]:
    """Entries that belong together: by a heading such as SOLAR 2, or else all that vary with time, or a block and
    the entry after it. Closed premium schemes come last."""
    groups: dict[object, list[FeedIn]] = {}
    open_block: object = None
    for number, entry in enumerate(plan.electricity_contract.solar_feed_in_tariff):
        if not _parts(entry) or entry.end_date[:10] < plan.effective_from[:10]:
            continue
        heading = re.match(r"SOLAR \d+", entry.description)
        key = heading[0] if heading else open_block or ("timed" if entry.time_varying_tariffs else f"#{number}")
        open_block = key if _parts(entry)[-1].rates[-1].volume else None
        groups.setdefault(key, []).append(entry)
    return sorted(groups.values(), key=lambda entries: entries[0].scheme == "PREMIUM")


def _chained(entries: Sequence[FeedIn]) -> list[Rates]:
    """A block with a volume, and the next rate with the same hours, are the steps of one rate."""
    chained: list[Rates] = []
    for rates in (rates for entry in entries for rates in _parts(entry)):
        for index, earlier in enumerate(chained):
            if earlier.rates[-1].volume and earlier.time_variations == rates.time_variations:
                chained[index] = earlier.model_copy(update={"rates": earlier.rates + rates.rates})
                break
        else:
            chained.append(rates)
    unpaid = [Block.parse({"unitPrice": 0})]
    closed = [r.model_copy(update={"rates": r.rates + unpaid}) if r.rates[-1].volume else r for r in chained]
    return sorted(closed, key=lambda rates: not rates.time_variations)

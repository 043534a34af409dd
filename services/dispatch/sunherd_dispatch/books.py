"""Three bills for one home: the real one, a shadow battery's in automatic, and a shadow battery's under the plans.

The second is what savings are counted against. The third tells the guard when a stopped home should start again.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from sunherd_core.arrays import Floats, Records
from sunherd_core.band import automatic_bands
from sunherd_core.equipment import Limits
from sunherd_core.physics import Flows, simulate
from sunherd_core.tariffs.billing import Tallies, bill
from sunherd_core.tariffs.prices import Prices
from sunherd_dispatch.guard import Evidence, aged, first_evidence, review


@dataclass(frozen=True)
class Account:
    soc_kwh: float
    tallies: Tallies = field(default_factory=dict)
    cost_today: float = 0.0
    """The bill and the wear since the last review, less any rise in `stored_worth`."""
    stored_worth: float = 0.0


@dataclass(frozen=True)
class Books:
    real: Account
    automatic: Account
    planned: Account
    evidence: Evidence = field(default_factory=Evidence)
    batteryful: float = 0.0
    hours_today: float = 0.0
    day: int = 0
    """The local date that is open, in days since 1970."""
    event_costs: float = 0.0
    """All that events have cost the home so far."""


def _batteryful(limits: Limits, prices: Prices) -> float:
    return limits.capacity_kwh * float(np.abs(prices.import_price).mean())


def open_books(soc_kwh: float, limits: Limits, prices: Prices, savings: Floats, hourly_pv_kw: Floats) -> Books:
    """The prices, the possible savings and the solar are those of the guard's days of hindsight."""
    account = Account(soc_kwh)
    return Books(account, account, account, first_evidence(savings, hourly_pv_kw, _batteryful(limits, prices)))


class Entry(NamedTuple):
    hours: float
    bill: float
    automatic_bill: float


def post(
    books: Books, limits: Limits, prices: Prices, load_kw: Floats, pv_kw: Floats, real: Flows, planned: Records
) -> tuple[Books, Entry]:
    """Enter a stretch of measurements. Gaps must be NaN in `load_kw` and the real grid power alike."""
    hours = float((~np.isnan(real.grid_kw)).sum()) * prices.hours
    if not hours:
        return books, Entry(0.0, 0.0, 0.0)

    def shadow(account: Account, bands: Records) -> tuple[Account, float]:
        flows = simulate(limits, bands, account.soc_kwh, load_kw, pv_kw, prices.export_limit_kw, prices.hours)
        return _enter(account, limits, prices, flows)

    real_account, real_bill = _enter(books.real, limits, prices, real)
    automatic_account, automatic_bill = shadow(books.automatic, automatic_bands(len(load_kw)))
    planned_account = shadow(books.planned, planned)[0] if books.evidence.stopped else real_account
    hours_today = books.hours_today + hours
    batteryful = books.batteryful + (_batteryful(limits, prices) - books.batteryful) * hours / hours_today
    accounts = real_account, automatic_account, planned_account
    return Books(*accounts, books.evidence, batteryful, hours_today, books.day, books.event_costs), Entry(
        hours, real_bill, automatic_bill
    )


def _enter(account: Account, limits: Limits, prices: Prices, flows: Flows) -> tuple[Account, float]:
    costs, tallies = bill(prices, flows.grid_kw, account.tallies)
    wear = limits.wear_cost * float(np.nansum(np.maximum(flows.battery_kw, 0))) * prices.hours
    total, soc_kwh = float(costs.sum()), float(flows.soc_kwh[-1])
    worth = soc_kwh * limits.discharge_efficiency * max(float(prices.import_price[-1]), 0.0)
    return Account(soc_kwh, tallies, account.cost_today + total + wear - worth + account.stored_worth, worth), total


def refund(books: Books, event_costs: float) -> Books:
    """Events repay what they cost, so the guard must not hold that against the plans."""
    if event_costs == books.event_costs:
        return books
    real = replace(books.real, cost_today=books.real.cost_today - (event_costs - books.event_costs))
    return replace(books, real=real, planned=books.planned if books.evidence.stopped else real, event_costs=event_costs)


def close_day(books: Books, next_day: int = 0) -> Books:
    """Put the day before the guard. Without dates, one day has passed."""
    evidence = aged(books.evidence, max(next_day - books.day, 0) if books.day else 1)
    if not books.hours_today:
        return replace(books, evidence=evidence, day=next_day)
    real_saving, planned_saving = (books.automatic.cost_today - each.cost_today for each in (books.real, books.planned))
    evidence = review(evidence, real_saving, planned_saving, books.batteryful)
    real, automatic, planned = (replace(each, cost_today=0.0) for each in (books.real, books.automatic, books.planned))
    return Books(
        real, automatic, planned if evidence.stopped else real, evidence, day=next_day, event_costs=books.event_costs
    )

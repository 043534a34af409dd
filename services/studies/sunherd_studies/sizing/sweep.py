"""A year's totals for every size and rule, and the smallest system that meets Burgio and others' targets."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from typing import NamedTuple

import numpy as np

from sunherd_core.tariffs.prices import Prices
from sunherd_studies.home import Home
from sunherd_studies.options import Sizing
from sunherd_studies.rules import Rule, Totals, follow_rule, off_peak_of, rule_for, unregulated
from sunherd_studies.workers import usable_cores

_LARGEST_IN_DAYS = 30
"""Of the home's use. No larger battery is searched."""


class Size(NamedTuple):
    pv_kw: float
    battery_kwh: float


def yearly(home: Home, sizing: Sizing, prices: Prices, size: Size) -> Totals:
    """In automatic."""
    return _yearly(home, sizing, prices, size.pv_kw, [size.battery_kwh], unregulated(home.history.timeline.count))[0]


def _yearly(
    home: Home, sizing: Sizing, prices: Prices, pv_kw: float, sizes_kwh: Sequence[float], rule: Rule
) -> list[Totals]:
    batteries = [home.limits(capacity_kwh, capacity_kwh * sizing.kw_per_kwh) for capacity_kwh in sizes_kwh]
    results = follow_rule(batteries, rule, home.history.load_kw, home.pv_kw(pv_kw), prices)
    return [Totals(*(total * home.per_year for total in totals)) for totals in results]


def sweep(
    home: Home, sizing: Sizing, prices: Prices, pv_sizes: Sequence[float], rules: Sequence[str]
) -> dict[tuple[str, Size], Totals]:
    history, pairs = home.history, list(product(pv_sizes, rules))
    off_peak = off_peak_of(prices.import_price, history.calendar.local(history.timeline.starts), prices.hours)

    def run(pair: tuple[float, str]) -> list[Totals]:
        pv_kw, name = pair
        rule = rule_for(
            name, off_peak, (history.load_kw - home.pv_kw(pv_kw)) * prices.hours, sizing.discharge_efficiency
        )
        return _yearly(home, sizing, prices, pv_kw, sizing.battery_kwh, rule)

    with ThreadPoolExecutor(usable_cores()) as threads:  # The simulator lets go of the interpreter's lock.
        return {
            (name, Size(pv_kw, battery_kwh)): totals
            for (pv_kw, name), results in zip(pairs, threads.map(run, pairs), strict=True)
            for battery_kwh, totals in zip(sizing.battery_kwh, results, strict=True)
        }


def smallest_system(home: Home, sizing: Sizing, prices: Prices) -> Size | None:
    """Their equations 24 and 25. None if no battery keeps enough of that much solar at home."""
    pv_kw = sizing.self_generation_pct / 100 * home.load_kwh / home.yield_kwh

    def is_enough(battery_kwh: float) -> bool:
        totals = yearly(home, sizing, prices, Size(pv_kw, battery_kwh))
        return totals.spilled_kwh <= (1 - sizing.self_consumption_pct / 100) * pv_kw * home.yield_kwh + 1e-9

    low, high = 0.0, _LARGEST_IN_DAYS * home.load_kwh / 365
    if is_enough(low) or not is_enough(high):
        return Size(pv_kw, low) if is_enough(low) else None
    while high - low > 1e-4:
        middle = (low + high) / 2
        low, high = (low, middle) if is_enough(middle) else (middle, high)
    return Size(pv_kw, float(np.ceil(round(low, 3) * 100) / 100))

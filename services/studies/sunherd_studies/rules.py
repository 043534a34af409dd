"""Tang and others' three ways to charge, as bands on the one simulator, and quick enough to sweep."""

from math import inf
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from sunherd_core.arrays import Floats, Ints, Mask, Records, compiled
from sunherd_core.band import automatic_bands
from sunherd_core.equipment import Limits
from sunherd_core.physics import follow_band
from sunherd_core.tariffs.billing import bill
from sunherd_core.tariffs.prices import Prices
from sunherd_core.timeline import DAY, HOUR

_NIGHT = 22 * HOUR, 7 * HOUR
_NOTICE_HOURS = 12
_MOST_RATES = 50
"""A tariff with more prices than this follows a market."""


class Rule(NamedTuple):
    wanted_kwh: Floats
    """What to store in each off-peak step, and negative in the others."""
    share: float = 1.0
    """Of the capacity, at most."""


class Totals(NamedTuple):
    bill: float
    import_kwh: float
    spilled_kwh: float
    delivered_kwh: float


def off_peak_of(import_price: Floats, clock: Ints, hours: float) -> Mask:
    """The day's lowest price, with a dearer one within 12 hours. Under flat or market prices, the paper's night."""
    if not 1 < len(np.unique(import_price)) <= _MOST_RATES:
        return (clock % DAY >= _NIGHT[0]) | (clock % DAY < _NIGHT[1])
    day, notice = round(24 / hours), round(_NOTICE_HOURS / hours) + 1
    lowest = minimum_filter1d(import_price, day, mode="reflect", origin=-(day // 2))
    dearest = maximum_filter1d(import_price, notice, mode="nearest", origin=-(notice // 2))
    lowest = np.minimum(lowest, minimum_filter1d(import_price, day, mode="reflect", origin=(day - 1) // 2))
    return (import_price == lowest) & (dearest > import_price)


def unregulated(count: int) -> Rule:
    return Rule(np.full(count, -1.0))


def rule_for(name: str, off_peak: Mask, net_kwh: Floats, discharge_efficiency: float) -> Rule:
    if name == "unregulated":
        return unregulated(len(off_peak))
    if name.startswith("static-"):
        return Rule(np.where(off_peak, inf, -1.0), int(name.removeprefix("static-")) / 100)
    # Dynamic: the gap between use and solar from this off-peak's end to the next one's start, known exactly.
    day = np.cumsum(off_peak & ~np.append(False, off_peak[:-1]))
    gap_kwh = np.bincount(day, np.nan_to_num(net_kwh) * ~off_peak)
    return Rule(np.where(off_peak, np.maximum(gap_kwh, 0)[day] / discharge_efficiency, -1.0))


def follow_rule(limits: Limits, rule: Rule, load_kw: Floats, pv_kw: Floats, prices: Prices) -> Totals:
    """From empty."""
    grid_kw, tariff = np.empty(len(load_kw)), (prices.import_price, prices.export_price, prices.supply_cost)
    sums = _follow(
        limits, automatic_bands(1), *rule, load_kw, pv_kw, *tariff, prices.export_limit_kw, prices.hours, grid_kw
    )
    totals = Totals(*sums)
    if prices.import_steps or prices.export_steps or prices.demand_charges:
        return totals._replace(bill=float(bill(prices, grid_kw)[0].sum()))
    return totals


@compiled
def _follow(
    limits: Limits,
    bands: Records,
    wanted_kwh: Floats,
    share: float,
    load_kw: Floats,
    pv_kw: Floats,
    import_price: Floats,
    export_price: Floats,
    supply_cost: Floats,
    export_limit_kw: Floats,
    hours: float,
    grid_kw: Floats,
) -> tuple[float, float, float, float]:
    band, soc_kwh = bands[0], limits.min_soc_kwh
    cost = imported = spilled = delivered = 0.0
    for step in range(len(load_kw)):
        grid_kw[step] = net_kw = load_kw[step] - pv_kw[step]
        if np.isnan(net_kw):
            continue
        band["charge_to_kwh"] = min(max(wanted_kwh[step], 0.0), share * limits.capacity_kwh)
        band["max_discharge_kw"] = inf if wanted_kwh[step] < 0 else 0.0
        battery_kw, curtailed_kw, soc_kwh = follow_band(
            limits, band, soc_kwh, load_kw[step], pv_kw[step], export_limit_kw[step], hours
        )
        grid_kw[step] = grid = net_kw + curtailed_kw - battery_kw
        cost += (max(grid, 0.0) * import_price[step] + min(grid, 0.0) * export_price[step]) * hours + supply_cost[step]
        imported += max(grid, 0.0)
        spilled += max(-grid, 0.0) + curtailed_kw
        delivered += max(battery_kw, 0.0)
    return cost, imported * hours, spilled * hours, delivered * hours

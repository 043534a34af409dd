"""Tang and others' three ways to charge, as bands on the one simulator, and quick enough to sweep."""

from collections.abc import Sequence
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


def follow_rule(
    batteries: Sequence[Limits], rule: Rule, load_kw: Floats, pv_kw: Floats, prices: Prices
) -> list[Totals]:
    """From empty, for batteries that differ only in capacity and power."""
    sizes = np.array([(each.capacity_kwh, each.max_charge_kw) for each in batteries]).T.copy()
    keeps_tallies = bool(prices.import_steps or prices.export_steps or prices.demand_charges)
    grid_kw = np.full((len(load_kw) if keeps_tallies else 1, len(batteries)), np.nan)
    tariff = prices.import_price, prices.export_price, prices.export_limit_kw
    sums = _follow(
        batteries[0], sizes, automatic_bands(len(batteries)), *rule, load_kw, pv_kw, *tariff, prices.hours, grid_kw
    )
    if keeps_tallies:
        sums[0] = [bill(prices, each)[0].sum() for each in grid_kw.T]
    else:
        sums[0] += prices.supply_cost[~np.isnan(load_kw + pv_kw)].sum()
    return list(map(Totals._make, sums.T.tolist()))


@compiled
def _follow(
    common: Limits,
    sizes: Floats,
    bands: Records,
    wanted_kwh: Floats,
    share: float,
    load_kw: Floats,
    pv_kw: Floats,
    import_price: Floats,
    export_price: Floats,
    export_limit_kw: Floats,
    hours: float,
    grid_kw: Floats,
) -> Floats:
    """The sizes advance side by side, as one battery's steps must wait for each other."""
    soc_kwh, sums = np.full(len(bands), common.min_soc_kwh), np.zeros((4, len(bands)))
    for step in range(len(load_kw)):
        load, pv, wanted, row = load_kw[step], pv_kw[step], wanted_kwh[step], min(step, len(grid_kw) - 1)
        if np.isnan(load + pv):
            continue
        buy, sell, export_limit = import_price[step], export_price[step], export_limit_kw[step]
        for n in range(len(bands)):
            limits = Limits(sizes[0, n], common.min_soc_kwh, sizes[1, n], sizes[1, n], *common[4:])
            band = bands[n]
            band["charge_to_kwh"] = min(max(wanted, 0.0), share * limits.capacity_kwh)
            band["max_discharge_kw"] = inf if wanted < 0 else 0.0
            battery_kw, curtailed_kw, soc_kwh[n] = follow_band(limits, band, soc_kwh[n], load, pv, export_limit, hours)
            grid_kw[row, n] = grid = load - pv + curtailed_kw - battery_kw
            sums[0, n] += max(grid, 0.0) * buy + min(grid, 0.0) * sell
            sums[1, n] += max(grid, 0.0)
            sums[2, n] += max(-grid, 0.0) + curtailed_kw
            sums[3, n] += max(battery_kw, 0.0)
    return sums * hours

"""Bills, interval by interval, so that they add up the same however a period is cut."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from sunherd_core.arrays import Floats
from sunherd_core.tariffs.prices import Prices, Threshold


class Tally(NamedTuple):
    """Energy used, or the peak reached, in a billing period and in the one before it."""

    period: int
    so_far: float
    previous: float

    def in_period(self, period: int) -> "Tally":
        return self if period == self.period else Tally(period, 0.0, self.so_far if period == self.period + 1 else 0.0)


Tallies = Mapping[str, Tally]
_NO_TALLY = Tally(-2, 0.0, 0.0)


def parse_tallies(stored: Mapping[str, list[float]]) -> Tallies:
    """As JSON gives them back."""
    return {key: Tally(int(tally[0]), *tally[1:]) for key, tally in stored.items()}


def tally_for(tallies: Tallies, threshold: Threshold, period: int) -> Tally:
    return tallies.get(threshold.key, _NO_TALLY).in_period(period)


def bill(prices: Prices, grid_kw: Floats, tallies: Tallies | None = None) -> tuple[Floats, Tallies]:
    """Each interval's cost, and the tallies to carry into the next call. A gap costs nothing.

    A demand charge falls on the intervals that raise the peak.
    """
    present = ~np.isnan(grid_kw)
    import_kw = np.where(present, np.maximum(grid_kw, 0), 0)
    export_kw = np.where(present, np.maximum(-grid_kw, 0), 0)
    cost = (prices.import_price * import_kw - prices.export_price * export_kw) * prices.hours
    cost += prices.supply_cost * present
    carried = dict(tallies or {})
    for step in prices.import_steps:
        cost += _charge(step, import_kw * prices.hours * step.share, np.add, carried)
    for step in prices.export_steps:
        cost -= _charge(step, export_kw * prices.hours * step.share, np.add, carried)
    for charge in prices.demand_charges:
        _, interval = np.unique(charge.interval, return_inverse=True)
        demand_kw = np.bincount(interval, import_kw) / np.maximum(np.bincount(interval, present), 1)
        cost += _charge(charge, demand_kw[interval] * (charge.share > 0), np.maximum, carried)
    return cost, carried


def _charge(threshold: Threshold, measured: Floats, combine: np.ufunc, tallies: dict[str, Tally]) -> Floats:
    cost = np.zeros(len(measured))
    for period in np.unique(threshold.period).tolist():
        within = threshold.period == period
        tally = tally_for(tallies, threshold, period)
        running = combine.accumulate(np.concatenate([[tally.so_far], measured[within]]))
        cost[within] = np.diff(np.maximum(running, threshold.level)) * threshold.price[within]
        tallies[threshold.key] = tally._replace(so_far=float(running[-1]))
    return cost

"""Heo and others: self-consumption against self-sufficiency, the four types, and what a budget should buy."""

from bisect import bisect_right
from typing import Any

import numpy as np

from sunherd_core.band import automatic_bands
from sunherd_core.physics import simulate
from sunherd_studies.home import Home
from sunherd_studies.options import Analysis
from sunherd_studies.shares import Shares, exchanged

_TYPE_EDGES = (0.4, 0.7, 1.0)
_POINTS = 21


def type_of(ratio: float) -> int:
    return 1 + bisect_right(_TYPE_EDGES, round(ratio, 9))


class Balance:
    """A home in automatic, at any size. The battery's power keeps its ratio to the capacity."""

    def __init__(self, home: Home, analysis: Analysis) -> None:
        self._home, self._analysis = home, analysis
        count = home.history.timeline.count
        self._bands, self._unlimited = automatic_bands(count), np.full(count, np.inf)
        self._kwh_cost = analysis.battery_cost + analysis.inverter_cost

    def shares(self, pv_kw: float, battery_kwh: float) -> Shares:
        home, hours = self._home, self._home.history.timeline.step_hours
        limits = home.limits(battery_kwh, battery_kwh * self._analysis.power_kw / self._analysis.capacity_kwh)
        flows = simulate(limits, self._bands, 0, home.history.load_kw, home.pv_kw(pv_kw), self._unlimited, hours)
        import_kwh, spilled_kwh = exchanged(flows, hours)
        return home.shares(pv_kw, import_kwh * home.per_year, spilled_kwh * home.per_year)

    def design(self, pv_kw: float, battery_kwh: float) -> dict[str, Any]:
        home, shares = self._home, self.shares(pv_kw, battery_kwh)
        return {
            "pv_kw": pv_kw,
            "pv_factor": pv_kw / home.installed_kw if home.installed_kw else None,
            "battery_kwh": battery_kwh,
            "cost": pv_kw * self._analysis.pv_cost + battery_kwh * self._kwh_cost,
            **shares._asdict(),
            "ratio": (shares.self_sufficiency or 0) / shares.self_consumption if shares.self_consumption else None,
        }

    def by_capacity(self, pv_kw: float) -> list[dict[str, Any]]:
        largest_kwh = max(2 * self._analysis.capacity_kwh, round(self._home.load_kwh / 365))
        return [self.design(pv_kw, size) for size in np.linspace(0, largest_kwh, _POINTS).tolist()]

    def _battery_beside(self, pv_kw: float) -> float:
        return max(self._analysis.budget - pv_kw * self._analysis.pv_cost, 0) / self._kwh_cost

    def budget_line(self) -> list[dict[str, Any]]:
        """Equation 21: every way to spend it all, finer around the best."""
        most_kw = self._analysis.budget / self._analysis.pv_cost
        sizes, tried = np.linspace(0, most_kw, 2 * _POINTS - 1)[1:], dict[float, float]()
        for _ in range(3):
            tried |= {pv_kw: self.shares(pv_kw, self._battery_beside(pv_kw)).total for pv_kw in sizes.tolist()}
            best, spacing = max(tried, key=lambda pv_kw: tried[pv_kw]), sizes[1] - sizes[0]
            sizes = np.linspace(max(best - spacing, spacing / 10), min(best + spacing, most_kw), 9)
        return [self.design(pv_kw, self._battery_beside(pv_kw)) for pv_kw in sorted(tried)]

    def ratio_one(self) -> dict[str, Any]:
        """As much solar as the home uses, and the battery that the rest of the budget buys."""
        pv_kw = self._home.load_kwh / self._home.yield_kwh
        return self.design(pv_kw, self._battery_beside(pv_kw))

"""A size's totals as a design: what it costs, saves and is worth."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sunherd_core.tariffs.model import Tariff
from sunherd_core.tariffs.prices import Prices
from sunherd_studies.home import Home
from sunherd_studies.options import Sizing
from sunherd_studies.rules import Totals
from sunherd_studies.sizing.economics import Appraiser
from sunherd_studies.sizing.sweep import Size, smallest_system, yearly

_Design = dict[str, Any]


class DesignBook:
    """One home's designs on one tariff, each against the home as it is."""

    def __init__(self, home: Home, sizing: Sizing, tariff: Tariff, prices: Prices) -> None:
        self._home, self._sizing, self._tariff, self._prices = home, sizing, tariff, prices
        self._appraiser = Appraiser(sizing)
        self._bills: dict[float, float] = {}

    def _without_battery(self, pv_kw: float) -> float:
        if pv_kw not in self._bills:
            self._bills[pv_kw] = yearly(self._home, self._sizing, self._prices, Size(pv_kw, 0)).bill
        return self._bills[pv_kw]

    def design(self, strategy: str, size: Size, totals: Totals) -> _Design:
        home, with_pv = self._home, self._without_battery(size.pv_kw)
        savings = with_pv - totals.bill, self._without_battery(home.installed_kw) - with_pv
        appraisal = self._appraiser.appraise(size.battery_kwh, max(size.pv_kw - home.installed_kw, 0), *savings)
        return {
            "tariff": self._tariff.name,
            "strategy": strategy,
            "pv_kw": size.pv_kw if home.gross else None,
            "battery_kwh": size.battery_kwh,
            **totals._asdict(),
            **home.shares(size.pv_kw, totals.import_kwh, totals.spilled_kwh)._asdict(),
            **appraisal._asdict(),
        }

    def standing(self, designs: list[_Design]) -> dict[str, Any]:
        bill, best = self._without_battery(self._home.installed_kw), max(designs, key=lambda each: each["npv"])
        with_battery = [each for each in designs if each["battery_kwh"]]
        return {
            "tariff": self._tariff.name,
            "bill": bill,
            "lifetime_cost": self._appraiser.lifetime_cost(bill) - best["npv"],
            "highest_npv": best,
            "quickest_battery": min(with_battery, key=payback_order, default=None),
        }

    def smallest(self) -> _Design | None:
        home = self._home
        if not (home.can_resize_pv and home.load_kwh and (size := smallest_system(home, self._sizing, self._prices))):
            return None
        return self.design("unregulated", size, yearly(home, self._sizing, self._prices, size))


def payback_order(design: Mapping[str, Any]) -> tuple[float, float, float]:
    """The paper's optimum is the shortest payback. Among those that never pay, the least bad for its price."""
    return design["payback_years"] or np.inf, design["simple_payback_years"] or np.inf, -design["npv"]

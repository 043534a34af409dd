"""A sizing from start to finish: sweep, appraise each design, and rank the tariffs."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sunherd_core.errors import InputError
from sunherd_core.history import History
from sunherd_core.tariffs.model import Tariff
from sunherd_core.tariffs.prices import Prices, prices_on
from sunherd_core.tariffs.series import PriceSeries
from sunherd_core.timeline import DAY, HOUR
from sunherd_studies.checks import check_clock, check_tariffs
from sunherd_studies.home import Home, homes_of
from sunherd_studies.options import Costs, Sizing
from sunherd_studies.rules import Totals
from sunherd_studies.sizing.economics import Appraiser
from sunherd_studies.sizing.scheduled import LEAST_DAYS, Inputs, Trial, can_schedule, gains_over_automatic
from sunherd_studies.sizing.sweep import Size, smallest_system, sweep, yearly
from sunherd_studies.workers import Progress, quietly

NEW_ARRAYS_KW = (0.0, 2.0, 4.0, 6.0, 8.0, 10.0)
_Design = dict[str, Any]


def run_sizing(
    histories: Sequence[History],
    tariffs: Sequence[Tariff],
    series: Mapping[str, PriceSeries],
    sizing: Sizing,
    notes: Sequence[str] = (),
    progress: Progress = quietly,
    jobs: int = 1,
) -> dict[str, Any]:
    """What `sunherd size --json` prints."""
    check_tariffs(tariffs)
    notes = list(notes)
    sizing = sizing.model_copy(update={"battery_kwh": tuple(sorted({0.0, *map(float, sizing.battery_kwh)}))})
    homes = homes_of([history.on_tariff_steps() for history in histories], sizing, notes)
    arrays = [_pv_sizes(home, sizing) for home in homes]
    for home in homes:
        for tariff in tariffs:
            check_clock(home.history, tariff)
    trials = _trials(homes, arrays, len(tariffs), sizing, notes)
    gains = gains_over_automatic(Inputs(homes, tariffs, series, sizing), trials, progress, jobs) if trials else {}

    appraiser, studied = Appraiser(sizing), []
    rules = [name for name in sizing.strategy if name != "sunherd"]
    for number, (home, pv_sizes) in enumerate(zip(homes, arrays, strict=True)):
        designs, ranking = [], []
        for index, tariff in enumerate(tariffs):
            prices = prices_on(tariff, home.history.calendar, home.history.timeline, series)
            if estimated := float(prices.estimated.sum()) * prices.hours:
                notes.append(f"{home.history.site} on {tariff.name}: {estimated:g} hours are at estimated prices.")
            results = sweep(home, sizing, prices, pv_sizes, rules)
            for size in (Size(pv_kw, battery_kwh) for pv_kw in pv_sizes for battery_kwh in sizing.battery_kwh):
                if (gain := gains.get(Trial(number, index, size))) is not None or (
                    not size.battery_kwh and "sunherd" in sizing.strategy and can_schedule(home)
                ):
                    automatic = yearly(home, sizing, prices, size)
                    results["sunherd", size] = automatic if gain is None else Totals(*(automatic + gain).tolist())
            book = _Book(home, sizing, appraiser, tariff, prices)
            designs += (own := [book.design(name, size, totals) for (name, size), totals in results.items()])
            ranking.append(book.standing(own))
            if not index:
                smallest = book.smallest()
        ranking.sort(key=lambda each: each["lifetime_cost"])
        studied.append(
            home.describe() | _use_of(home) | {"tariffs": ranking, "smallest_system": smallest, "designs": designs}
        )
        progress("Sweeping", number + 1, len(homes))
    if not sizing.model_fields_set & Costs.model_fields.keys():
        notes.append(
            "The battery's price is Tang and others', of 2015; give a quote with --battery-cost and --inverter-cost."
        )
    return {
        "currency": tariffs[0].currency,
        "options": sizing.model_dump(mode="json"),
        "homes": studied,
        "notes": notes,
    }


def _pv_sizes(home: Home, sizing: Sizing) -> list[float]:
    site, installed_kw = home.history.site, home.installed_kw
    if not sizing.pv_kw:
        return list(NEW_ARRAYS_KW) if home.can_resize_pv and not installed_kw else [installed_kw]
    if not home.gross:
        raise InputError(f"--pv-kw needs gross PV, and the grid meter of {site} shows only what was exported")
    if not home.can_resize_pv and max(sizing.pv_kw):
        raise InputError(f"{site} has no panels to scale; give --weather, with ghi_w_m2 and temperature_c")
    if max(sizing.pv_kw) < installed_kw:
        raise InputError(f"--pv-kw is the whole array, and {site} already has {installed_kw:g} kW; see --installed-kw")
    return sorted({installed_kw, *(float(size) for size in sizing.pv_kw if size > installed_kw)})


def _trials(
    homes: list[Home], arrays: list[list[float]], tariffs: int, sizing: Sizing, notes: list[str]
) -> list[Trial]:
    if "sunherd" not in sizing.strategy:
        return []
    short = [f"{each.history.site} has under {LEAST_DAYS} days" for each in homes if not can_schedule(each)]
    if short and sizing.strategy == ("sunherd",):
        raise InputError(f"{short[0]}, which is too few to backtest Sunherd's scheduling")
    notes += [f"{cause}, so Sunherd's scheduling is left out." for cause in short]
    return [
        Trial(number, tariff, Size(pv_kw, battery_kwh))
        for number, home in enumerate(homes)
        if can_schedule(home)
        for tariff in range(tariffs)
        for pv_kw in arrays[number]
        for battery_kwh in sizing.battery_kwh[1:]
    ]


def _use_of(home: Home) -> dict[str, Any]:
    """Type I uses most from 18:00 to 06:00, and Type II by day."""
    history = home.history
    hour = history.calendar.local(history.timeline.starts) % DAY // HOUR
    by_hour = np.bincount(hour, np.nan_to_num(history.load_kw), minlength=24)
    if not (home.gross and by_hour.sum()):
        return {"type": None, "night_share": None, "load_by_hour": None}
    night = float(1 - by_hour[6:18].sum() / by_hour.sum())
    return {
        "type": "I" if night > 0.5 else "II",
        "night_share": night,
        "load_by_hour": (by_hour / by_hour.sum()).tolist(),
    }


class _Book:
    """One home's designs on one tariff, each against the home as it is."""

    def __init__(self, home: Home, sizing: Sizing, appraiser: Appraiser, tariff: Tariff, prices: Prices) -> None:
        self._home, self._sizing, self._appraiser, self._tariff, self._prices = home, sizing, appraiser, tariff, prices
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

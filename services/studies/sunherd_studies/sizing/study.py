"""A sizing from start to finish: sweep, appraise each design, and rank the tariffs."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sunherd_core.arrays import Floats
from sunherd_core.errors import InputError
from sunherd_core.history import History
from sunherd_core.tariffs.model import Tariff
from sunherd_core.tariffs.prices import prices_on
from sunherd_core.tariffs.series import PriceSeries
from sunherd_core.timeline import DAY, HOUR
from sunherd_studies.checks import check_clock, check_tariffs
from sunherd_studies.home import Home, homes_of
from sunherd_studies.options import Costs, Sizing
from sunherd_studies.rules import Totals
from sunherd_studies.sizing.designs import DesignBook
from sunherd_studies.sizing.scheduled import LEAST_DAYS, Inputs, Trial, can_schedule, gains_over_automatic
from sunherd_studies.sizing.sweep import Size, sweep
from sunherd_studies.workers import Progress, quietly

NEW_ARRAYS_KW = (0.0, 2.0, 4.0, 6.0, 8.0, 10.0)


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
    inputs, trials = Inputs(homes, tariffs, series, sizing), _trials(homes, arrays, len(tariffs), sizing, notes)
    gains, studied = gains_over_automatic(inputs, trials, progress, jobs) if trials else {}, []
    for number, pv_sizes in enumerate(arrays):
        studied.append(_study_home(inputs, number, pv_sizes, gains, notes))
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


def _study_home(
    inputs: Inputs, number: int, pv_sizes: list[float], gains: Mapping[Trial, Floats], notes: list[str]
) -> dict[str, Any]:
    home, sizing, books, designs, ranking = inputs.homes[number], inputs.sizing, [], [], []
    for index, tariff in enumerate(inputs.tariffs):
        prices = prices_on(tariff, home.history.calendar, home.history.timeline, inputs.series)
        if estimated := float(prices.estimated.sum()) * prices.hours:
            notes.append(f"{home.history.site} on {tariff.name}: {estimated:g} hours are at estimated prices.")
        results = sweep(home, sizing, prices, pv_sizes, [name for name in sizing.strategy if name != "sunherd"])
        if "sunherd" in sizing.strategy and can_schedule(home):
            for (_, size), automatic in sweep(home, sizing, prices, pv_sizes, ["unregulated"]).items():
                gain = gains[Trial(number, index, size)] if size.battery_kwh else np.zeros(len(automatic))
                results["sunherd", size] = Totals._make((automatic + gain).tolist())
        books.append(book := DesignBook(home, sizing, tariff, prices))
        designs += (own := [book.design(name, size, totals) for (name, size), totals in results.items()])
        ranking.append(book.standing(own))
    ranking.sort(key=lambda each: each["lifetime_cost"])
    smallest = books[[each.name for each in inputs.tariffs].index(ranking[0]["tariff"])].smallest()
    return home.describe() | _use_of(home) | {"tariffs": ranking, "smallest_system": smallest, "designs": designs}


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

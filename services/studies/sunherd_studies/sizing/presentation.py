"""A sizing's results as a report."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from sunherd_studies.report.parts import Chart, Report, Section, Table, describe_home, figure
from sunherd_studies.sizing.designs import payback_order

_Fields = Mapping[str, Any]
_HEADINGS = ["PV kW", "Battery kWh", "Bill", "Saving", "Capital", "NPV", "Payback", "Simple", "Instalment", "Balance"]
_HEADINGS += ["Self-cons.", "Self-suff."]
_MOST_LINES = 7


def sizing_report(results: _Fields) -> Report:
    options = results["options"]
    assumed = (
        f"Money is in {results['currency']}, and bills, savings, instalments and balances are a year's. A battery"
        f" costs {options['battery_cost'] + options['inverter_cost']:,.0f} a kWh, {options['installation_cost']:,.0f}"
        f" to install, PV {options['pv_cost']:,.0f} a kW. NPV is over {options['years']} years, discounted at"
        f" {options['discount_pct']:g}%, with tariffs rising {options['inflation_pct']:g}% and the battery fading"
        f" {options['fade_pct']:g}% a year. Paybacks are in years. The loan is for {options['loan_years']} years at"
        f" {options['loan_pct']:g}%."
        " Batteries are simulated, and dynamic charging is told each next day exactly, which no real battery is."
    )
    sections = [_section(home, options, results["currency"]) for home in results["homes"]]
    return Report("Which battery, which tariff?", assumed, sections, results["notes"])


def _cells(design: _Fields) -> list[str]:
    def years(name: str) -> str:
        return "never" if design[name] is None and design["capital"] else figure(design[name], ".1f")

    return [
        *(figure(design[name], ".4g") for name in ("pv_kw", "battery_kwh")),
        *(figure(design[name], ",.0f") for name in ("bill", "saving", "capital", "npv")),
        *map(years, ("payback_years", "simple_payback_years")),
        *(figure(design[name], ",.0f") for name in ("instalment", "balance")),
        *(figure(design[name], ".0%") for name in ("self_consumption", "self_sufficiency")),
    ]


def _named(design: _Fields, home: _Fields) -> str:
    parts = [f"a {design['battery_kwh']:g} kWh battery ({design['strategy']})"] * bool(design["battery_kwh"])
    parts += [f"panels of {design['pv_kw'] or 0:g} kW in all"] * (design["pv_kw"] != home["installed_kw"])
    return " and ".join(parts) or "nothing"


def _verdict(home: _Fields, years: int) -> list[str]:
    first = home["tariffs"][0]
    best, quickest = first["highest_npv"], first["quickest_battery"]
    lines = [f"Of these tariffs, {first['tariff']} costs least."] * (len(home["tariffs"]) > 1)
    if best["capital"] and best["npv"] > 0:
        lines.append(
            f"The best buy is {_named(best, home)}: it saves {best['saving']:,.0f} a year, pays back in"
            f" {best['payback_years']:.1f} years, and has an NPV of {best['npv']:,.0f}."
        )
    else:
        lines.append(f"At these prices, no purchase pays for itself within {years} years.")
    if quickest and quickest != best:
        lines.append(
            f"With a battery, the quickest to pay is {_named(quickest, home)}, which saves {quickest['saving']:,.0f}"
            f" a year for {quickest['capital']:,.0f}."
        )
    return lines


def _grouped(designs: Iterable[_Fields], key: Callable[[_Fields], str]) -> dict[str, list[_Fields]]:
    groups: dict[str, list[_Fields]] = {}
    for design in designs:
        groups.setdefault(key(design), []).append(design)
    return groups


def _by_size(title: str, unit: str, field: str, groups: Mapping[str, Sequence[_Fields]]) -> Chart:
    stride = -(-len(groups) // _MOST_LINES)
    lines = {name: [(each["battery_kwh"], each[field]) for each in own] for name, own in list(groups.items())[::stride]}
    return Chart(title, "line", "Battery, kWh", unit, lines)


def _ranking(home: _Fields, years: int) -> Table:
    def row(standing: _Fields) -> list[str]:
        quickest = standing["quickest_battery"] or {}
        now, ever = (figure(standing[name], ",.0f") for name in ("bill", "lifetime_cost"))
        size, bill = figure(quickest.get("battery_kwh"), ".4g"), figure(quickest.get("bill"), ",.0f")
        return [standing["tariff"], now, _named(standing["highest_npv"], home), ever, size, bill]

    headings = ["Tariff", "Bill now", "Best buy", f"Cost over {years} years", "Quickest battery kWh", "Its bill"]
    return Table("Tariffs, the cheapest first", headings, list(map(row, home["tariffs"])))


def _section(home: _Fields, options: _Fields, currency: str) -> Section:
    first = home["tariffs"][0]
    lead = (
        first["highest_npv"]
        if first["highest_npv"]["battery_kwh"]
        else first["quickest_battery"] or first["highest_npv"]
    )
    on_tariff = [each for each in home["designs"] if each["tariff"] == first["tariff"]]
    by_strategy = _grouped(on_tariff, lambda each: each["strategy"])
    at_pv = {name: [each for each in own if each["pv_kw"] == lead["pv_kw"]] for name, own in by_strategy.items()}
    by_pv = _grouped(by_strategy[lead["strategy"]], lambda each: f"{figure(each['pv_kw'], 'g')} kW of PV")
    quickest = [
        min(own, key=payback_order) for each in by_strategy.values() if (own := [d for d in each if d["battery_kwh"]])
    ]
    parts: list[Table | Chart] = [
        _ranking(home, options["years"]),
        _by_size(f"Saving on {first['tariff']}", f"{currency} a year", "saving", at_pv),
        _by_size("Net present value", currency, "npv", by_pv if len(by_pv) > 1 else at_pv),
        Table(
            f"The quickest payback of each strategy, on {first['tariff']}",
            ["Strategy", *_HEADINGS],
            [[each["strategy"], *_cells(each)] for each in quickest],
        ),
        Table(
            f"Every size on {first['tariff']}, under {lead['strategy']}",
            _HEADINGS,
            [_cells(each) for each in by_strategy[lead["strategy"]]],
        ),
    ]
    summary = [describe_home(home), *_verdict(home, options["years"])]
    targets = (
        f"{options['self_generation_pct']:g}% self-generation and {options['self_consumption_pct']:g}% self-consumption"
    )
    if smallest := home["smallest_system"]:
        parts.append(
            Table(f"The smallest system for {targets}, on {smallest['tariff']}", _HEADINGS, [_cells(smallest)])
        )
    elif home["gross"] and any(each["pv_kw"] for each in on_tariff):
        summary.append(f"No battery reaches {targets}.")
    if home["type"]:
        summary.insert(1, f"It is Type {home['type']}: {home['night_share']:.0%} of its use is from 18:00 to 06:00.")
        use = [(hour, 100 * share) for hour, share in enumerate(home["load_by_hour"])]
        parts.append(Chart("When the home uses energy", "bar", "Hour of the day", "% of use", {"Load": use}))
    return Section(home["site"], summary, parts)

"""An analysis's results as a report."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

from sunherd_studies.analysis.operation import Peaks
from sunherd_studies.report.parts import Chart, Report, Section, Table, describe_home, figure

_Fields = Mapping[str, Any]
_ERRORS = {
    "cost": "Cost",
    "saving": "Saving",
    "peak_load_kw": "Peak load",
    "peak_import_kw": "Peak import",
    "peak_export_kw": "Peak export",
    "peak_charge_kw": "Peak charge",
    "peak_discharge_kw": "Peak discharge",
    "full_swing_cycles": "EFC1",
    "throughput_cycles": "EFC2",
    "health_loss_pct": "Health",
}
_DESIGNS = {
    "without_battery": "No battery",
    "with_battery": "This battery",
    "best_split": "Best split of the budget",
    "ratio_one": "Ratio 1",
}
_ADVICE = ("More panels would help most.", "A larger battery would help most.")


def analysis_report(results: _Fields) -> Report:
    options = results["options"]
    assumed = (
        f"The battery is simulated: {options['capacity_kwh']:g} kWh and {options['power_kw']:g} kW, in automatic."
        f" Money is a year's, in {results['currency']} on {results['tariff']}. The budget is {options['budget']:,.0f},"
        f" at {options['pv_cost']:,.0f} a kW for all the panels and"
        f" {options['battery_cost'] + options['inverter_cost']:,.0f} a kWh for the battery."
    )
    return Report("How the home uses its solar", assumed, list(map(_section, results["homes"])), results["notes"])


def _section(home: _Fields) -> Section:
    summary, parts, use = [describe_home(home)], [], home["operation"]
    if balance := home["balance"]:
        advice = _ADVICE[balance["type"] > 2]
        summary.append(f"Solar is {balance['ratio']:.2f} of use, which makes it Type {balance['type']}. {advice}")
        parts += _balance(balance)
    summary.append(f"The battery saves {use['saving']:z,.0f} a year, and works {use['utilisation']:.0%} of the time.")
    parts += _operation(use)
    steps = {name: [f"{row['step_minutes']:g} min" for row in rows] for name, rows in home["resolution"].items()}
    parts.append(_errors("Error at coarser resolutions, against the finest", home["resolution"], steps))
    lines = {
        f"{_ERRORS[measure]}, {name}": [(row["step_minutes"], 100 * (row["errors"][measure] or 0)) for row in rows]
        for name, rows in home["resolution"].items()
        for measure in ("cost", "saving")
    }
    parts.append(Chart("Error by resolution", "line", "Step, minutes", "Error, %", lines))
    if fits := home["efficiency"]:
        labels = {
            name: [
                f"{row['efficiency']} ({row['charge_efficiency']:.3f}, {row['discharge_efficiency']:.3f})"
                for row in rows
            ]
            for name, rows in fits.items()
        }
        parts.append(_errors("Error of each efficiency, against the dual fit", fits, labels))
    return Section(home["site"], summary, parts)


def _balance(balance: _Fields) -> list[Table | Chart]:
    forms = {"pv_kw": ".2f", "pv_factor": ".2f", "battery_kwh": ".1f", "cost": ",.0f"}
    forms |= {"self_consumption": ".1%", "self_sufficiency": ".1%", "ratio": ".2f"}
    rows = [
        [label, *(figure(balance[key][name], form) for name, form in forms.items())]
        for key, label in _DESIGNS.items()
        if balance[key]
    ]
    headings = ["Design", "PV kW", "PV factor", "Battery kWh", "Cost", "Self-consumption", "Self-sufficiency", "Ratio"]
    parts: list[Table | Chart] = [Table("Self-consumption and self-sufficiency", headings, rows)]
    for title, key, across, unit in (
        ("By the size of the battery", "by_capacity", "battery_kwh", "Battery, kWh"),
        ("By the split of the budget", "budget_line", "pv_kw", "PV, kW, with the rest spent on the battery"),
    ):
        lines = {
            name.replace("_", "-").capitalize(): [
                (each[across], 100 * each[name]) for each in balance[key] if each[name] is not None
            ]
            for name in ("self_consumption", "self_sufficiency")
        }
        parts += [Chart(title, "line", unit, "%", lines)] * bool(balance[key])
    return parts


def _bars(histogram: _Fields) -> list[tuple[float, float]]:
    return [
        (round((low + high) / 2, 2), 100 * share)
        for (low, high), share in zip(pairwise(histogram["edges"]), histogram["shares"], strict=True)
    ]


def _operation(use: _Fields) -> list[Table | Chart]:
    rows = [["Utilisation", f"{use['utilisation']:.1%}"], ["Time with no grid flow", f"{use['grid_idle_share']:.1%}"]]
    for name in ("charge", "discharge"):
        rows.append([f"Time in {name}", f"{use[name]['share_of_time']:.1%}"])
        rows.append([f"Mean {name}, kW", figure(use[name]["mean_kw"], ".2f")])
    rows += [
        ["Cycles a year, from full swings (EFC1)", f"{use['full_swing_cycles']:.1f}"],
        ["Cycles a year, from throughput (EFC2)", f"{use['throughput_cycles']:.1f}"],
        ["Loss of health in the first year", f"{use['health_loss_pct']:.1f}%"],
        ["  of which from age alone", f"{use['calendar_loss_pct']:.1f}%"],
    ]
    peaks = [name.removesuffix("_kw").capitalize() for name in Peaks._fields]
    months = sorted((int(month), 100 * share) for month, share in use["utilisation_by_month"].items())
    powers = {
        kind: {name.capitalize(): _bars(use[name][kind]) for name in ("charge", "discharge")}
        for kind in ("time", "energy")
    }
    return [
        Table("Peaks", ["", *peaks], [["kW", *(f"{use[f'peak_{name}']:.2f}" for name in Peaks._fields)]]),
        Table("The battery's use", ["Measure", "Value"], rows),
        Chart("Time at each power", "bar", "kW", "% of time", powers["time"]),
        Chart("Energy at each power", "bar", "kW", "% of energy", powers["energy"]),
        Chart(
            "Time at each state of charge", "bar", "% charged", "% of time", {"Charge": _bars(use["state_of_charge"])}
        ),
        Chart("Swings of charge", "bar", "% of capacity", "% of swings", {"Swings": _bars(use["swings"])}),
        Chart("Utilisation by month", "bar", "Month", "% of time", {"Utilisation": months}),
    ]


def _errors(title: str, by_controller: Mapping[str, Sequence[_Fields]], labels: Mapping[str, Sequence[str]]) -> Table:
    rows = [
        [
            f"{name}, {label}",
            *(f"{row['values'][money]:z,.0f}" for money in ("cost", "saving")),
            *(figure(row["errors"][measure], "+z.1%") for measure in _ERRORS),
        ]
        for name, own in by_controller.items()
        for label, row in zip(labels[name], own, strict=True)
    ]
    return Table(title, ["Controller", "Bill", "Saves", *_ERRORS.values()], rows)

"""`sunherd battery`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from sunherd.commands.options import AsJson, Timezone, warn

if TYPE_CHECKING:
    from sunherd_ingestion.battery.fit import BatteryFit

_CAPACITY_TOLERANCE = 0.1


def battery(
    log: Annotated[Path, typer.Argument(help="CSV with start,battery_kw and soc_kwh, soc_pct or soc_fraction")],
    capacity_kwh: Annotated[float, typer.Option(min=0.01, max=1e6, help="As stated on the battery")],
    timezone: Timezone = None,
    date_order: Literal["day-first", "month-first"] | None = None,
    as_json: AsJson = False,
) -> None:
    """Fit a battery's efficiency, limits and fade from its log."""
    from sunherd_core.site import Place
    from sunherd_ingestion.battery.fit import fit_battery, weeks_of
    from sunherd_ingestion.files.battery import read_battery_log

    record = read_battery_log(log, capacity_kwh, Place.parse({"timezone": timezone}).timezone, date_order)
    fit = fit_battery(record, capacity_kwh, weeks_of(record, capacity_kwh))
    if fit.efficiency and abs(fit.efficiency.capacity_kwh / capacity_kwh - 1) > _CAPACITY_TOLERANCE:
        seen = f"the log shows {fit.efficiency.capacity_kwh:.1f} kWh rather than {capacity_kwh:g}"
        warn([f"{seen}, which skews every efficiency but the round trip"])
    if as_json:
        print(fit.model_dump_json())
    else:
        _print_fit(fit)


def _print_fit(fit: "BatteryFit") -> None:
    from sunherd.terminal import print_table
    from sunherd_studies.report.parts import figure

    rows = []
    if efficiency := fit.efficiency:
        rows += [
            ["Single efficiency", f"{efficiency.single:.3f}"],
            ["Charge efficiency", f"{efficiency.charge:.3f}"],
            ["Discharge efficiency", f"{efficiency.discharge:.3f}"],
            ["Round trip, with standby", f"{efficiency.round_trip:.3f}"],
            ["Capacity, kWh", f"{efficiency.capacity_kwh:.2f}"],
            ["R squared", f"{efficiency.r_squared:.3f}"],
            ["Cycles", f"{efficiency.cycles:.0f}"],
        ]
    rows += [
        ["Charge limit, kW", figure(fit.reached.charge_kw, ".2f")],
        ["Discharge limit, kW", figure(fit.reached.discharge_kw, ".2f")],
    ]
    for name, fade in (("Capacity", fit.capacity_fade), ("Power", fit.power_fade)):
        rows.append(
            [f"{name} fade, % a year", f"{fade.pct_per_year:z.1f} +/- {fade.standard_error:.1f}" if fade else "-"]
        )
    print_table(f"Not credible: {fit.doubt}" if fit.doubt else "A credible fit", ["Measure", "Value"], rows)
    if tracking := fit.tracking:
        print_table(
            f"The regression's error in points of charge, after {tracking.training_days:.0f} days' training",
            ["From", "MAE", "RMSE", "Median", "MSE", "R squared"],
            (
                [name, *(figure(value, ".2f") for _, value in errors)]
                for name, errors in (("The reported charge", tracking.one_step), ("Its own", tracking.free_running))
            ),
        )

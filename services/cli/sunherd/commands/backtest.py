"""`sunherd backtest`."""

import json
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Literal

import typer

from sunherd.commands.options import (
    AsJson,
    Degrees,
    HistoryFile,
    Holidays,
    SitesFile,
    Timezone,
    WeatherFile,
    listed,
    warn,
)
from sunherd_core.errors import InputError

_EQUIPMENT = "Battery and grid"
_Number = Annotated[float, typer.Option(rich_help_panel=_EQUIPMENT)]
_Limit = Annotated[float | None, typer.Option(rich_help_panel=_EQUIPMENT)]
_Permission = Annotated[bool, typer.Option(rich_help_panel=_EQUIPMENT)]


def backtest(
    history: HistoryFile,
    tariff: Annotated[list[str], typer.Option(help="Built-in names or files, with commas between")],
    strategy: Annotated[list[str] | None, typer.Option(help="Names, with commas between", show_default="all")] = None,
    sites: SitesFile = None,
    weather: WeatherFile = None,
    trace: Annotated[Path | None, typer.Option(help="Write what the battery did in every interval")] = None,
    as_json: AsJson = False,
    prices: Annotated[
        list[str] | None, typer.Option(metavar="SERIES=FILE", help="Market prices; a file or a folder")
    ] = None,
    price_knowledge: Annotated[Literal["past", "day-ahead"], typer.Option(help="The prices that a plan sees")] = "past",
    forecaster: Literal["pooled", "per-site"] = "pooled",
    refit_hours: Annotated[int, typer.Option(min=1, max=100_000, help="How often the forecaster is refitted")] = 720,
    jobs: Annotated[int | None, typer.Option(min=1, help="Processes", show_default="one for each core")] = None,
    timezone: Timezone = None,
    holidays: Holidays = None,
    latitude: Degrees = None,
    longitude: Degrees = None,
    capacity_kwh: _Number = 6.5,
    max_charge_kw: _Number = 4.6,
    max_discharge_kw: _Number = 4.6,
    charge_efficiency: _Number = 0.92,
    discharge_efficiency: Annotated[float, typer.Option(show_default="1/1.08", rich_help_panel=_EQUIPMENT)] = 1 / 1.08,
    min_soc_kwh: _Number = 0,
    wear_cost: _Number = 0,
    inverter_limit_kw: _Limit = None,
    import_limit_kw: _Limit = None,
    export_limit_kw: _Limit = None,
    grid_charging: _Permission = True,
    battery_export: _Permission = True,
) -> None:
    """Replay a history through the forecaster, planner and battery, and compare the bills."""
    given = locals()
    from sunherd.homes import read_homes
    from sunherd.studies import prepare_backtest
    from sunherd.terminal import print_backtest, progress_bars
    from sunherd_core.csv_output import replacing
    from sunherd_core.equipment import Battery, Grid
    from sunherd_core.site import Place
    from sunherd_studies.backtest.run import run_backtest
    from sunherd_studies.backtest.trace import TraceWriter

    place = Place.parse({name: given[name] for name in Place.model_fields})
    study = prepare_backtest(
        read_homes(history, sites, weather, place),
        [source for value in tariff for source in ([value] if Path(value[:255]).is_file() else listed([value]))],
        listed(strategy),
        [_price_file(value) for value in prices or ()],
        battery=Battery.parse({name: given[name] for name in Battery.model_fields}),
        grid=Grid.parse({name: given[name.removeprefix("allow_")] for name in Grid.model_fields}),
        forecaster=forecaster,
        refit_hours=refit_hours,
        price_knowledge=price_knowledge,
    )
    with ExitStack() as stack:
        writer = TraceWriter(stack.enter_context(replacing(trace, inputs=(history, sites, weather)))) if trace else None
        results = run_backtest(study, writer, stack.enter_context(progress_bars()), jobs)
    warn(results.notes)
    if as_json:
        print(json.dumps(results.as_json()))
    else:
        print_backtest(results)


def _price_file(option: str) -> tuple[str, Path]:
    series, _, file = option.partition("=")
    if not (series and file):
        raise InputError(f"--prices is {option!r}; write it as SERIES=FILE, with the series that the tariff names")
    return series, Path(file)

"""`sunherd backtest`."""

import json
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Literal

import typer

from sunherd.commands.options import (
    READING,
    AsJson,
    Degrees,
    HistoryFile,
    Holidays,
    Jobs,
    Prices,
    SitesFile,
    Tariffs,
    Timezone,
    WeatherFile,
    listed,
    price_files,
    tariff_sources,
    warn,
)
from sunherd.commands.specs import with_options
from sunherd_ingestion.meters.hints import Hints

_EQUIPMENT = "Battery and grid"
_Number = Annotated[float, typer.Option(rich_help_panel=_EQUIPMENT)]
_Limit = Annotated[float | None, typer.Option(rich_help_panel=_EQUIPMENT)]
_Permission = Annotated[bool, typer.Option(rich_help_panel=_EQUIPMENT)]


@with_options(hints=READING)
def backtest(
    history: HistoryFile,
    hints: Hints,
    tariff: Tariffs,
    strategy: Annotated[list[str] | None, typer.Option(help="Names, with commas between", show_default="all")] = None,
    sites: SitesFile = None,
    weather: WeatherFile = None,
    trace: Annotated[Path | None, typer.Option(help="Write what the battery did in every interval")] = None,
    as_json: AsJson = False,
    prices: Prices = None,
    price_knowledge: Annotated[Literal["past", "day-ahead"], typer.Option(help="The prices that a plan sees")] = "past",
    forecaster: Literal["pooled", "per-site"] = "pooled",
    refit_hours: Annotated[int, typer.Option(min=1, max=100_000, help="How often the forecaster is refitted")] = 720,
    learning_steps: Annotated[int, typer.Option(min=1, max=10**8, help="For dqn, a2c and ppo")] = 50_000,
    jobs: Jobs = None,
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
    from sunherd.terminal import print_table, progress_bars
    from sunherd_core.csv_output import replacing
    from sunherd_core.equipment import Battery, Grid
    from sunherd_core.site import Place
    from sunherd_studies.backtest.presentation import backtest_tables
    from sunherd_studies.backtest.run import run_backtest
    from sunherd_studies.backtest.trace import TraceWriter

    place = Place.parse({name: given[name] for name in Place.model_fields})
    study = prepare_backtest(
        read_homes(history, sites, weather, place, hints),
        tariff_sources(tariff),
        listed(strategy),
        price_files(prices),
        battery=Battery.parse({name: given[name] for name in Battery.model_fields}),
        grid=Grid.parse({name: given[name.removeprefix("allow_")] for name in Grid.model_fields}),
        forecaster=forecaster,
        refit_hours=refit_hours,
        learning_steps=learning_steps,
        price_knowledge=price_knowledge,
    )
    with ExitStack() as stack:
        writer = TraceWriter(stack.enter_context(replacing(trace, inputs=(history, sites, weather)))) if trace else None
        results = run_backtest(study, writer, stack.enter_context(progress_bars()), jobs)
    warn(results.notes)
    if as_json:
        print(json.dumps(results.as_json()))
    else:
        for table in backtest_tables(results):
            print_table(*table)

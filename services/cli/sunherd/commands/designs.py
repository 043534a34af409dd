"""`sunherd size` and `sunherd analyse`."""

import json
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Any

import typer

from sunherd.commands.options import (
    READING,
    AsJson,
    HistoryFile,
    Holidays,
    Jobs,
    Prices,
    SitesFile,
    Tariffs,
    Timezone,
    price_files,
    tariff_sources,
    warn,
)
from sunherd.commands.specs import with_options
from sunherd_ingestion.meters.hints import Hints
from sunherd_studies.options import Analysis, Sizing
from sunherd_studies.report.parts import Report

_Weather = Annotated[Path | None, typer.Option(help="With ghi_w_m2 and temperature_c, for a home without panels")]
_ReportFile = Annotated[Path | None, typer.Option("--report", "--html", help="Write an HTML report with charts")]


@with_options(sizing="Sizes, equipment and money", hints=READING)
def size(
    history: HistoryFile,
    tariff: Tariffs,
    sizing: Sizing,
    hints: Hints,
    sites: SitesFile = None,
    weather: _Weather = None,
    prices: Prices = None,
    report: _ReportFile = None,
    as_json: AsJson = False,
    jobs: Jobs = None,
    timezone: Timezone = None,
    holidays: Holidays = None,
) -> None:
    """Find the battery, the panels and the tariff that pay best."""
    from sunherd.homes import read_homes
    from sunherd.studies import size_homes
    from sunherd_core.site import Place
    from sunherd_studies.sizing.presentation import sizing_report
    from sunherd_studies.workers import usable_cores

    homes = read_homes(history, sites, weather, Place.parse({"timezone": timezone, "holidays": holidays}), hints)
    sources = tariff_sources(tariff)
    _present(
        lambda progress: size_homes(homes, sources, price_files(prices), sizing, jobs or usable_cores(), progress),
        sizing_report,
        report,
        as_json,
        [history, sites, weather],
    )


@with_options(analysis="Equipment and money", hints=READING)
def analyse(
    history: HistoryFile,
    analysis: Analysis,
    hints: Hints,
    tariff: Annotated[
        str | None, typer.Option(help="A built-in name or a file", show_default="Tang's time of use")
    ] = None,
    battery_log: Annotated[Path | None, typer.Option(help="As for `sunherd battery`, to fit the efficiency")] = None,
    sites: SitesFile = None,
    weather: _Weather = None,
    prices: Prices = None,
    report: _ReportFile = None,
    as_json: AsJson = False,
    timezone: Timezone = None,
    holidays: Holidays = None,
) -> None:
    """Measure self-consumption, a battery's use and wear, and the error of coarse data."""
    from sunherd.homes import read_homes
    from sunherd.studies import analyse_homes
    from sunherd_core.site import Place
    from sunherd_studies.analysis.presentation import analysis_report

    place = Place.parse({"timezone": timezone, "holidays": holidays})
    homes = read_homes(history, sites, weather, place, hints, finest=True)
    _present(
        lambda progress: analyse_homes(homes, tariff, price_files(prices), analysis, battery_log, progress),
        analysis_report,
        report,
        as_json,
        [history, sites, weather, battery_log],
    )


def _present(
    study: Callable[[Any], dict[str, Any]],
    describe: Callable[[dict[str, Any]], Report],
    report: Path | None,
    as_json: bool,
    inputs: Sequence[Path | None],
) -> None:
    from sunherd.terminal import print_report, progress_bars
    from sunherd_core.csv_output import replacing
    from sunherd_studies.report.page import as_html

    with ExitStack() as stack:
        page = stack.enter_context(replacing(report, inputs)) if report else None  # First, to fail before the work.
        results = study(stack.enter_context(progress_bars()))
        if page:
            page.write(as_html(describe(results)))
    warn(results["notes"])
    if as_json:
        print(json.dumps(results))
    else:
        print_report(describe(results))

"""The public Python API: the file commands as functions."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

import pandas as pd

from sunherd.homes import read_homes
from sunherd.studies import PriceFiles, analyse_homes, prepare_backtest, size_homes
from sunherd_core.csv_output import replacing
from sunherd_core.equipment import PAPER_BATTERY, Battery, Grid
from sunherd_core.errors import InputError
from sunherd_core.site import ForecasterName, Place
from sunherd_ingestion.meters.hints import Hints
from sunherd_ingestion.meters.output import columns_of, describe_gaps, rows_of
from sunherd_ingestion.meters.recognition import Homes
from sunherd_optimiser import request as planning
from sunherd_studies.analysis.presentation import analysis_report
from sunherd_studies.backtest.case import PriceKnowledge
from sunherd_studies.backtest.run import run_backtest
from sunherd_studies.forecasting import COLUMNS, forecast_between
from sunherd_studies.options import Analysis, Sizing
from sunherd_studies.report.page import as_html
from sunherd_studies.report.parts import Report
from sunherd_studies.sizing.presentation import sizing_report

__all__ = ["Battery", "Grid", "InputError", "analyse", "backtest", "convert", "forecast", "plan", "size"]

_File = str | Path


def plan(request: Mapping[str, Any]) -> dict[str, Any]:
    """The cheapest plan for one request. Request and reply are those of `sunherd plan`."""
    return planning.plan(planning.PlanRequest.parse(request)).model_dump()


def backtest(
    history: _File,
    tariffs: Sequence[_File],
    strategies: Sequence[str] = ("automatic", "default", "perfect"),
    *,
    sites: _File | None = None,
    weather: _File | None = None,
    timezone: str | None = None,
    holidays: str | None = None,
    battery: Battery = PAPER_BATTERY,
    grid: Grid | None = None,
    prices: Mapping[str, _File] | None = None,
    price_knowledge: PriceKnowledge = "past",
    jobs: int = 1,
    **reading: Any,
) -> dict[str, Any]:
    """What `sunherd backtest --json` prints. With `jobs` above 1, call it under `if __name__ == "__main__"`."""
    homes = _read(history, sites, weather, timezone, holidays, reading)
    study = prepare_backtest(
        homes,
        _several(tariffs),
        [strategies] if isinstance(strategies, str) else strategies,
        _price_files(prices),
        battery=battery,
        grid=grid or Grid(),
        price_knowledge=price_knowledge,
    )
    return run_backtest(study, jobs=jobs).as_json()


def forecast(
    history: _File,
    start: datetime | str,
    end: datetime | str,
    quantiles: Sequence[float] = (0.4, 0.5, 0.6),
    *,
    sites: _File | None = None,
    weather: _File | None = None,
    timezone: str | None = None,
    holidays: str | None = None,
    forecaster: ForecasterName = "pooled",
    **reading: Any,
) -> pd.DataFrame:
    """The rows that `sunherd forecast` writes."""
    homes = _read(history, sites, weather, timezone, holidays, reading)
    forecasts, notes = forecast_between(homes.histories, str(start), str(end), quantiles, forecaster)
    _warn(homes.notes + notes)
    frame = pd.DataFrame([row for each in forecasts for row in each.rows()], columns=COLUMNS)
    return frame.assign(start=pd.to_datetime(frame["start"], utc=True))


def convert(file: _File, *, sites: _File | None = None, timezone: str | None = None, **reading: Any) -> pd.DataFrame:
    """The rows that `sunherd convert` writes. `reading` takes its other options, such as `unit="Wh"`."""
    homes = _read(file, sites, None, timezone, None, reading, finest=True)
    _warn(homes.notes + describe_gaps(homes.histories))
    columns = columns_of(homes.histories)
    rows = [(each.site, start, *energies) for each in homes.histories for start, energies in rows_of(each, columns)]
    frame = pd.DataFrame(rows, columns=columns)
    return frame.assign(start=pd.to_datetime(frame["start"], utc=True))


def size(
    history: _File,
    tariffs: Sequence[_File],
    *,
    sites: _File | None = None,
    weather: _File | None = None,
    timezone: str | None = None,
    holidays: str | None = None,
    prices: Mapping[str, _File] | None = None,
    report: _File | None = None,
    jobs: int = 1,
    **options: Any,
) -> dict[str, Any]:
    """What `sunherd size --json` prints. `options` are the command's, such as `battery_kwh=[5, 10]`."""
    reading = {name: options.pop(name) for name in Hints.model_fields if name in options}
    sizing, homes = Sizing.parse(options), _read(history, sites, weather, timezone, holidays, reading)
    results = size_homes(homes, _several(tariffs), _price_files(prices), sizing, jobs)
    _write(report, lambda: sizing_report(results), history)
    return results


def analyse(
    history: _File,
    tariff: _File | None = None,
    *,
    battery_log: _File | None = None,
    sites: _File | None = None,
    weather: _File | None = None,
    timezone: str | None = None,
    holidays: str | None = None,
    prices: Mapping[str, _File] | None = None,
    report: _File | None = None,
    **options: Any,
) -> dict[str, Any]:
    """What `sunherd analyse --json` prints. `options` are the command's, such as `capacity_kwh=10`."""
    reading = {name: options.pop(name) for name in Hints.model_fields if name in options}
    analysis, homes = Analysis.parse(options), _read(history, sites, weather, timezone, holidays, reading, finest=True)
    results = analyse_homes(homes, tariff, _price_files(prices), analysis, _path(battery_log))
    _write(report, lambda: analysis_report(results), history)
    return results


def _read(
    history: _File,
    sites: _File | None,
    weather: _File | None,
    timezone: str | None,
    holidays: str | None,
    reading: Mapping[str, Any],
    finest: bool = False,
) -> Homes:
    place = Place.parse({"timezone": timezone, "holidays": holidays})
    return read_homes(Path(history), _path(sites), _path(weather), place, Hints.parse(reading), finest)


def _write(path: _File | None, report: Callable[[], Report], history: _File) -> None:
    if path is not None:
        with replacing(Path(path), [Path(history)]) as page:
            page.write(as_html(report()))


def _warn(notes: Sequence[str]) -> None:
    for note in notes:
        warnings.warn(note, stacklevel=3)


def _several(tariffs: _File | Sequence[_File]) -> Sequence[_File]:
    return [tariffs] if isinstance(tariffs, str | Path) else tariffs


def _price_files(prices: Mapping[str, _File] | None) -> PriceFiles:
    return [(name, Path(file)) for name, file in (prices or {}).items()]


def _path(file: _File | None) -> Path | None:
    return None if file is None else Path(file)

"""The public Python API: the three file commands as functions."""

import warnings
from collections.abc import Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

import pandas as pd

from sunherd.homes import read_homes
from sunherd.studies import prepare_backtest
from sunherd_core.equipment import PAPER_BATTERY, Battery, Grid
from sunherd_core.errors import InputError
from sunherd_core.site import ForecasterName, Place
from sunherd_optimiser import request as planning
from sunherd_studies.backtest.case import PriceKnowledge
from sunherd_studies.backtest.run import run_backtest
from sunherd_studies.forecasting import COLUMNS, forecast_between

__all__ = ["Battery", "Grid", "InputError", "backtest", "forecast", "plan"]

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
) -> dict[str, Any]:
    """What `sunherd backtest --json` prints. With `jobs` above 1, call it under `if __name__ == "__main__"`."""
    homes = read_homes(
        Path(history), _path(sites), _path(weather), Place.parse({"timezone": timezone, "holidays": holidays})
    )
    study = prepare_backtest(
        homes,
        [tariffs] if isinstance(tariffs, str | Path) else tariffs,
        [strategies] if isinstance(strategies, str) else strategies,
        [(name, Path(file)) for name, file in (prices or {}).items()],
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
) -> pd.DataFrame:
    """The rows that `sunherd forecast` writes."""
    homes = read_homes(
        Path(history), _path(sites), _path(weather), Place.parse({"timezone": timezone, "holidays": holidays})
    )
    forecasts, notes = forecast_between(homes.histories, str(start), str(end), quantiles, forecaster)
    for note in homes.notes + notes:
        warnings.warn(note, stacklevel=2)
    frame = pd.DataFrame([row for each in forecasts for row in each.rows()], columns=COLUMNS)
    return frame.assign(start=pd.to_datetime(frame["start"], utc=True))


def _path(file: _File | None) -> Path | None:
    return None if file is None else Path(file)

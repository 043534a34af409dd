"""`sunherd forecast`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from sunherd.commands.options import (
    READING,
    Degrees,
    HistoryFile,
    Holidays,
    SitesFile,
    Timezone,
    WeatherFile,
    listed,
    warn,
)
from sunherd.commands.specs import with_options
from sunherd_core.errors import InputError
from sunherd_ingestion.meters.hints import Hints


@with_options(hints=READING)
def forecast(
    history: HistoryFile,
    hints: Hints,
    start: Annotated[str, typer.Option("--from", help="ISO 8601. Only the history before this is used")],
    end: Annotated[str, typer.Option("--to", help="ISO 8601. The last interval is the one that starts before this")],
    output: Annotated[Path, typer.Option(help="CSV with site,start,quantity,quantile,kwh")],
    quantiles: str = "0.4,0.5,0.6",
    weather: WeatherFile = None,
    sites: SitesFile = None,
    forecaster: Literal["pooled", "per-site"] = "pooled",
    timezone: Timezone = None,
    holidays: Holidays = None,
    latitude: Degrees = None,
    longitude: Degrees = None,
) -> None:
    """Forecast each home's load and solar as quantiles."""
    from sunherd.homes import read_homes
    from sunherd_core.csv_output import replacing
    from sunherd_core.site import Place
    from sunherd_studies.forecasting import forecast_between, write_forecasts

    try:
        levels = [float(level) for level in listed([quantiles])]
    except ValueError:
        raise InputError(f"--quantiles is {quantiles!r}; give numbers such as 0.1,0.5,0.9") from None
    place = Place.parse({"timezone": timezone, "holidays": holidays, "latitude": latitude, "longitude": longitude})
    homes = read_homes(history, sites, weather, place, hints)
    with replacing(output, inputs=(history, sites, weather)) as file:
        forecasts, notes = forecast_between(homes.histories, start, end, levels, forecaster)
        warn(homes.notes + notes)
        write_forecasts(forecasts, file)

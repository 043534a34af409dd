"""Reads GRIB2 with cfgrib and xarray, believing nothing that it has not checked."""

import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from sunherd_core.arrays import Floats, Ints
from sunherd_core.timeline import HOUR, to_iso
from sunherd_forecast.gfs.fields import FIELDS, Field, WeatherError, fields_at, window_start
from sunherd_forecast.gfs.grid import coordinates

if TYPE_CHECKING:
    import xarray as xr


def read_step(path: Path, run: int, hour: int, cells: Ints) -> Floats:
    """One forecast hour, by cell and field."""
    values = np.full((len(cells), len(FIELDS)), np.nan, dtype=np.float32)
    with tempfile.TemporaryDirectory() as folder:  # For cfgrib's index, so that the file is scanned only once.
        for field in fields_at(hour):
            values[:, FIELDS.index(field)] = read_field(path, field, run, hour, cells, f"{folder}/{{short_hash}}")
    return values


def read_field(path: Path, field: Field, run: int, hour: int, cells: Ints, index: str = "") -> Floats:
    from eccodes import CodesInternalError  # See `libraries`.

    try:
        with _open(path, field, index) as dataset:
            if len(dataset.data_vars) != 1:
                raise WeatherError(f"holds {len(dataset.data_vars)} {field.variable} fields, not one")
            [grid] = dataset.data_vars.values()
            _check_time(grid, field, run, hour)
            values = _at_cells(grid, cells) * field.scale + field.offset
    except (EOFError, OSError, ValueError, KeyError, CodesInternalError) as error:
        raise WeatherError(f"is not whole GRIB2 ({type(error).__name__}: {str(error)[:100]})") from None
    if not ((values >= field.possible[0]) & (values <= field.possible[1])).all():
        raise WeatherError(f"{field.variable} has missing or impossible values")
    return values


def _open(path: Path, field: Field, index: str) -> "xr.Dataset":
    """One field at a time: cfgrib silently drops those whose levels clash."""
    import xarray as xr

    keys: dict[str, Any] = {
        "discipline": 0,
        "parameterCategory": field.category,
        "parameterNumber": list(field.numbers),
        "typeOfFirstFixedSurface:int": list(field.surfaces),
        "stepType": "avg" if field.is_mean else "instant",
        "level": field.height,
    }
    options = {
        "filter_by_keys": keys,
        "indexpath": index,
        "errors": "raise",
        "read_keys": ["startStep"],
        "squeeze": False,
    }
    return xr.open_dataset(
        path, engine="cfgrib", backend_kwargs=options, decode_timedelta=True, create_default_indexes=False
    )


def _check_time(grid: "xr.DataArray", field: Field, run: int, hour: int) -> None:
    runs = grid.time.values.astype("datetime64[s]").astype(np.int64).tolist()
    hours = (grid.step.values / np.timedelta64(HOUR, "s")).tolist()
    if (runs, hours) != ([run], [hour]):
        raise WeatherError(f"{field.variable} is hour {hours[-1]:g} of {to_iso(runs[-1])}, not {hour} of {to_iso(run)}")
    if field.is_mean and (start := int(grid.attrs["GRIB_startStep"])) != window_start(hour):
        raise WeatherError(f"{field.variable} is a mean since hour {start}, not since {window_start(hour)}")


def _at_cells(grid: "xr.DataArray", cells: Ints) -> Floats:
    """By exact coordinates, so that neither the order of latitudes nor the range of longitudes matters."""
    indices = []
    for axis, wanted in zip(("latitude", "longitude"), coordinates(cells), strict=True):
        position = {
            round(value % 360 * 1000) % 360_000: index for index, value in enumerate(grid[axis].values.tolist())
        }
        try:
            indices.append([position[round(value % 360 * 1000)] for value in wanted.tolist()])
        except KeyError:
            cause = "check the area that it covers, and SUNHERD_WEATHER_GRID_DEGREES"
            raise WeatherError(f"its grid lacks a {axis} that the fleet needs; {cause}") from None
    return grid.transpose(..., "latitude", "longitude").values.reshape(grid.latitude.size, -1)[tuple(indices)]

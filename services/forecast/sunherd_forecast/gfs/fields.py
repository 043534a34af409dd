"""The fields that forecasts use. They go by their GRIB numbers, as ecCodes renames them between versions."""

from typing import NamedTuple

import numpy as np

from sunherd_core.arrays import Floats
from sunherd_forecast.weather_features import CLOUD, GHI, HUMIDITY, PRESSURE, TEMPERATURE, WIND_U, WIND_V


class Field(NamedTuple):
    column: str
    variable: str
    level: str
    """`variable` and `level` are as NOAA's inventories write them."""
    category: int
    numbers: tuple[int, ...]
    surfaces: tuple[int, ...]
    height: int
    possible: tuple[float, float]
    scale: float = 1.0
    offset: float = 0.0

    @property
    def is_mean(self) -> bool:
        """Sunshine is a mean since the start of a six-hour window, and so does not exist at hour 0."""
        return self.column == GHI


FIELDS = (
    Field(GHI, "DSWRF", "surface", 4, (192, 7), (1,), 0, (-30, 1500)),
    Field(TEMPERATURE, "TMP", "2 m above ground", 0, (0,), (103,), 2, (-95, 65), offset=-273.15),
    Field(HUMIDITY, "RH", "2 m above ground", 1, (1,), (103,), 2, (-1, 105)),
    Field(PRESSURE, "PRES", "surface", 3, (0,), (1,), 0, (300, 1100), scale=0.01),
    Field(WIND_U, "UGRD", "10 m above ground", 2, (2,), (103,), 10, (-130, 130)),
    Field(WIND_V, "VGRD", "10 m above ground", 2, (3,), (103,), 10, (-130, 130)),
    Field(CLOUD, "TCDC", "entire atmosphere", 6, (1,), (10, 200), 0, (-1, 101)),
)
WINDOW_HOURS = 6


class WeatherError(Exception):
    """The source failed, or sent something other than what was asked for."""


class NotPublishedError(WeatherError):
    """The file does not exist, or not yet."""


def fields_at(hour: int) -> list[Field]:
    return [field for field in FIELDS if hour or not field.is_mean]


def window_start(hour: int) -> int:
    return (hour - 1) // WINDOW_HOURS * WINDOW_HOURS


def deaverage(window_means: Floats) -> Floats:
    """From the values at forecast hours 0, 1, 2... to the mean in each hour between them, along the first axis."""
    span = np.arange(len(window_means) - 1) % WINDOW_HOURS + 1
    span = span.reshape(-1, *[1] * (window_means.ndim - 1))
    before = np.where(span > 1, window_means[:-1], 0)
    return np.maximum(span * window_means[1:] - (span - 1) * before, 0)  # Rounding makes some nights negative.


def hourly_means(steps: Floats) -> Floats:
    """`steps` is by forecast hour, cell and field. A missing step leaves NaN in the hours that depend on it."""
    means = (steps[1:] + steps[:-1]) / 2
    for index, field in enumerate(FIELDS):
        if field.is_mean:
            means[..., index] = deaverage(steps[..., index])
    return means

"""Where the sun is, and what a cloudless sky would give."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sunherd_core.arrays import Floats, Ints, Mask
from sunherd_core.timeline import DAY, Timeline

# Places are approximate and panels catch twilight, so night begins well below the horizon.
_NIGHT_SINE = np.sin(np.radians(-8))
_ROOF_TILT = 22
_DIFFUSE_SHARE = 0.25


class Sun(NamedTuple):
    elevation_sine: Floats
    clear_sky_w_m2: Floats
    on_roof_w_m2: Floats
    """Clear sky on an ordinary roof that faces the equator. Only its change from day to day is relied on."""
    night: Mask


def day_of_year(instants: Ints) -> Floats:
    return (instants / DAY) % 365.2422 + 1


@lru_cache(maxsize=16)
def sun_over(location: tuple[float, float] | None, timeline: Timeline) -> Sun:
    if location is None:
        unknown = np.full(timeline.count, np.nan)
        return Sun(unknown, unknown, unknown, np.zeros(timeline.count, dtype=bool))
    from pvlib import solarposition  # See `libraries`.

    latitude, longitude = location
    instants = timeline.start + timeline.step // 2 * np.arange(2 * timeline.count + 1)
    day = day_of_year(instants)
    hour_angle = instants % DAY / 240 - 180 + longitude + solarposition.equation_of_time_pvcdrom(day) / 4
    declination = solarposition.declination_cooper69(day)
    # A roof that tilts to the equator lies parallel to the ground of a lower latitude.
    latitudes = np.radians([[latitude], [latitude - np.clip(latitude, -_ROOF_TILT, _ROOF_TILT)]])
    sine, incidence = np.cos(solarposition.solar_zenith_analytical(latitudes, np.radians(hour_angle), declination))
    direct = 1098 * np.exp(-0.059 / np.maximum(sine, 1e-3))  # Haurwitz, 1945.
    clear = direct * np.maximum(sine, 0)
    on_roof = (1 - _DIFFUSE_SHARE) * direct * np.maximum(incidence, 0) + _DIFFUSE_SHARE * clear
    night = np.maximum(np.maximum(sine[:-1:2], sine[1::2]), sine[2::2]) < _NIGHT_SINE
    return Sun(sine[1::2], _interval_means(clear), _interval_means(on_roof), night)


def _interval_means(edges_and_middles: Floats) -> Floats:
    return (edges_and_middles[:-1:2] + 4 * edges_and_middles[1::2] + edges_and_middles[2::2]) / 6

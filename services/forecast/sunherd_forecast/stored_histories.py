"""Homes' stored hours and weather, in the form that forecasters take."""

from collections.abc import Sequence

import numpy as np
from sqlalchemy import Connection

from sunherd_core.arrays import Floats
from sunherd_core.history import History
from sunherd_core.quantiles import HORIZON_HOURS
from sunherd_core.settings import Settings
from sunherd_core.storage.fleet import StoredSite
from sunherd_core.storage.series import FLAGS, HOURS, LOAD, PV, Quality, has_flag
from sunherd_core.timeline import DAY, HOUR, Timeline
from sunherd_forecast.gfs.store import weather_at

_WEATHER_AHEAD_HOURS = HORIZON_HOURS + 6


def uncurtailed_power(hours: Floats) -> tuple[Floats, Floats]:
    """Load and PV. A curtailed hour says nothing of the sun, so its PV is a gap."""
    return hours[..., LOAD], np.where(has_flag(hours[..., FLAGS], Quality.CURTAILED), np.nan, hours[..., PV])


def stored_histories(
    connection: Connection, settings: Settings, sites: Sequence[StoredSite], end: int, days: int
) -> list[History]:
    timeline = Timeline(end - days * DAY, HOUR, days * 24)
    load_kw, pv_kw = uncurtailed_power(HOURS.read(connection, [number for number, _ in sites], timeline).astype(float))
    places = [site.location if settings.weather_source != "none" else None for _, site in sites]
    ahead = Timeline(timeline.start, HOUR, timeline.count + _WEATHER_AHEAD_HOURS)
    weather = weather_at(connection, places, settings.weather_grid_degrees, ahead)
    return [
        History(site.id, timeline, load_kw[n], pv_kw[n], site.calendar, site.location, weather[n])
        for n, (_, site) in enumerate(sites)
    ]

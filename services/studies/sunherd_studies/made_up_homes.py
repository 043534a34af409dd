"""Seeded, made-up Australian homes, for the demo and for benchmarks of scale. No figure of skill rests on them."""

import numpy as np
from scipy.signal import lfilter
from scipy.special import expit

from sunherd_core.arrays import Floats
from sunherd_core.calendar import Calendar, weekday
from sunherd_core.history import History
from sunherd_core.timeline import DAY, HOUR, Timeline
from sunherd_forecast.sun import sun_over

START = 1777633200
"""21:00 in Sydney on 1 May 2026. Whole days from then end after the peak, with little paid for and still stored."""
_SPARE_DAYS = 32
_CITIES = (
    ("Australia/Sydney", "AU-NSW", -33.9, 151.0),
    ("Australia/Melbourne", "AU-VIC", -37.8, 145.0),
    ("Australia/Brisbane", "AU-QLD", -27.5, 153.0),
    ("Australia/Adelaide", "AU-SA", -34.9, 138.6),
)


def made_up_homes(count: int, days: int, start: int = START) -> list[History]:
    """Hourly, for a month to learn from and then `days`."""
    timeline = Timeline(start, HOUR, (days + _SPARE_DAYS) * 24)
    clouds = [
        expit(0.8 + 1.5 * _drift(np.random.default_rng([1, city]), timeline.count, 0.95))
        for city in range(len(_CITIES))
    ]
    return [_home(number, timeline, clouds) for number in range(count)]


def _drift(rng: np.random.Generator, count: int, persistence: float) -> Floats:
    """Standard normal values, each like the one before."""
    return lfilter([np.sqrt(1 - persistence**2)], [1, -persistence], rng.standard_normal(count))


def _home(number: int, timeline: Timeline, clouds: list[Floats]) -> History:
    rng, city = np.random.default_rng([2, number]), number % 7 % len(_CITIES)
    zone, holidays, *centre = _CITIES[city]
    latitude, longitude = np.round(centre + rng.uniform(-0.2, 0.2, 2), 2).tolist()
    calendar = Calendar(zone, holidays)
    clock = calendar.local(timeline.starts + HOUR // 2)
    hour, at_home = clock % DAY / HOUR, np.maximum(weekday(clock) >= 5, rng.uniform(0, 0.8))

    def habit(peak_hour: float, width: float) -> Floats:
        return np.exp(-(((hour - peak_hour) / width) ** 2))

    usual_kw = rng.uniform(0.2, 0.45) + rng.uniform(0.3, 1.1) * habit(rng.uniform(6.5, 8.5), 1.2)
    usual_kw += rng.uniform(0.9, 2.2) * habit(rng.uniform(17.5, 20), 2.3) + 0.6 * at_home * habit(13, 3.5)
    appliances_kw = (rng.random(timeline.count) < 0.06 * usual_kw) * rng.uniform(0.5, 2.5, timeline.count)
    load_kw = usual_kw * np.exp(0.3 * _drift(rng, timeline.count, 0.7)) + appliances_kw
    sun_w_m2 = sun_over((latitude, longitude), timeline).on_roof_w_m2
    pv_kw = (
        rng.uniform(2, 6)
        * sun_w_m2
        / 1100
        * np.clip(clouds[city] + 0.08 * rng.standard_normal(timeline.count), 0.05, 1)
    )
    return History(f"home-{number + 1:02}", timeline, load_kw.round(3), pv_kw.round(3), calendar, (latitude, longitude))

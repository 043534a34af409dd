"""The pooled forecaster's inputs. Every power is divided by the home's own usual power, so homes can share a model."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from sunherd_core.arrays import Floats, Ints, Mask, compiled
from sunherd_core.calendar import Calendar, weekday
from sunherd_core.timeline import DAY, HOUR, Timeline
from sunherd_forecast import profile as col
from sunherd_forecast.analogues import BY_KIND_OF_DAY, BY_LAST_DAY, analogues
from sunherd_forecast.outages import NOTHING_KW, zero_runs
from sunherd_forecast.profile import PROFILE_DAYS, past_days, summarise_days, trailing_means
from sunherd_forecast.query import Quantity, Query, power_of
from sunherd_forecast.sun import Sun, sun_over
from sunherd_forecast.weather_features import GHI, TEMPERATURE, pooled_features, smoothed

LEAD, NEARNESS, HOUR_OF_DAY = range(3)
EXACT = 3
"""The first columns say when, and so are never blurred in training."""
_RECENT_HOURS = np.array([1, 2, 3, 6, 12, 24, 48])
_WEATHER_MARGIN_HOURS = 6
_TWILIGHT_W_M2 = 60  # Keeps the ratio of two days' clear skies tame at dawn.


class Rows(NamedTuple):
    """One for each row of a query."""

    history: Floats
    weather: Floats
    has_weather: Mask
    scale_kw: Floats
    """What the power is divided by. NaN if the home has no history, and 0 if the power is surely nothing."""
    level_kw: Floats
    analogue: Floats
    """The forecast by analogy, in units of the scale. The models learn what it gets wrong."""


@lru_cache(maxsize=64)
def _clock(calendar: Calendar, timeline: Timeline, solar: bool) -> tuple[Floats, Floats, Ints]:
    """The hour of the day, whether it is a day of rest, and the wall clock's offset in steps."""
    clock = calendar.local(timeline.starts)
    hour, shift = clock % DAY / HOUR, (clock - timeline.starts) // timeline.step
    if solar:  # The sun keeps neither weekends nor daylight saving.
        return (hour - (shift - shift.min()) * timeline.step_hours) % 24, np.zeros(timeline.count), 0 * shift
    return hour, ((weekday(clock) >= 5) | calendar.is_holiday(clock)).astype(float), shift


def rows_for(query: Query, quantity: Quantity, weather_names: Sequence[str]) -> Rows:
    history, leads = query.history, query.leads
    step, solar = history.timeline.step, quantity == "pv"
    per_hour = HOUR // step
    per_day = 24 * per_hour
    # Work on a timeline that begins a full look-back before the first issue, wherever the history does.
    origin = int(query.issues.min()) - col.LOOKBACK_DAYS * per_day
    issues = query.issues - origin
    targets, first, end = issues + leads, PROFILE_DAYS * per_day, int(issues.max()) + per_day
    count = max(int(targets.max()) + 1, end) + _WEATHER_MARGIN_HOURS * per_hour
    timeline = Timeline(history.timeline.start + origin * step, step, count)
    power, runs = _known_power(query, quantity, origin, count, per_day)

    hour, rest_day, shift = _clock(history.calendar, timeline, solar)
    sun = sun_over(history.location if solar else None, timeline)
    season = np.nan_to_num(sun.on_roof_w_m2) + _TWILIGHT_W_M2
    columns = _weather_columns(query, timeline, weather_names)
    driver = columns.get(GHI if solar else TEMPERATURE, np.full(count, np.nan))

    days = past_days(power, season, shift, per_day, first, end)
    driver_days = past_days(driver.astype(float), season, shift * 0, per_day, first, end) if columns else days * np.nan
    profile = summarise_days(days, driver_days, rest_day, per_day, first)
    anchors = issues + leads % per_day  # Beyond a day ahead, the profile of the first day stands in.
    by_analogy = analogues(
        power[first:], days, days.argsort(axis=1), rest_day, issues - first, anchors - first, per_hour
    )
    state = _recent_state(power, sun.on_roof_w_m2, profile, first, issues, per_hour)
    usual = profile[anchors - first]
    features, scale_kw, analogue = _assemble(
        usual, by_analogy, state, leads / per_hour, hour[targets], rest_day[targets], sun.on_roof_w_m2[targets], solar
    )
    scale_kw *= season[targets] / season[anchors]
    level_kw = state[:, 0]
    array_kw = _array_size(profile[:, col.PEAK], issues - first, per_day, level_kw) if solar and columns else scale_kw
    weather = _weather_rows(columns, quantity, per_hour, driver, sun, targets, anchors, usual, scale_kw, array_kw)
    if solar:
        scale_kw[_is_dark(usual[:, col.PEAK] / level_kw, sun, driver, targets)] = 0
    dead_for = runs[issues - 1]
    scale_kw[(dead_for >= per_day) & ((leads < dead_for) | ~(level_kw > 2 * NOTHING_KW) | np.isnan(scale_kw))] = 0
    return Rows(features, *weather, scale_kw, level_kw, analogue)


def _known_power(query: Query, quantity: Quantity, origin: int, count: int, per_day: int) -> tuple[Floats, Ints]:
    """From the step `origin`, with gaps for outages and for all after the last issue; and its `zero_runs`."""
    power = np.full(count, np.nan)
    known = power_of(query.history, quantity)[max(origin, 0) : max(query.issues.max(), 0)]
    power[max(-origin, 0) :][: len(known)] = known
    runs = zero_runs(power)
    power[runs >= per_day] = np.nan
    return power, runs


def _weather_columns(query: Query, timeline: Timeline, names: Sequence[str]) -> dict[str, Floats]:
    if not names or query.history.weather is None:
        return {}
    columns = query.history.weather.on(timeline).columns
    return {name: columns.get(name, np.full(timeline.count, np.nan)) for name in names}


def _array_size(peak_kw: Floats, issues: Ints, per_day: int, level_kw: Floats) -> Floats:
    """The highest usual peak of the day, which stands in for the size of the panels."""
    highest = maximum_filter1d(np.nan_to_num(peak_kw), per_day, origin=-(per_day // 2), mode="nearest")
    return np.maximum(highest[issues], 2 * level_kw)


def _is_dark(usual_peak: Floats, sun: Sun, ghi: Floats, targets: Ints) -> Mask:
    """The home's own record has the last word, so that a wrong place cannot switch its panels off."""
    sunless = (sun.night[targets] | (ghi[targets] < 0.5)) & ~(usual_peak > 0.2)
    return sunless | ((usual_peak == 0) & ~((sun.clear_sky_w_m2[targets] > 20) | (ghi[targets] > 1)))


def _weather_rows(
    columns: Mapping[str, Floats],
    quantity: Quantity,
    per_hour: int,
    driver: Floats,
    sun: Sun,
    targets: Ints,
    anchors: Ints,
    usual: Floats,
    scale_kw: Floats,
    array_kw: Floats,
) -> tuple[Floats, Mask]:
    """The weather against what the home usually has at this time, and then as it is.

    For PV, the first column is the scale as a share of the array's size.
    """
    if not columns:
        return np.empty((len(targets), 0), np.float32), np.zeros(len(targets), dtype=bool)
    skipped = int(targets.min()) - _WEATHER_MARGIN_HOURS * per_hour  # The look-back's weather needs no features.
    near, rows = {name: values[skipped:] for name, values in columns.items()}, targets - skipped
    if quantity == "pv":
        views = driver[targets], *(smoothed(driver[skipped:], hours * per_hour)[rows] for hours in (1, 3))
        brightness = [ghi / (usual[:, col.DRIVER] + 10) for ghi in views]
        clearness = driver[targets] / (sun.clear_sky_w_m2[targets] + 10)
        expected = brightness[0] * usual[:, col.MEAN] / scale_kw
        share = scale_kw / array_kw
        relative = [share, expected * share, expected, *brightness, clearness, sun.elevation_sine[targets]]
    else:
        relative = [driver[targets] - usual[:, col.DRIVER], driver[targets] - driver[anchors - 24 * per_hour]]
    absolute = [values[rows] for values in pooled_features(near, quantity, per_hour)]
    needed = [driver] if (GHI if quantity == "pv" else TEMPERATURE) in columns else list(columns.values())
    has_weather = np.isfinite([values[targets] for values in needed]).sum(axis=0) > 0
    return np.array(relative + absolute, dtype=np.float32).T, has_weather


@compiled
def _recent_state(power: Floats, clear_sky: Floats, profile: Floats, first: int, issues: Ints, per_hour: int) -> Floats:
    """At each issue: the home's level, its output per unit of clear sky, three recent powers, and then ratios of its
    last hours to their usual mean and peak."""
    usual, peak = np.full((2, len(power)), np.nan)
    for step in range(first, first + len(profile)):
        if not np.isnan(power[step]):
            usual[step], peak[step] = profile[step - first, col.MEAN], profile[step - first, col.PEAK]
    recent, month = _RECENT_HOURS * per_hour, np.array([PROFILE_DAYS * 24 * per_hour])
    actual, expected = trailing_means(power, issues, recent), trailing_means(usual, issues, recent)
    ceiling, levels = trailing_means(peak, issues, recent), trailing_means(power, issues, month)
    sky = trailing_means(clear_sky + 0 * power, issues, month)
    state = np.empty((len(issues), 6 + 2 * len(recent)))
    for row, issue in enumerate(issues):
        level = levels[row, 0] + NOTHING_KW
        state[row, 0], state[row, 1] = level, level / (sky[row, 0] + 1)
        state[row, 2], state[row, 3] = power[issue - 1], actual[row, 2]
        state[row, 4], state[row, 5] = np.nanmin(power[issue - 6 * per_hour : issue]), expected[row, 0] / level
        for window in range(len(recent)):
            pad = 0.05 * level
            state[row, 6 + 2 * window] = (actual[row, window] + pad) / (expected[row, window] + pad)
            state[row, 7 + 2 * window] = (actual[row, window] + pad) / (ceiling[row, window] + pad)
    return state


@compiled
def _assemble(
    usual: Floats,
    by_analogy: Floats,
    state: Floats,
    lead_hours: Floats,
    hour: Floats,
    rest_day: Floats,
    clear_sky: Floats,
    solar: bool,
) -> tuple[Floats, Floats, Floats]:
    powers = by_analogy.shape[1] + col.DRIVER + 3
    features = np.empty((len(usual), 9 + powers + state.shape[1] - 5), dtype=np.float32)
    scale_kw, analogue = np.empty(len(usual)), np.empty(len(usual))
    for row, out in enumerate(features):
        level, seen = state[row, 0], usual[row, col.DAYS_SEEN]
        if not seen:  # The home's first day.
            scale = level if np.isnan(clear_sky[row]) else state[row, 1] * clear_sky[row] + 0.05 * level
        elif solar:
            scale = (usual[row, col.PEAK] + usual[row, col.WEEK_PEAK]) / 2 + 0.05 * level
        else:
            scale = (usual[row, col.MEDIAN] + usual[row, col.WEEK_MEDIAN] + level) / 3
        scale_kw[row] = scale
        analogue[row] = (by_analogy[row, BY_LAST_DAY] + by_analogy[row, BY_KIND_OF_DAY]) / 2 / scale if seen else 1.0
        out[LEAD], out[NEARNESS], out[HOUR_OF_DAY] = lead_hours[row], 1 / (1 + lead_hours[row]), hour[row]
        out[3], out[4] = np.sin(hour[row] * np.pi / 12), np.cos(hour[row] * np.pi / 12)
        out[5], out[6], out[7], out[8] = (hour[row] - lead_hours[row]) % 24, rest_day[row], min(seen, 7), scale / level
        column = 9
        for source in (by_analogy[row], usual[row, : col.DRIVER], state[row, 2:5]):
            for value in source:
                out[column] = value / scale
                column += 1
        for value in state[row, 5:]:
            out[column] = value
            column += 1
    return features, scale_kw, analogue

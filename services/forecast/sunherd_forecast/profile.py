"""What a home's own past says about an interval to come. Nothing here reads at or after the time of issue."""

import numpy as np

from sunherd_core.arrays import Floats, Ints, compiled

PROFILE_DAYS = 28
LOOKBACK_DAYS = PROFILE_DAYS + 2

# Columns of `summarise_days`. Those before DRIVER are powers.
YESTERDAY, DAY_BEFORE, THREE_DAYS, WEEK_MEDIAN, WEEK_PEAK, MEDIAN, LOW, HIGH, PEAK, MEAN = range(10)
LIKE_DAYS, LAST_WEEK, SAME_WEEKDAY, DRIVER, DAYS_SEEN = range(10, 15)
_FADE = 0.9  # A day's weight against the day after it.


@compiled
def past_days(power: Floats, season: Floats, shift: Ints, per_day: int, first: int, end: int) -> Floats:
    """For each interval from `first` to `end`, the power at the same time on each day before, latest first.

    Each is rescaled by `season` to the day in question. `shift` is the wall clock's offset in steps, so that
    habits follow daylight saving.
    """
    days = np.full((end - first, PROFILE_DAYS), np.nan)
    for target in range(first, end):
        for back in range(1, PROFILE_DAYS + 1):
            past = target - back * per_day
            past = min(max(past + shift[target] - shift[past], 0), target - per_day)
            days[target - first, back - 1] = power[past] * season[target] / season[past]
    return days


@compiled
def _quantile(ordered: Floats, count: int, level: float) -> float:
    if count == 0:
        return np.nan
    position = level * (count - 1)
    below = int(position)
    return ordered[below] + (position - below) * (ordered[min(below + 1, count - 1)] - ordered[below])


@compiled
def _insert(ordered: Floats, count: int, value: float) -> int:
    place = count
    while place and ordered[place - 1] > value:
        ordered[place] = ordered[place - 1]
        place -= 1
    ordered[place] = value
    return count + 1


@compiled
def summarise_days(days: Floats, driver_days: Floats, rest_day: Floats, per_day: int, first: int) -> Floats:
    """Statistics of each row of `past_days`. The weather that drives the power is averaged with the same weights."""
    profile = np.full((len(days), DAYS_SEEN + 1), np.nan)
    every, alike, weekly = np.empty(PROFILE_DAYS), np.empty(PROFILE_DAYS), np.empty(PROFILE_DAYS)
    for index, row in enumerate(profile):
        seen = seen_alike = seen_weekly = 0
        weights = total = driver_weights = total_driver = 0.0
        weight, target = 1.0, first + index
        for day, value in enumerate(days[index]):
            if np.isnan(value):
                continue
            seen = _insert(every, seen, value)
            weights += weight
            total += weight * value
            if seen <= 2:
                row[YESTERDAY + seen - 1] = row[DAY_BEFORE] = value
            if seen <= 3:
                row[THREE_DAYS] = total / weights
            if seen <= 7:
                row[WEEK_MEDIAN], row[WEEK_PEAK] = _quantile(every, seen, 0.5), every[seen - 1]
            if rest_day[target - (day + 1) * per_day] == rest_day[target] and seen_alike < 10:
                seen_alike = _insert(alike, seen_alike, value)
            if day % 7 == 6:
                seen_weekly = _insert(weekly, seen_weekly, value)
                if seen_weekly == 1:
                    row[LAST_WEEK] = value
            if not np.isnan(driver_days[index, day]):
                driver_weights += weight
                total_driver += weight * driver_days[index, day]
            weight *= _FADE
        row[DAYS_SEEN] = seen
        if seen:
            row[MEDIAN], row[LOW] = _quantile(every, seen, 0.5), _quantile(every, seen, 0.2)
            row[HIGH], row[PEAK] = _quantile(every, seen, 0.8), _quantile(every, seen, 0.92)
            row[LIKE_DAYS] = _quantile(alike, seen_alike, 0.5) if seen_alike else row[MEDIAN]
            row[SAME_WEEKDAY] = _quantile(weekly, seen_weekly, 0.5) if seen_weekly else row[MEDIAN]
            row[LAST_WEEK] = row[LAST_WEEK] if seen_weekly else row[MEDIAN]
            row[MEAN], row[DRIVER] = total / weights, total_driver / driver_weights
    return profile


@compiled
def trailing_means(values: Floats, ends: Ints, lengths: Ints) -> Floats:
    """The mean of what is present in each length of steps before each end."""
    totals, counts = np.zeros(len(values) + 1), np.zeros(len(values) + 1)
    for step, value in enumerate(values):
        totals[step + 1] = totals[step] + (0.0 if np.isnan(value) else value)
        counts[step + 1] = counts[step] + (0.0 if np.isnan(value) else 1.0)
    means = np.empty((len(ends), len(lengths)))
    for row, end in enumerate(ends):
        for column, length in enumerate(lengths):
            start = max(end - length, 0)
            means[row, column] = (totals[end] - totals[start]) / (counts[end] - counts[start])
    return means

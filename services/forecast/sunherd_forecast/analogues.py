"""Forecasts by analogy: what followed on the past days that began most like this one."""

import numpy as np

from sunherd_core.arrays import Floats, Ints, compiled
from sunherd_forecast.profile import PROFILE_DAYS

# Columns of `analogues`.
BY_LAST_HOURS, BY_LAST_DAY, BY_KIND_OF_DAY, STEP_BEFORE, STEP_AFTER = range(5)


@compiled
def analogues(
    power: Floats, days: Floats, order: Ints, rest_day: Floats, issues: Ints, targets: Ints, per_hour: int
) -> Floats:
    """`power`, `days` (from `past_days`) and `order`, which sorts each row of `days`, share the axis that `issues` and
    `targets` index. `rest_day` begins `PROFILE_DAYS` earlier. Rows of one issue should be adjacent."""
    per_day = 24 * per_hour
    found = np.empty((len(targets), STEP_AFTER + 1))
    short, long, alike = np.empty((3, PROFILE_DAYS))
    for row, target in enumerate(targets):
        issue = issues[row]
        if row == 0 or issue != issues[row - 1]:
            _weigh_days(power, days, issue, 1.5 * per_hour, short)
            _weigh_days(power, days, issue, 12.0 * per_hour, long)
        today = target + PROFILE_DAYS * per_day
        for day in range(PROFILE_DAYS):
            same_kind = rest_day[today - (day + 1) * per_day] == rest_day[today]
            alike[day] = long[day] * (1.0 if same_kind else 0.4) * (1.6 if day % 7 == 6 else 1.0)
        after = min(target + 1, issue + per_day - 1)  # Any later, and its yesterday is still to come.
        found[row, BY_LAST_HOURS] = _middle(days[target], order[target], short)
        found[row, BY_LAST_DAY] = _middle(days[target], order[target], long)
        found[row, BY_KIND_OF_DAY] = _middle(days[target], order[target], alike)
        found[row, STEP_BEFORE] = _middle(days[target - 1], order[target - 1], alike)
        found[row, STEP_AFTER] = _middle(days[after], order[after], alike)
    return found


@compiled
def _weigh_days(power: Floats, days: Floats, issue: int, memory: float, weights: Floats) -> None:
    """A past day counts for more the nearer it is, and the better its hours before this time match those just gone."""
    distance, counted = np.zeros(PROFILE_DAYS), np.zeros(PROFILE_DAYS)
    emphasis = 1.0
    for step in range(issue - 1, issue - 1 - int(3 * memory), -1):
        root = np.sqrt(power[step])
        for day in range(PROFILE_DAYS):
            apart = abs(root - np.sqrt(days[step, day]))
            distance[day] += 0.0 if np.isnan(apart) else emphasis * apart
            counted[day] += 0.0 if np.isnan(apart) else emphasis
        emphasis *= 1 - 1 / (memory + 0.5)
    typical = distance.sum() / counted.sum() + 1e-6
    for day in range(PROFILE_DAYS):
        relative = distance[day] / counted[day] / typical if counted[day] else 1.0
        weights[day] = np.exp(-3 * min(relative, 20.0)) * (day + 2.0) ** -0.7


@compiled
def _middle(values: Floats, order: Ints, weights: Floats) -> float:
    """The weighted mean of the middle third: as deaf to a spike as a median, but smooth in the weights."""
    total = 0.0
    for day in range(PROFILE_DAYS):
        total += 0.0 if np.isnan(values[day]) else weights[day]
    below = middle = 0.0
    for day in order:
        if below >= total * 2 / 3:
            break
        middle += values[day] * max(min(below + weights[day], total * 2 / 3) - max(below, total / 3), 0.0)
        below += weights[day]
    return middle * 3 / total

"""Running totals and samples of power, as mean power in regular intervals."""

import numpy as np

from sunherd_core.arrays import Floats, Ints
from sunherd_core.timeline import DAY, FINEST_STEP, HOUR, Timeline

REACH = HOUR
"""Energy is spread over a silence of up to this long. A longer one is a gap, unless next to nothing was counted."""
NEXT_TO_NOTHING_KWH = 0.05
_MOST_KW = 1000
_FEWEST_ROWS = 12


def never_falls(values: Floats) -> bool:
    """But for a few failed reads."""
    steps = np.diff(values)
    rises = (steps > 0).sum()
    return len(steps) >= _FEWEST_ROWS and rises >= 6 and (steps < 0).sum() <= rises // 100


def falls_only_to_restart(at: Ints, values: Floats) -> bool:
    """As a total for the day does."""
    steps = np.diff(values)
    falls, rises = np.flatnonzero(steps < 0), (steps > 0).sum()
    seldom = len(falls) <= 1 + (at[-1] - at[0]) / DAY and rises > 4 * len(falls)
    return bool(seldom and (values[falls + 1] <= values[falls] / 2).sum() >= 0.9 * len(falls))


def from_counter(at: Ints, total_kwh: Floats, timeline: Timeline) -> Floats:
    at, total_kwh = _without_failed_reads(at, total_kwh)
    seconds, counted_kwh = np.diff(at), np.diff(total_kwh)
    counted_kwh = np.where(counted_kwh < 0, total_kwh[1:], counted_kwh)
    unknown = (seconds > REACH) & (counted_kwh > NEXT_TO_NOTHING_KWH) | (counted_kwh > _MOST_KW * seconds / HOUR)
    return _spread(at, np.where(unknown, np.nan, counted_kwh), timeline)


def from_samples(at: Ints, power_kw: Floats, timeline: Timeline) -> Floats:
    """Each sample holds until the next."""
    seconds = np.diff(at)
    energy_kwh = power_kw[:-1] * seconds / HOUR
    return _spread(at, np.where((seconds > REACH) & (power_kw[:-1] != 0), np.nan, energy_kwh), timeline)


def timeline_under(at: Ints) -> Timeline:
    """Whole intervals between the first reading and the last, as long as the usual spacing or five minutes."""
    spacing = np.median(np.diff(at))
    step = next((step for step in (HOUR, HOUR // 2, HOUR // 4, HOUR // 6) if spacing > 0.95 * step), FINEST_STEP)
    start = int(at[0]) if not ((at - at[0]) % step).any() and not at[0] % FINEST_STEP else -(-int(at[0]) // step) * step
    return Timeline(start, step, max((int(at[-1]) - start) // step, 0))


def _without_failed_reads(at: Ints, total_kwh: Floats) -> tuple[Ints, Floats]:
    """What is left falls only where the counter starts again from zero."""
    values, kept = total_kwh.tolist(), np.ones(len(at), dtype=bool)
    for fall in (np.flatnonzero(np.diff(total_kwh) < 0) + 1).tolist():
        before, resumes = values[fall - 1], fall
        if not kept[fall]:
            continue
        if fall > 1 and values[fall] >= values[fall - 2] > 0:  # One reading was too high.
            kept[fall - 1] = False
            continue
        slight = values[fall] > 0.9 * before
        while resumes < len(values) and (
            before > values[resumes] > 0.9 * before if slight else values[resumes] == values[fall]
        ):
            resumes += 1
        if slight or (resumes < len(values) and values[resumes] >= before):
            kept[fall:resumes] = False
    return at[kept], total_kwh[kept]


def _spread(at: Ints, energy_kwh: Floats, timeline: Timeline) -> Floats:
    """`energy_kwh` lies between neighbouring instants, and is NaN where it is unknown."""
    edges = np.append(timeline.starts, timeline.end)

    def in_each_interval(amounts: Floats) -> Floats:
        return np.diff(np.interp(edges, at, np.append(0, np.cumsum(amounts))))

    known_seconds = in_each_interval(np.diff(at) * ~np.isnan(energy_kwh) * 1.0)
    power_kw = in_each_interval(np.nan_to_num(energy_kwh)) / timeline.step_hours
    return np.where(known_seconds > timeline.step - 0.5, power_kw, np.nan)

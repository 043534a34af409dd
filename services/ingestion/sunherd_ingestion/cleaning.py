"""From one site's raw readings to five-minute means, with a note of what had to be mended.

Each kind of reading becomes spans of constant power, which are then spread over the intervals.
"""

from collections.abc import Mapping

import numpy as np

from sunherd_core.arrays import Floats, Ints, Mask, compiled
from sunherd_core.equipment import Battery
from sunherd_core.storage.series import BATTERY, COVERED, FLAGS, INTERVALS, LOAD, PV, SOC, Quality
from sunherd_core.timeline import DAY, HOUR, MINUTE, Timeline

SAMPLE_REACH = 15 * MINUTE
"""Samples of power further apart than this have a gap between them."""
COUNTER_REACH = 65 * MINUTE
"""The same for counters, and how long a counter may be away before its new value is believed."""
ENOUGH = 0.75
"""The share of an interval that must be covered, or it is a gap."""
HOME_LIMIT_KW = 100.0
JITTER_KWH = 0.5
_ENERGY, _SECONDS, _FLAGS = range(3)
_REPAIRED, _SPIKE = int(Quality.REPAIRED), int(Quality.SPIKE)


@compiled
def _spread(sums: Floats, step: int, begin: float, end: float, power_kw: float, flag: int) -> None:
    """Times count from the first interval's start. With no power, only the flag is set."""
    for slot in range(max(int(begin // step), 0), min(int(np.ceil(end / step)), sums.shape[1])):
        if not np.isnan(power_kw):
            seconds = min(end, (slot + 1) * step) - max(begin, slot * step)
            sums[_ENERGY, slot] += power_kw * seconds
            sums[_SECONDS, slot] += seconds
        sums[_FLAGS, slot] = int(sums[_FLAGS, slot]) | flag


@compiled
def _from_power(sums: Floats, step: int, at: Floats, seconds: Floats, power_kw: Floats, most_kw: float) -> None:
    last_at, last_kw, flag = -np.inf, np.nan, 0
    for row, power in enumerate(power_kw):
        if abs(power) > most_kw:
            flag = _SPIKE
            _spread(sums, step, at[row] - max(seconds[row], 1), at[row], np.nan, flag)
        elif not np.isnan(power):
            if seconds[row]:
                _spread(sums, step, max(at[row] - seconds[row], last_at), at[row], power, 0)
            elif at[row] - last_at <= SAMPLE_REACH:
                _spread(sums, step, last_at, at[row], (last_kw + power) / 2, flag)
            last_at, last_kw, flag = at[row], power, 0


@compiled
def _follows(total_kwh: float, base_kwh: float, seconds: float, most_kw: float) -> bool:
    return 0 <= total_kwh - base_kwh <= most_kw * seconds / HOUR + JITTER_KWH


@compiled
def _from_counter(sums: Floats, step: int, at: Floats, day: Floats, total_kwh: Floats, most_kw: float) -> None:
    """A value that does not follow from the last good one is passed over, unless the counter goes on from it."""
    base, flag = 0, 0
    for row in range(1, len(at)):
        elapsed, used_kwh = at[row] - at[base], total_kwh[row] - total_kwh[base]
        if not _follows(total_kwh[row], total_kwh[base], elapsed, most_kw):
            restarted = used_kwh < 0 and _follows(total_kwh[row], 0.0, elapsed, most_kw)
            at_midnight = restarted and day[row] != day[base] and total_kwh[row] <= total_kwh[base] / 2
            returns, later = False, row + 1
            while later < len(at) and at[later] - at[row] <= COUNTER_REACH and not returns:
                returns = _follows(total_kwh[later], total_kwh[base], at[later] - at[base], most_kw)
                if at_midnight and _follows(total_kwh[later], total_kwh[later - 1], at[later] - at[later - 1], most_kw):
                    returns = False  # It has climbed back to yesterday's total, not jumped there.
                later += 1
            goes_on = row + 1 < len(at) and total_kwh[row + 1] > total_kwh[row]
            goes_on = goes_on and _follows(total_kwh[row + 1], total_kwh[row], at[row + 1] - at[row], most_kw)
            jitters = -JITTER_KWH <= used_kwh < 0 and elapsed <= COUNTER_REACH
            if returns or not (at_midnight or (goes_on and not jitters) or elapsed > COUNTER_REACH):
                flag |= _REPAIRED if used_kwh < 0 else _SPIKE
                continue
            used_kwh = total_kwh[row] if restarted else np.nan
            flag |= 0 if at_midnight else _REPAIRED
        if elapsed <= COUNTER_REACH:
            _spread(sums, step, at[base], at[row], used_kwh * HOUR / elapsed, flag)
        base, flag = row, 0


@compiled
def believable_charge(at: Floats, soc_kwh: Floats, capacity_kwh: float, most_kw: float) -> Floats:
    """NaN for a state of charge that the battery could not have reached, unless the next reading bears it out."""
    believed, last = np.full(len(at), np.nan), -1
    for row, soc in enumerate(soc_kwh):
        if not soc <= 1.1 * capacity_kwh:
            continue
        slack_kwh = 0.1 * capacity_kwh
        reachable = last < 0 or abs(soc - soc_kwh[last]) <= most_kw * (at[row] - at[last]) / HOUR + slack_kwh
        if reachable or (soc > 0 and row + 1 < len(at) and abs(soc_kwh[row + 1] - soc) <= slack_kwh):
            believed[row], last = min(soc, capacity_kwh), row
    return believed


def make_intervals(
    raw: Mapping[str, Floats], soc_kwh: Floats, clock: Floats, battery: Battery, timeline: Timeline
) -> Floats:
    """Rows of `INTERVALS`. `raw` has the readings' columns in time order, less those that are wholly empty.

    `clock` is the local time of each reading, which tells a daily counter's reset from a fault.
    """
    at, step = raw["at"] - timeline.start, timeline.step
    battery_kw = 2 * max(battery.max_charge_kw, battery.max_discharge_kw) + 1
    home_kw = max(HOME_LIMIT_KW, 3 * battery_kw)
    failed = _failed_reads(raw)
    flags = _flags_of(raw, failed, timeline)

    def mean(name: str, most_kw: float) -> Floats:
        """Mean power, and the share of each interval behind it."""
        sums = np.zeros((3, timeline.count))
        if name not in raw:
            return np.array([sums[0] + np.nan, sums[0]])
        if name.endswith("_kw"):
            _from_power(sums, step, at, raw["seconds"], np.where(failed, np.nan, raw[name]), most_kw)
        else:
            known = ~np.isnan(raw[name])
            day = (clock[known] - 1) // DAY  # A total read at midnight sharp may be either day's.
            day += (clock[known] % DAY == 0) & (np.diff(raw[name][known], prepend=0) < 0)
            _from_counter(sums, step, at[known], day, raw[name][known], most_kw)
        flags[:] |= sums[_FLAGS].astype(np.int64)
        return np.array([sums[_ENERGY] / np.where(sums[_SECONDS], sums[_SECONDS], np.nan), sums[_SECONDS] / step])

    load, pv, flow = mean("load_kw", home_kw), mean("pv_kw", home_kw), mean("battery_kw", battery_kw)
    if any(name.endswith("_total_kwh") for name in raw):
        pv = _better(mean("pv_total_kwh", home_kw), pv)
        flow = _better(_net([mean("discharge_total_kwh", battery_kw)], mean("charge_total_kwh", battery_kw)), flow)
        metered = _net([mean("import_total_kwh", home_kw), pv, flow], mean("export_total_kwh", home_kw))
        load = _better(mean("load_total_kwh", home_kw), _better(metered, load))

    made = np.full((timeline.count, INTERVALS.columns), np.nan, dtype=np.float32)
    for column, (power_kw, covered) in ((LOAD, load), (PV, pv), (BATTERY, flow)):
        made[:, column] = np.where(
            covered >= ENOUGH, power_kw if column == BATTERY else np.maximum(power_kw, 0), np.nan
        )
    made[:, COVERED] = (load[1] + pv[1] + flow[1]) / 3
    made[:, FLAGS] = flags | (np.minimum(load[1], pv[1]) < 0.999) * int(Quality.PARTIAL)
    ends_in = np.ceil(at / step).astype(np.int64) - 1
    known = ~np.isnan(soc_kwh) & (ends_in >= 0) & (ends_in < timeline.count)
    made[ends_in[known], SOC] = soc_kwh[known]
    return made


def _flags_of(raw: Mapping[str, Floats], failed: Mask, timeline: Timeline) -> Ints:
    """For the intervals that hold a failed read, or curtailed solar."""
    marks = np.zeros((3, timeline.count))
    for rows, flag in ((failed, Quality.REPAIRED), (raw["curtailed"] > 0, Quality.CURTAILED)):
        for row in np.flatnonzero(rows):
            end = raw["at"][row] - timeline.start
            _spread(marks, timeline.step, end - max(raw["seconds"][row], 1), end, np.nan, int(flag))
    return marks[_FLAGS].astype(np.int64)


def _failed_reads(raw: Mapping[str, Floats]) -> Mask:
    """A lone sample of no load at all, between two with some, is a read that failed and came back as zeros."""
    failed = np.zeros(len(raw["at"]), dtype=bool)
    if (load_kw := raw.get("load_kw")) is not None:
        failed[1:-1] = (load_kw[1:-1] == 0) & (load_kw[:-2] > 0) & (load_kw[2:] > 0) & (raw["seconds"][1:-1] == 0)
        for name in ("pv_kw", "battery_kw"):
            failed &= ~(np.abs(raw.get(name, 0)) > 0)
    return failed


def _net(added: list[Floats], taken: Floats) -> Floats:
    return np.array([sum(each[0] for each in added) - taken[0], np.min([each[1] for each in [*added, taken]], axis=0)])


def _better(counted: Floats, sampled: Floats) -> Floats:
    """A counter misses nothing between readings, so it wins wherever it covers as much."""
    return np.where(counted[1] >= sampled[1], counted, sampled)

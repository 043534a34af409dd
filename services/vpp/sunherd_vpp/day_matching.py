"""Delivery against 10-of-10: a home's mean import at the same time on the last ten like days."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from sqlalchemy import Connection, select

from sunherd_core.arrays import Floats
from sunherd_core.calendar import Calendar, weekday
from sunherd_core.settings import Settings
from sunherd_core.storage.database import among
from sunherd_core.storage.fleet import sites_between
from sunherd_core.storage.series import BATTERY, INTERVALS, LOAD, PV
from sunherd_core.storage.tables import events, settlements
from sunherd_core.timeline import DAY, FINEST_STEP, HOUR, Timeline, floor_to
from sunherd_vpp.request import Window

ADJUSTMENT_SECONDS = 3 * HOUR
FEWEST_DAYS = 4
_GAP_SECONDS = HOUR
_SITES_AT_ONCE = 500


def below_matching_days_kwh(
    connection: Connection, settings: Settings, window: Window, since: Mapping[int, int]
) -> dict[int, float]:
    """By site, for those with enough days. `since` is when the event first moved each one's battery.

    The baseline is raised or lowered by the day's own difference from it before the event. That is a sum and not a
    ratio, as a solar home's import is often near zero; and it ends before any preparation, which would inflate it.
    """
    found: dict[int, float] = {}
    for numbers, calendar in _alike(connection, sorted(since)):
        adjusted_until = [floor_to(min(since[number], window.start - _GAP_SECONDS), FINEST_STEP) for number in numbers]
        span = Timeline.covering(min(adjusted_until) - ADJUSTMENT_SECONDS, window.end, FINEST_STEP)
        before = np.array(adjusted_until)[:, None] - span.starts
        adjusting, hours = (before > 0) & (before <= ADJUSTMENT_SECONDS), window.hours_in(span)
        total_kw, days, busy = np.zeros((len(numbers), span.count)), np.zeros(len(numbers)), _busy(connection, numbers)
        for shift in _like_days(calendar, window.start, settings.baseline_look_back_days):
            earlier_kw = import_kw(connection, numbers, Timeline(span.start - shift, FINEST_STEP, span.count))
            day = calendar.local(np.array([window.start - shift]))[0] // DAY
            quiet = [
                day not in calendar.local(np.array(busy[number], dtype=np.int64)) // DAY if busy[number] else True
                for number in numbers
            ]
            usable = (
                ~(np.isnan(earlier_kw) & (adjusting | (hours > 0))).any(axis=1)
                & np.array(quiet)
                & (days < settings.baseline_days)
            )
            total_kw[usable] += np.nan_to_num(earlier_kw[usable])
            if ((days := days + usable) >= settings.baseline_days).all():
                break
        below_kw = total_kw / np.maximum(days, 1)[:, None] - import_kw(connection, numbers, span)
        adjusting &= ~np.isnan(below_kw)
        adjustment_kw = np.where(adjusting, below_kw, 0).sum(axis=1) / np.maximum(adjusting.sum(axis=1), 1)
        below_kwh = np.nan_to_num(below_kw - adjustment_kw[:, None]) @ hours
        enough = days >= min(FEWEST_DAYS, settings.baseline_days)
        found |= {number: kwh for number, kwh, known in zip(numbers, below_kwh.tolist(), enough, strict=True) if known}
    return found


def _alike(connection: Connection, numbers: Sequence[int]) -> Iterator[tuple[list[int], Calendar]]:
    for first in range(0, len(numbers), _SITES_AT_ONCE):
        some, by_calendar = set(numbers[first : first + _SITES_AT_ONCE]), defaultdict(list)
        for number, site in sites_between(connection, min(some), max(some)):
            if number in some:
                by_calendar[site.calendar].append(number)
        yield from ((alike, calendar) for calendar, alike in by_calendar.items())


def _like_days(calendar: Calendar, start: int, look_back_days: int) -> list[int]:
    """How long before `start` the clock showed the same time on each day of its kind, working or not. Newest first."""
    instants = start - DAY * np.arange(look_back_days + 1)
    clock = calendar.local(instants)
    instants += (clock[0] - instants[0]) - (clock - instants)
    clock = calendar.local(instants)
    working = (weekday(clock) < 5) & ~calendar.is_holiday(clock)
    return (start - instants[1:][working[1:] == working[0]]).tolist()


def _busy(connection: Connection, numbers: list[int]) -> dict[int, list[int]]:
    """The starts of the events in which each site has taken part."""
    query = select(settlements.c.site, events.c.start).join(events, events.c.id == settlements.c.event)
    starts = defaultdict(list)
    for site, start in connection.execute(query.where(among(connection, settlements.c.site, numbers))):
        starts[site].append(start)
    return starts


def import_kw(connection: Connection, numbers: Sequence[int], timeline: Timeline) -> Floats:
    values = INTERVALS.read(connection, numbers, timeline).astype(float)
    return values[..., LOAD] - values[..., PV] - values[..., BATTERY]

"""A site's wall clock and public holidays."""

from dataclasses import dataclass
from datetime import date, datetime
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

import holidays
import numpy as np

from sunherd_core.arrays import Ints, Mask
from sunherd_core.timeline import DAY, HOUR, to_datetime

_EPOCH = date(1970, 1, 1)
_QUARTER_HOUR = HOUR // 4


@dataclass(frozen=True)
class Calendar:
    """`offsets`, pairs of (since, seconds east of UTC), stand in for a zone when a file's stamps are all there is."""

    timezone: str | None = "UTC"
    holidays: str | None = None
    offsets: tuple[tuple[int, int], ...] = ()

    def local(self, instants: Ints) -> Ints:
        """What the wall clock shows, as seconds since 1970 on that clock."""
        changes = self.offsets or tuple(
            change for year in _years_of(instants) for change in _offset_changes(self.timezone or "UTC", year)
        )
        since, offset = np.array(changes or ((0, 0),), dtype=np.int64).T
        return instants + offset[np.maximum(np.searchsorted(since, instants, side="right") - 1, 0)]

    def standard(self, instants: Ints) -> Ints:
        """The clock without daylight saving: each year's lowest offset, which is right for Ireland too."""
        if self.offsets:
            return instants + min(offset for _, offset in self.offsets)
        clock = instants.copy()
        for year in _years_of(instants):
            changes = _offset_changes(self.timezone or "UTC", year)
            this_year = instants >= changes[0][0]
            clock[this_year] = instants[this_year] + min(offset for _, offset in changes)
        return clock

    def is_holiday(self, clock: Ints) -> Mask:
        if not self.holidays:
            return np.zeros(clock.shape, dtype=bool)
        return np.isin(clock // DAY, [day for year in _years_of(clock) for day in _holidays(self.holidays, year)])

    def stamps(self, instants: Ints) -> list[str]:
        """ISO 8601 on the wall clock, with its offset."""
        clock = self.local(instants)
        times = np.datetime_as_string(clock.astype("datetime64[s]")).tolist()
        minutes = ((clock - instants) // 60).tolist()
        offsets = {m: f"{'-' if m < 0 else '+'}{abs(m) // 60:02}:{abs(m) % 60:02}" for m in set(minutes)}
        return [time + offsets[offset] for time, offset in zip(times, minutes, strict=True)]

    def local_datetime(self, instant: int) -> datetime:
        """The wall clock, for display."""
        return to_datetime(int(self.local(np.array([instant]))[0])).replace(tzinfo=None)


def weekday(clock: Ints) -> Ints:
    """Monday is 0."""
    return (clock // DAY + 3) % 7


def month_number(clock: Ints) -> Ints:
    """Months since January 1970."""
    return clock.astype("datetime64[s]").astype("datetime64[M]").astype(np.int64)


def month_and_day(clock: Ints) -> Ints:
    """The date within the year, as MMDD."""
    months = month_number(clock)
    first_days = months.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)
    return (months % 12 + 1) * 100 + clock // DAY - first_days + 1


def check_timezone(name: str) -> str:
    """The zone's proper spelling."""
    try:
        return _zones()[name.strip().lower()]
    except KeyError:
        raise ValueError(f"unknown time zone {name!r}; use a name such as Australia/Sydney") from None


def check_holidays(region: str) -> str:
    region = region.strip().upper()
    country, _, subdivision = region.partition("-")
    subdivisions = _regions().get(country)
    if subdivisions is None or (subdivision and subdivision not in subdivisions):
        raise ValueError(f"unknown holiday region {region!r}; use a country or region such as DE or AU-NSW")
    return region


@cache
def _zones() -> dict[str, str]:
    return {name.lower(): name for name in available_timezones() - {"localtime"}}


@cache
def _regions() -> dict[str, list[str]]:
    return holidays.list_supported_countries()


def _years_of(instants: Ints) -> range:
    if not instants.size:
        return range(0)
    return range(to_datetime(int(instants.min())).year, to_datetime(int(instants.max())).year + 1)


@cache
def _offset_changes(timezone: str, year: int) -> tuple[tuple[int, int], ...]:
    zone = ZoneInfo(timezone)

    def offset(instant: int) -> int:
        shift = datetime.fromtimestamp(instant, zone).utcoffset()
        return int(shift.total_seconds()) if shift else 0

    start, end = ((date(number, 1, 1) - _EPOCH).days * DAY for number in (year, year + 1))
    changes = [(start, offset(start))]
    for day in range(start, end, DAY):
        if offset(day + DAY) != changes[-1][1]:
            instant = next(t for t in range(day, day + DAY + 1, _QUARTER_HOUR) if offset(t) != changes[-1][1])
            changes.append((instant, offset(instant)))
    return tuple(changes)


@cache
def _holidays(region: str, year: int) -> tuple[int, ...]:
    country, _, subdivision = region.partition("-")
    days = holidays.country_holidays(country, subdiv=subdivision or None, years=year)
    return tuple((day - _EPOCH).days for day in days)

"""Dates and times, as programs, portals and spreadsheets write them."""

import calendar
import re
from collections.abc import Sequence
from datetime import UTC, date, datetime, timedelta
from functools import lru_cache
from math import nan
from typing import Literal, NamedTuple

import numpy as np

from sunherd_core.arrays import Floats, Ints
from sunherd_core.errors import InputError
from sunherd_core.spec import FIRST_YEAR, LAST_YEAR
from sunherd_core.timeline import DAY, HOUR, MINUTE
from sunherd_ingestion.files.table import Table

DateOrder = Literal["day-first", "month-first"]

_EPOCH = date(1970, 1, 1)
_SPREADSHEET_EPOCH_DAYS = 25569
_MONTHS = {name.lower(): number for number, name in enumerate(calendar.month_abbr) if name}
_TIME_STARTS = re.compile(r"[T ](?=\d\d?:\d\d|\d\d? ?[AP]M)|(?<=\d)T(?=\d)|(?<=\d{4}-\d\d-\d\d) ")
_TIME = re.compile(
    r"(\d\d?)(?::?(\d\d)(?::?(\d\d)(?:[.,](\d+))?)?)? ?(?:([AP])\.?M\.?)?"
    r" ?(Z|UTC|GMT)?(?:([+-])(\d\d?)(?::?(\d\d))?)?(?: UTC)?",
    re.ASCII,
)
_WEEKDAY = re.compile(r"^(MON|TUE|WED|THU|FRI|SAT|SUN)[A-Z]*")
_EITHER_ORDER = re.compile(r"\D*(\d\d?)[/-](\d\d?)[/-](\d\d|\d{4})\W*", re.ASCII)
_NUMBER = re.compile(r"\d+([.,]\d+)?", re.ASCII)


class Stamps(NamedTuple):
    clock: Ints
    """Seconds since 1970, on the clock that each stamp keeps."""
    offset: Floats
    """Seconds east of UTC, or NaN where the stamp does not say."""


def parse_stamp(text: str) -> datetime:
    """ISO 8601 alone, for options."""
    try:
        moment = datetime.fromisoformat(text.upper().replace(" UTC", "Z").replace("/", "-"))
    except ValueError:
        raise InputError(f"{text[:40]!r} is not an ISO 8601 time such as 2026-01-05T07:00:00+10:00") from None
    if not FIRST_YEAR <= moment.year <= LAST_YEAR:
        raise InputError(f"{text!r} is outside the years {FIRST_YEAR} to {LAST_YEAR}")
    return moment


def read_stamps(table: Table, column: str, order: DateOrder | None = None, usual: DateOrder | None = None) -> Stamps:
    """The `usual` order of day and month holds where neither the caller nor the dates settle it."""
    cells = table.columns[column]
    dates, times = _split_all(cells)
    order = order or _order_shown(table, column, dates, usual)
    days, moments = dict.fromkeys(dates, 0), dict.fromkeys(times, (0, nan))
    try:
        for text in days:
            days[text] = _parse_date(text, order)
    except ValueError:
        raise _unreadable(table, column, dates.index(text)) from None
    try:
        for text in moments:
            moments[text] = parse_time(text)
    except ValueError:
        raise _unreadable(table, column, times.index(text)) from None
    position = {text: index for index, text in enumerate(moments)}
    seconds, offset = np.array(list(moments.values()))[np.fromiter(map(position.get, times), np.int64)].T
    clock = np.fromiter(map(days.get, dates), np.int64) * DAY + seconds.astype(np.int64)
    return Stamps(clock, offset)


def _unreadable(table: Table, column: str, row: int) -> InputError:
    cause = f"is not a time from {FIRST_YEAR} to {LAST_YEAR}, such as 2026-01-05T07:00:00+10:00 or 31/01/2026 07:00"
    return table.fault(row, f"{column}: {table.columns[column][row][:40]!r} {cause}")


def _split_all(cells: list[str]) -> tuple[Sequence[str], Sequence[str]]:
    """A column has few dates and few times of day, so each is parsed once. Most dates are ten characters long."""
    times = [cell[10:] for cell in cells]
    if all(time[:1] in ("T", " ") and time[3:4] == ":" for time in set(times)):
        return [cell[:10] for cell in cells], times
    dates, rest = zip(*map(_split, cells), strict=True)
    return dates, rest


def _split(cell: str) -> tuple[str, str]:
    text = " ".join(cell[:80].upper().split())
    if _NUMBER.fullmatch(text):
        text = _from_number(text)
    found = _TIME_STARTS.search(text)
    return (text[: found.start()], text[found.end() :]) if found else (text, "0")


def _from_number(text: str) -> str:
    """A spreadsheet's count of days, Unix seconds or milliseconds, or a date and time without marks."""
    number, epoch = float(text.replace(",", ".")), datetime.fromtimestamp(0, UTC)
    if number < 1e5:
        return f"{epoch + timedelta(seconds=round((number - _SPREADSHEET_EPOCH_DAYS) * DAY)):%Y-%m-%dT%H:%M:%S}"
    if 6e8 < number < 4.2e9 or 6e11 < number < 4.2e12:
        return f"{epoch + timedelta(seconds=round(number if number < 1e10 else number / 1000)):%Y-%m-%dT%H:%M:%SZ}"
    return f"{text[:8]}T{text[8:]}" if len(text) in (12, 14) else text


def _order_shown(table: Table, column: str, dates: Sequence[str], usual: DateOrder | None) -> DateOrder | None:
    found = {text: match for text in dict.fromkeys(dates) if (match := _EITHER_ORDER.fullmatch(text))}
    day_first, month_first = ([text for text, match in found.items() if int(match[part]) > 12] for part in (1, 2))
    if day_first and month_first:
        row = max(dates.index(day_first[0]), dates.index(month_first[0]))
        raise table.fault(row, f"{column} mixes day-first and month-first dates: {day_first[0]} and {month_first[0]}")
    if day_first or month_first:
        return "day-first" if day_first else "month-first"
    if not usual and (open_ := [text for text, match in found.items() if int(match[1]) != int(match[2])]):
        cause = f"{column}: {open_[0]} is ambiguous, as it may be day-first or month-first"
        raise table.fault(dates.index(open_[0]), f"{cause}; give --date-order, or write the year first")
    return usual


def _parse_date(text: str, order: DateOrder | None) -> int:
    """Days since 1970. Dates with dots are day-first wherever they are written."""
    parts = re.findall(r"[0-9]+|[A-Z]+", re.sub(r"(?<=\d)(ST|ND|RD|TH)\b", "", _WEEKDAY.sub("", text.upper())))
    if len(parts) == 1 and len(parts[0]) == 8:
        parts = [parts[0][:4], parts[0][4:6], parts[0][6:]]
    first, second, third = parts
    if len(first) == 4 and first.isdigit():
        year, month, day = first, second, third
    elif first.isalpha() or (order == "month-first" and second.isdigit()):
        month, day, year = first, second, third
    else:
        day, month, year = first, second, third
    if len(year) not in (2, 4):
        raise ValueError(text)
    century = 0 if len(year) == 4 else 1900 if int(year) >= FIRST_YEAR % 100 else 2000
    parsed = date(century + int(year), _MONTHS.get(month[:3].lower()) or int(month[:3]), int(day[:3]))
    if not FIRST_YEAR <= parsed.year <= LAST_YEAR:
        raise ValueError(text)
    return (parsed - _EPOCH).days


@lru_cache(maxsize=2**12)
def parse_time(text: str) -> tuple[int, float]:
    """Seconds since midnight, and the offset from UTC or NaN."""
    if not (match := _TIME.fullmatch(" ".join(text.upper().removeprefix("T").split()))):
        raise ValueError(text)
    hour, minute, second = (int(part or 0) for part in match.group(1, 2, 3))
    fraction, half, utc, sign, east_hours, east_minutes = match.groups()[3:]
    if minute > 59 or second > 59 or (half and hour > 12) or (hour, minute, second) > (24, 0, 0):
        raise ValueError(text)
    if half:
        hour = hour % 12 + 12 * (half == "P")
    offset = 0.0 if utc else nan
    if sign:
        offset = int(f"{sign}1") * (int(east_hours) * HOUR + int(east_minutes or 0) * MINUTE)
    if abs(offset) > 15 * HOUR:
        raise ValueError(text)
    return hour * HOUR + minute * MINUTE + second + ((fraction or "0")[0] >= "5"), offset

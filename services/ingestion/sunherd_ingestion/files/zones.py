"""From stamps on a wall clock to instants, through both of the year's clock changes."""

from collections import Counter

import numpy as np

from sunherd_core.arrays import Ints, Mask
from sunherd_core.calendar import Calendar
from sunherd_core.timeline import DAY, to_datetime
from sunherd_ingestion.files.stamps import Stamps
from sunherd_ingestion.files.table import Table

MARKET_TIME = "Etc/GMT-10"
"""Of Australia's National Electricity Market: UTC+10 all year."""
NEVER = np.iinfo(np.int64).min


def candidates(clock: Ints, timezone: str) -> tuple[Ints, Ints]:
    """The first and last instant at which the clock showed each time, or `NEVER`."""
    calendar, found = Calendar(timezone), []
    for nearby in (clock - DAY, clock + DAY):
        guess = clock - (calendar.local(nearby) - nearby)
        found.append(np.where(calendar.local(guess) == clock, guess, NEVER))
    before, after = found
    return np.where(before == NEVER, after, before), np.where(after == NEVER, before, after)


def instants_of(table: Table, stamps: Stamps, rows: Ints, timezone: str | None, ends: bool = False) -> Ints:
    """Stamps with no offset are in `timezone`. One that `ends` an interval may show the clock before a change."""
    clock, offset = stamps.clock[rows], stamps.offset[rows]
    instants, bare = clock - np.nan_to_num(offset).astype(np.int64), np.flatnonzero(np.isnan(offset))
    if not bare.size:
        return instants
    if timezone is None:
        cause = f"{_shown(clock[bare[0]])} has no offset from UTC; give the zone with --timezone or --sites"
        raise table.fault(rows[bare[0]], cause)
    if clock[bare[0]] > clock[bare[-1]]:  # The newest comes first.
        bare = bare[::-1]
    instants[bare] = _localise(clock[bare], timezone, ends)
    if (skipped := np.flatnonzero(instants == NEVER)).size:
        raise table.fault(
            rows[skipped[0]],
            f"{_shown(clock[skipped[0]])} never happened in {timezone}, as the clocks went forward; "
            "if the file keeps standard time, give a fixed zone such as --file-timezone Etc/GMT-10 for UTC+10",
        )
    return instants


def _shown(clock: int) -> str:
    return f"{to_datetime(int(clock)):%Y-%m-%d %H:%M:%S}"


def _localise(clock: Ints, timezone: str, ends: bool) -> Ints:
    first, last = candidates(clock, timezone)
    if ends:
        just_before, _ = candidates(clock - 1, timezone)
        _, which, counts = np.unique(clock, return_inverse=True, return_counts=True)
        old_clock = (just_before != NEVER) & ((first == NEVER) | (counts[which] > 1))
        first = np.where(old_clock, just_before + 1, first)
        last = np.where(last == NEVER, first, last)
    twice = np.flatnonzero(first != last)
    for night in np.unique(first[twice] // (30 * DAY)):
        within = twice[first[twice] // (30 * DAY) == night]
        again = within[_second_time(clock[within])]
        first[again] = last[again]
    return first


def _second_time(clock: Ints) -> Mask:
    """Within the hour that comes twice: the repeat of a stamp, and any lone stamp after the clock has stepped back."""
    again, counts = np.maximum.accumulate(np.diff(clock, prepend=clock[0]) < 0), Counter(clock.tolist())
    seen = Counter[int]()
    for index, stamp in enumerate(clock.tolist()):
        if counts[stamp] > 1:
            again[index] = seen[stamp] % 2
            seen[stamp] += 1
    return again

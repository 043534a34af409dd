"""Time stamps in a table, and the regular timeline that they lie on."""

from collections.abc import Sequence
from datetime import datetime
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from sunherd_core.arrays import Floats, Ints
from sunherd_core.errors import InputError
from sunherd_core.spec import FIRST_YEAR, LAST_YEAR
from sunherd_core.timeline import DAY, HOUR, MINUTE, Timeline
from sunherd_ingestion.files.table import Table

MAX_YEARS = 30


@lru_cache(maxsize=2**16)
def parse_stamp(text: str) -> datetime:
    try:
        moment = datetime.fromisoformat(text.upper().replace(" UTC", "Z").replace("/", "-"))
    except ValueError:
        raise InputError(f"{text[:40]!r} is not an ISO 8601 time such as 2026-01-05T07:00:00+10:00") from None
    if not FIRST_YEAR <= moment.year <= LAST_YEAR:
        raise InputError(f"{text!r} is outside the years {FIRST_YEAR} to {LAST_YEAR}")
    return moment


def read_instants(table: Table, column: str, rows: Sequence[int], timezone: str | None) -> tuple[Ints, Ints]:
    """Each row's instant and its offset from UTC. Stamps without an offset are read in `timezone`."""
    instants, offsets = [], []
    seen_local: set[datetime] = set()
    for row in rows:
        text = table.columns[column][row]
        try:
            moment = parse_stamp(text)
            if moment.tzinfo is None:
                moment = _localise(moment, timezone, seen_local)
        except InputError as error:
            raise table.fault(row, f"{column}: {error}") from None
        instants.append(round(moment.timestamp()))
        offset = moment.utcoffset()
        offsets.append(int(offset.total_seconds()) if offset else 0)
    return np.array(instants, dtype=np.int64), np.array(offsets, dtype=np.int64)


def _localise(clock: datetime, timezone: str | None, seen: set[datetime]) -> datetime:
    if timezone is None:
        raise InputError(f"{clock.isoformat()} has no offset from UTC; give the zone with --timezone or --sites")
    zone = ZoneInfo(timezone)
    moment = clock.replace(tzinfo=zone, fold=int(clock in seen))  # The hour that comes twice does so in order.
    seen.add(clock)
    if datetime.fromtimestamp(moment.timestamp(), zone).replace(tzinfo=None) != clock:
        raise InputError(
            f"{clock.isoformat()} never happened in {timezone}, as the clocks went forward; "
            "if the file keeps standard time, give a fixed zone such as --timezone Etc/GMT-10"
        )
    return moment


def lay_out(table: Table, rows: Sequence[int], instants: Ints, values: Floats) -> tuple[Timeline, Floats]:
    """Put rows of `values` on the timeline that their stamps imply. A stamp that is absent leaves NaN."""
    order = np.argsort(instants, kind="stable")
    instants, values = instants[order], values[order]
    spacing = np.diff(instants)
    for index in np.flatnonzero(spacing == 0):
        if not np.array_equal(values[index], values[index + 1], equal_nan=True):
            first = table.lines[rows[order[index]]]
            raise table.fault(rows[order[index + 1]], f"repeats the time of line {first} with other values")
    if instants[-1] - instants[0] > MAX_YEARS * 366 * DAY:
        raise table.fault(rows[order[-1]], f"is more than {MAX_YEARS} years after line {table.lines[rows[order[0]]]}")
    spacings, counts = np.unique(spacing[spacing > 0], return_counts=True)
    if not spacings.size:
        raise table.fault(rows[0], "is its site's only time, so the length of an interval is unknown")
    step = int(spacings[counts.argmax()])
    if (stray := np.flatnonzero(spacing % step)).size:
        cause = f"is off the {step / MINUTE:g}-minute spacing of the other rows; a site needs one interval length"
        raise table.fault(rows[order[stray[0] + 1]], cause)
    _refuse_a_change_of_step(table, [rows[index] for index in order], spacing, step)
    timeline = Timeline.covering(int(instants[0]), int(instants[-1]) + step, step)
    if timeline.count > 1000 * len(rows) + 100_000:
        raise table.fault(rows[order[spacing.argmax() + 1]], "follows a gap far longer than the data; check its date")
    laid_out = np.full((timeline.count, values.shape[1]), np.nan)
    laid_out[(instants - instants[0]) // step] = values
    return timeline, laid_out


def _refuse_a_change_of_step(table: Table, rows: Sequence[int], spacing: Ints, step: int) -> None:
    """A long run of wider spacing is a meter that changed its interval. Read as gaps, it would multiply power."""
    run = 12
    if len(spacing) < run:
        return
    windows = np.lib.stride_tricks.sliding_window_view(spacing, run)
    wider = (windows[:, 0] > step) & (windows[:, 0] <= HOUR) & (np.ptp(windows, axis=1) == 0)
    if wider.any():
        first = int(wider.argmax())
        cause = f"rows are {spacing[first] / MINUTE:g} minutes apart from here, and {step / MINUTE:g} elsewhere"
        raise table.fault(rows[first], f"{cause}; a site needs one interval length")


def rows_by_site(table: Table, default: str) -> dict[str, list[int]]:
    if "site" not in table.columns:
        return {default: list(range(len(table.lines)))}
    rows: dict[str, list[int]] = {}
    for row, site in enumerate(table.columns["site"]):
        if not site:
            raise table.fault(row, "the site is empty")
        rows.setdefault(site, []).append(row)
    return rows

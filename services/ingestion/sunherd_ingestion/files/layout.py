"""The regular timeline that a table's stamps lie on."""

import numpy as np

from sunherd_core.arrays import Floats, Ints
from sunherd_core.timeline import DAY, HOUR, MINUTE, Timeline
from sunherd_ingestion.files.table import Table

MAX_YEARS = 30


def spacings(instants: Ints) -> Ints:
    """Between neighbouring instants, in order and without repeats."""
    steps = np.diff(np.sort(instants, kind="stable")).astype(np.int64)
    return steps[steps > 0]


def lay_out(table: Table, rows: Ints, instants: Ints, values: Floats) -> tuple[Timeline, Floats]:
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
    lengths, counts = np.unique(spacing[spacing > 0], return_counts=True)
    if not lengths.size:
        raise table.fault(rows[0], "is its site's only time, so the length of an interval is unknown")
    step = int(lengths[counts.argmax()])
    if (stray := np.flatnonzero(spacing % step)).size:
        cause = f"is off the {step / MINUTE:g}-minute spacing of the other rows; a site needs one interval length"
        raise table.fault(rows[order[stray[0] + 1]], cause)
    _refuse_a_change_of_step(table, rows[order], spacing, step)
    timeline = Timeline.covering(int(instants[0]), int(instants[-1]) + step, step)
    if timeline.count > 1000 * len(rows) + 100_000:
        raise table.fault(rows[order[spacing.argmax() + 1]], "follows a gap far longer than the data; check its date")
    laid_out = np.full((timeline.count, values.shape[1]), np.nan)
    laid_out[(instants - instants[0]) // step] = values
    return timeline, laid_out


def _refuse_a_change_of_step(table: Table, rows: Ints, spacing: Ints, step: int) -> None:
    """A long run of wider spacing is a meter that changed its interval. Read as gaps, it would multiply power."""
    run = 12
    if len(spacing) < run or (spacing > step).sum() < run:
        return
    windows = np.lib.stride_tricks.sliding_window_view(spacing, run)
    wider = (windows[:, 0] > step) & (windows[:, 0] <= HOUR) & (np.ptp(windows, axis=1) == 0)
    if wider.any():
        first = int(wider.argmax())
        cause = f"rows are {spacing[first] / MINUTE:g} minutes apart from here, and {step / MINUTE:g} elsewhere"
        raise table.fault(rows[first], f"{cause}; a site needs one interval length")

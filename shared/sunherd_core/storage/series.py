"""Regular series kept as chunks of packed numbers, so that a month of one home is four rows rather than 720."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from enum import IntFlag

import numpy as np
from sqlalchemy import Connection, Table, delete, select

from sunherd_core.arrays import Floats, Mask
from sunherd_core.storage import tables
from sunherd_core.storage.database import among, replace_all, write_rows
from sunherd_core.timeline import DAY, FINEST_STEP, HOUR, Timeline, floor_to


@dataclass(frozen=True)
class Series:
    """Chunks stay under 2 kB where they can, the size above which PostgreSQL moves a value out of its row."""

    table: Table
    step: int
    chunk_seconds: int
    columns: int
    dtype: str = "<f4"

    def around(self, start: int, end: int) -> Timeline:
        """The whole chunks that cover a span."""
        return Timeline.covering(floor_to(start, self.chunk_seconds), -floor_to(-end, self.chunk_seconds), self.step)

    def read(self, connection: Connection, keys: Sequence[int | str], timeline: Timeline) -> Floats:
        """By key, step and column. NaN is missing."""
        whole, (key, start, _) = self.around(timeline.start, timeline.end), self.table.c
        values = np.full((len(keys), whole.count, self.columns), np.nan, dtype=self.dtype)
        chunks = values.reshape(len(keys), (whole.end - whole.start) // self.chunk_seconds, self._chunk_size)
        position = {each: index for index, each in enumerate(keys)}
        wanted = among(connection, key, keys), start >= whole.start, start < whole.end
        for owner, begins, numbers in connection.execute(select(self.table).where(*wanted)).all():
            chunks[position[owner], (begins - whole.start) // self.chunk_seconds] = np.frombuffer(numbers, self.dtype)
        return values[:, whole.index(timeline.start) :][:, : timeline.count]

    @contextmanager
    def editing(self, connection: Connection, keys: Sequence[int | str], timeline: Timeline) -> Iterator[Floats]:
        """The values as `read` gives them, of which the changed chunks are stored. The caller holds a lock."""
        whole = self.around(timeline.start, timeline.end)
        values = self.read(connection, keys, whole)
        before = values.copy()
        yield values[:, whole.index(timeline.start) :][:, : timeline.count]
        old, new = (each.reshape(len(keys), -1, self._chunk_size) for each in (before, values))
        changed = np.argwhere(((old != new) & ~(np.isnan(old) & np.isnan(new))).any(axis=2)).tolist()
        rows = [(keys[k], whole.start + chunk * self.chunk_seconds, new[k, chunk].tobytes()) for k, chunk in changed]
        write_rows(connection, self.table, self.table.c.keys(), rows, replace_all(self.table))

    def forget_before(self, connection: Connection, instant: int) -> None:
        connection.execute(delete(self.table).where(self.table.c.start <= instant - self.chunk_seconds))

    @property
    def _chunk_size(self) -> int:
        return self.chunk_seconds // self.step * self.columns


class Quality(IntFlag):
    """What is less than sure about an interval."""

    PARTIAL = 1
    CURTAILED = 2
    REPAIRED = 4
    SPIKE = 8


LOAD, PV, FLAGS, BATTERY, SOC, COVERED = range(6)
"""Columns of `INTERVALS`, of which `HOURS` has the first three. Powers are means in kW; SOC is kWh at the end."""

INTERVALS = Series(tables.intervals, FINEST_STEP, 6 * HOUR, 6)
HOURS = Series(tables.hours, HOUR, 6 * DAY, 3)
TEMPERATURES = Series(tables.temperatures, HOUR // 2, 6 * DAY, 1)


def has_flag(flags: Floats, quality: Quality) -> Mask:
    return (np.nan_to_num(flags).astype(np.int64) & int(quality)) > 0

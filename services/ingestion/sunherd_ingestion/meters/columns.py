"""One column of values beside its stamps, as a run of mean power."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sunherd_core.arrays import Floats, Ints
from sunherd_core.timeline import DAY, HOUR, MINUTE, Timeline
from sunherd_ingestion.files.layout import MAX_YEARS, lay_out, spacings
from sunherd_ingestion.files.stamps import Stamps
from sunherd_ingestion.files.table import Table
from sunherd_ingestion.files.zones import NEVER, candidates, instants_of
from sunherd_ingestion.meters import samples
from sunherd_ingestion.meters.headings import CANONICAL, Source, names_a_counter
from sunherd_ingestion.meters.runs import CoarseError, Reading, Run

MAX_VALUE = 1e6
STANDBY = 0.05
"""An inverter's draw at night shows as slightly negative output."""
_SCALES = {"W": 1e-3, "kW": 1.0, "Wh": 1e-3, "kWh": 1.0, "MWh": 1e3}
_JITTER_SECONDS = 2


@dataclass(frozen=True)
class Rows:
    """The rows of one site, or of one of its channels."""

    table: Table
    stamps: Stamps
    rows: Ints
    site: str
    reading: Reading
    ends: bool = False
    zone: str | None = None
    """The layout's own clock."""

    def without_skipped_hour(self, values: Floats) -> "Rows":
        """Some portals list the hour that the clocks skip, and leave it empty."""
        rows, zone = self.rows, self._zone
        empty = rows[np.isnan(values[rows]) & np.isnan(self.stamps.offset[rows])]
        if not (zone and empty.size):
            return self
        kept = rows[~np.isin(rows, empty[candidates(self.stamps.clock[empty], zone)[0] == NEVER])]
        return replace(self, rows=kept) if kept.size else self

    @property
    def _zone(self) -> str | None:
        return self.reading.hints.file_timezone or self.zone or self.reading.zone_of(self.site)

    @cached_property
    def instants(self) -> Ints:
        clock = self.stamps.clock[self.rows]
        spacing = spacings(clock)
        if spacing.size and spacing.min() >= DAY - HOUR:
            raise CoarseError(self.table.path)
        instants = instants_of(self.table, self.stamps, self.rows, self._zone, self.ends)
        self.reading.saw_offsets(self.site, instants, clock - instants)
        on_minute = (instants + _JITTER_SECONDS) // MINUTE * MINUTE
        return on_minute if (np.abs(instants - on_minute) <= _JITTER_SECONDS).all() else instants

    def runs(self, source: Source, values: Floats) -> list[Run]:
        """`values` has one for every row of the table."""
        if source.unit is None:
            raise self.table.fault(self.rows[0], f"{source.name} names no unit; give --unit W, kW, Wh, kWh or MWh")
        values, is_power = values[self.rows] * _SCALES[source.unit], source.unit.endswith("W")
        if source.quantity == "export" and source.name not in CANONICAL and not (values > 0).any():
            values = -values  # Some portals count what leaves as negative.
        if not is_power and self._is_counter(source.name, values):
            self.reading.note(f"{source.name} is read as a running total; --values interval says otherwise.")
            at, totals = self._in_order(values, known_only=True)
            timeline = self._under(at)
            power_kw = samples.from_counter(at, totals, timeline)
        elif is_power and self._irregular:
            at, sampled_kw = self._in_order(self._checked(source, values))
            timeline = self._under(at)
            power_kw = samples.from_samples(at, sampled_kw, timeline)
        else:
            timeline, laid_out = lay_out(self.table, self.rows, self.instants, self._checked(source, values)[:, None])
            timeline = Timeline(timeline.start - self.ends * timeline.step, timeline.step, timeline.count)
            power_kw = laid_out[:, 0] / (1 if is_power else timeline.step_hours)
        runs = [Run(self.site, source.quantity, source.name, timeline, np.maximum(power_kw, 0))]
        return runs + [Run(self.site, "export", source.name, timeline, np.maximum(-power_kw, 0))] * source.signed

    def _checked(self, source: Source, values: Floats) -> Floats:
        least = -MAX_VALUE if source.signed else -STANDBY
        if (wrong := np.flatnonzero((values < least) | (values > MAX_VALUE))).size:
            scale = _SCALES[source.unit or "kWh"]
            cause = f"{source.name} is {values[wrong[0]] / scale:g}, but must be from 0 to {MAX_VALUE / scale:,.0f}"
            raise self.table.fault(self.rows[wrong[0]], cause)
        return values

    @property
    def _irregular(self) -> bool:
        spacing = spacings(self.instants)
        return bool(spacing.size and ((spacing % spacing.min()).any() or HOUR % spacing.min()))

    def _in_order(self, values: Floats, known_only: bool = False) -> tuple[Ints, Floats]:
        """Of two readings in one second, the later stands."""
        order = np.argsort(self.instants, kind="stable")
        order = order[~np.isnan(values[order])] if known_only else order
        order = order[np.diff(self.instants[order], append=np.iinfo(np.int64).max) > 0]
        return self.instants[order], values[order]

    def _under(self, at: Ints) -> Timeline:
        if len(at) < 2 or at[-1] - at[0] > MAX_YEARS * 366 * DAY or not (timeline := samples.timeline_under(at)).count:
            raise self.table.fault(self.rows[0], f"starts readings of under an interval, or over {MAX_YEARS} years")
        return timeline

    def _is_counter(self, name: str, values: Floats) -> bool:
        if self.reading.hints.values or name in CANONICAL:
            return self.reading.hints.values == "counter"
        at, known = self._in_order(values, known_only=True)
        if len(at) < 2:
            return False
        hinted = names_a_counter(name) or name.startswith("sensor_")
        if samples.never_falls(known) and (hinted or known[0] > 0 or at[-1] - at[0] >= DAY):
            return True
        rising = samples.never_falls(known) or samples.falls_only_to_restart(at, known)
        if hinted and (
            rising or ((np.diff(known) >= 0).all() and (known[-1] > known[0] or name.startswith("sensor_")))
        ):
            return True
        if rising and (at[-1] - at[0] >= DAY or known[0] > 100):
            cause = f"{name} may be a running total, as it seldom falls; give --values counter or --values interval"
            raise self.table.fault(self.rows[0], cause)
        return name.startswith("sensor_")

"""What an operator asks of a group."""

from itertools import pairwise
from typing import Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from sunherd_core.arrays import Floats, Ints
from sunherd_core.errors import InputError
from sunherd_core.spec import Amount, Instant, Name, Signed, Spec, Text
from sunherd_core.timeline import DAY, FINEST_STEP, HOUR, MINUTE, Timeline, floor_to, to_datetime, to_seconds

Kind = Literal["discharge", "charge", "import_cap", "export_cap", "setpoint"]
UP, DOWN = 1, -1
"""Up lowers the group's import, and down raises it."""
MAX_HOURS = 12
MAX_DAYS_AHEAD = 7
MARGIN_PCT = 10


class Window(NamedTuple):
    start: int
    end: int

    @property
    def slots(self) -> Timeline:
        """The five-minute intervals that it touches."""
        return Timeline.covering(floor_to(self.start, FINEST_STEP), max(self.end, self.start), FINEST_STEP)

    def hours_in(self, slots: Timeline) -> Floats:
        return (
            np.maximum(np.minimum(slots.starts + slots.step, self.end) - np.maximum(slots.starts, self.start), 0) / HOUR
        )

    def check(self, now: int) -> "Window":
        if self.end < max(self.start, now) + MINUTE:
            raise InputError("end must be at least a minute after start, and after now")
        if self.end - self.start > MAX_HOURS * HOUR:
            raise InputError(f"a window lasts {MAX_HOURS} hours at most")
        if self.start > now + MAX_DAYS_AHEAD * DAY:
            raise InputError(f"start must be within {MAX_DAYS_AHEAD} days")
        return self


class Change(Spec):
    at: Instant
    kw: Signed


class EventRequest(Spec):
    group: Name
    name: Text = ""
    kind: Kind = Field(description="The first two are changes from the baseline, and the others are absolute")
    kw: Signed = Field(description="Only a setpoint may be negative, which is export")
    start: Instant | None = Field(None, description="By default, now")
    end: Instant
    changes: tuple[Change, ...] = Field((), max_length=144, description="Later values of `kw`")
    priority: int = Field(100, ge=0, le=10**6, description="The lowest has the first claim, and then the oldest")
    margin_pct: float = Field(MARGIN_PCT, ge=0, le=90, description="Of each home's pledge, kept back for drop-outs")
    reward_per_kwh: Amount = Field(0, description="Paid to households, on top of their costs")

    @model_validator(mode="after")
    def _is_sound(self) -> Self:
        if self.kind != "setpoint" and min([self.kw, *(change.kw for change in self.changes)]) < 0:
            raise ValueError(f"kw is negative, which a {self.kind} event cannot be; its kind gives the direction")
        times = [*filter(None, [self.start]), *(change.at for change in self.changes), self.end]
        if self.changes and any(later <= earlier for earlier, later in pairwise(times)):
            raise ValueError("changes must be in time order, after start and before end")
        return self

    def from_now(self, now: int) -> "EventRequest":
        """With a start that is not in the past."""
        started = self.start is None or to_seconds(self.start) < now
        return self.starting(now) if started else self

    def starting(self, start: int) -> "EventRequest":
        passed = [change for change in self.changes if to_seconds(change.at) <= start]
        kw = passed[-1].kw if passed else self.kw
        return self.model_copy(update={"start": to_datetime(start), "kw": kw, "changes": self.changes[len(passed) :]})

    @property
    def window(self) -> Window:
        return Window(to_seconds(self.start or self.end), to_seconds(self.end))

    def kw_at(self, instants: Ints) -> Floats:
        later = [to_seconds(change.at) for change in self.changes]
        return np.array([self.kw, *(change.kw for change in self.changes)])[np.searchsorted(later, instants, "right")]

    def shift_kw(self, instants: Ints, baseline_kw: Floats) -> Floats:
        """How far below the baseline the group's import should be. Negative is above it."""
        kw = self.kw_at(instants)
        if self.kind in ("discharge", "charge"):
            return kw if self.kind == "discharge" else -kw
        if self.kind == "setpoint":
            return baseline_kw - kw
        return np.maximum(baseline_kw - kw, 0) if self.kind == "import_cap" else np.minimum(baseline_kw + kw, 0)

    def direction(self, shift_kw: Floats) -> int:
        down = shift_kw.sum() < 0 if self.kind == "setpoint" else self.kind in ("charge", "export_cap")
        return DOWN if down else UP

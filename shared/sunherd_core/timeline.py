"""Time as whole seconds since 1970 UTC, and regular runs of half-open intervals."""

from dataclasses import dataclass
from datetime import UTC, datetime
from math import gcd
from typing import Literal

import numpy as np

from sunherd_core.arrays import Floats, Ints

MINUTE = 60
HOUR = 3600
DAY = 86400
FINEST_STEP = 5 * MINUTE

StepMinutes = Literal[5, 15, 30, 60]


def to_seconds(moment: datetime) -> int:
    return int(moment.timestamp())


def to_datetime(seconds: int) -> datetime:
    return datetime.fromtimestamp(seconds, UTC)


def to_iso(seconds: int) -> str:
    return to_datetime(seconds).strftime("%Y-%m-%dT%H:%M:%SZ")


def floor_to(seconds: int, step: int) -> int:
    return seconds - seconds % step


@dataclass(frozen=True)
class Timeline:
    """`count` intervals of `step` seconds, each named by its start."""

    start: int
    step: int
    count: int

    @classmethod
    def covering(cls, start: int, end: int, step: int) -> "Timeline":
        return cls(start, step, max(0, -((start - end) // step)))

    @property
    def end(self) -> int:
        return self.start + self.step * self.count

    @property
    def step_hours(self) -> float:
        return self.step / HOUR

    @property
    def starts(self) -> Ints:
        return self.start + self.step * np.arange(self.count, dtype=np.int64)

    def index(self, instant: int) -> int:
        """The interval that holds `instant`, which may lie outside the timeline."""
        return (instant - self.start) // self.step


def resample(values: Floats, source: Timeline, target: Timeline) -> Floats:
    """Means over `target` of a quantity given as means over `source`, along the first axis.

    A mean holds throughout its interval, so energy is conserved. An interval with any part missing is NaN.
    """
    grain = gcd(source.step, target.step, target.start - source.start)
    first = source.index(target.start)
    if grain == source.step == target.step and 0 <= first <= source.count - target.count:
        return values[first : first + target.count].copy()
    parts = target.step // grain
    index = (target.start - source.start + grain * np.arange(target.count * parts)) // source.step
    inside = (index >= 0) & (index < source.count)
    picked = np.full((len(index), *values.shape[1:]), np.nan, dtype=values.dtype)
    picked[inside] = values[index[inside]]
    return picked if parts == 1 else picked.reshape(target.count, parts, *values.shape[1:]).mean(axis=1)

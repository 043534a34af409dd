"""A battery's power and charge over time, and the half hours in which the paper looks at them."""

from dataclasses import dataclass, field
from functools import cached_property
from math import lcm
from typing import NamedTuple

import numpy as np

from sunherd_core.arrays import Floats
from sunherd_core.calendar import Calendar
from sunherd_core.timeline import DAY, HOUR, Timeline, resample

HALF_HOUR = HOUR // 2


class Periods(NamedTuple):
    """Energy is on the AC side. Periods with anything missing are NaN in `stored_kwh`."""

    timeline: Timeline
    in_kwh: Floats
    out_kwh: Floats
    before_kwh: Floats
    stored_kwh: Floats
    """The change in stored energy."""
    temperature_c: Floats
    hour: Floats


@dataclass(frozen=True)
class BatteryRecord:
    timeline: Timeline
    battery_kw: Floats
    soc_kwh: Floats
    """At each interval's end."""
    net_kw: Floats | None = None
    """Load less solar, which shows when the battery was asked for more than it gave."""
    temperature_c: Floats | None = None
    calendar: Calendar = field(default_factory=Calendar)

    def between(self, start: int, end: int) -> "BatteryRecord":
        steps = slice(max(self.timeline.index(start), 0), min(self.timeline.index(end), self.timeline.count))
        timeline = Timeline(
            self.timeline.start + steps.start * self.timeline.step, self.timeline.step, steps.stop - steps.start
        )
        net_kw, temperature_c = (None if each is None else each[steps] for each in (self.net_kw, self.temperature_c))
        return BatteryRecord(
            timeline, self.battery_kw[steps], self.soc_kwh[steps], net_kw, temperature_c, self.calendar
        )

    @cached_property
    def periods(self) -> Periods:
        """Half hours, or hours where the charge is reported no oftener than that."""
        whole, known = self.timeline, np.flatnonzero(~np.isnan(self.soc_kwh))
        spacing = int(np.median(np.diff(known))) * whole.step if known.size > 1 else whole.step
        step = lcm(whole.step, HALF_HOUR if spacing <= HALF_HOUR else HOUR)
        parts = step // whole.step
        # Periods end where the charge is most often known.
        first = int(np.bincount(known % parts, minlength=parts).argmax()) + 1
        timeline = Timeline(whole.start + first * whole.step, step, max(whole.count - first, 0) // parts)
        in_kwh, out_kwh = (
            resample(np.maximum(sign * self.battery_kw, 0), whole, timeline) * timeline.step_hours for sign in (-1, 1)
        )
        ends_kwh = self.soc_kwh[first - 1 :: parts][: timeline.count + 1]
        temperature_c = in_kwh * np.nan if self.temperature_c is None else resample(self.temperature_c, whole, timeline)
        hour = self.calendar.local(timeline.starts) % DAY / HOUR
        return Periods(timeline, in_kwh, out_kwh, ends_kwh[:-1], np.diff(ends_kwh) + 0 * in_kwh, temperature_c, hour)

"""What is known of one home over a stretch of time."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from math import lcm

import numpy as np

from sunherd_core.arrays import Floats, Mask
from sunherd_core.calendar import Calendar
from sunherd_core.timeline import FINEST_STEP, Timeline, floor_to, resample


@dataclass(frozen=True)
class Weather:
    """Named columns, each with a value for every interval. NaN is missing."""

    timeline: Timeline
    columns: Mapping[str, Floats]

    def on(self, timeline: Timeline) -> "Weather":
        return Weather(timeline, {name: resample(x, self.timeline, timeline) for name, x in self.columns.items()})


@dataclass(frozen=True)
class History:
    """Mean power in each interval. NaN is a gap."""

    site: str
    timeline: Timeline
    load_kw: Floats
    pv_kw: Floats
    calendar: Calendar = field(default_factory=Calendar)
    location: tuple[float, float] | None = None
    weather: Weather | None = None
    from_grid_meter: bool = False
    """Load and PV are the meter's import and export: right for the battery, but not gross values."""

    @property
    def present(self) -> Mask:
        return ~np.isnan(self.load_kw + self.pv_kw)

    def on(self, timeline: Timeline) -> "History":
        """The same home on another timeline. The weather keeps its own, as it reaches into the future."""
        load_kw, pv_kw = (resample(power, self.timeline, timeline) for power in (self.load_kw, self.pv_kw))
        return replace(self, timeline=timeline, load_kw=load_kw, pv_kw=pv_kw)

    def on_tariff_steps(self) -> "History":
        """Tariffs change on multiples of five minutes, so finer data is averaged up to those."""
        if self.timeline.step % FINEST_STEP == 0:
            return self
        step = lcm(self.timeline.step, FINEST_STEP)
        return self.on(Timeline.covering(floor_to(self.timeline.start, step), self.timeline.end, step))

"""A home that replays a history of load and solar, with a simulated battery that follows commands."""

from collections.abc import Sequence
from math import gcd, isnan
from typing import Any

import numpy as np

from sunherd_core.band import Command, automatic_bands
from sunherd_core.history import History
from sunherd_core.physics import simulate
from sunherd_core.site import Site
from sunherd_core.timeline import DAY, Timeline, resample, to_iso, to_seconds


class SimulatedHome:
    def __init__(self, site: Site, history: History, now: int) -> None:
        self.site, self._history, self._now = site, history, now
        self.soc_kwh = site.battery.min_soc_kwh
        self.schedule_id: int | None = None
        self.commands: Sequence[Command] = ()

    def past_readings(self, seconds: int) -> list[dict[str, Any]]:
        """From before the battery was switched on."""
        timeline = self._steps(self._now - seconds, self._now)
        idle = np.zeros(timeline.count)
        return self._readings(timeline, *self._power(timeline), idle, idle + self.soc_kwh, idle)

    def run_until(self, end: int) -> list[dict[str, Any]]:
        spans = [(to_seconds(command.start), to_seconds(command.end), command.band) for command in self.commands]
        timeline = self._steps(self._now, end, [edge for span in spans for edge in span[:2] if self._now < edge < end])
        bands, (load_kw, pv_kw) = automatic_bands(timeline.count), self._power(timeline)
        for first, last, band in spans:
            bands[(timeline.starts + timeline.step > first) & (timeline.starts < last)] = band.to_record()
        no_limit = np.full(timeline.count, np.inf)
        flows = simulate(self.site.limits, bands, self.soc_kwh, load_kw, pv_kw, no_limit, timeline.step_hours)
        self._now, self.soc_kwh = end, float(flows.soc_kwh[-1])
        return self._readings(
            timeline, load_kw, pv_kw - flows.curtailed_kw, flows.battery_kw, flows.soc_kwh, flows.curtailed_kw
        )

    def _steps(self, start: int, end: int, edges: Sequence[int] = ()) -> Timeline:
        """As long as they can be without straddling an interval of the history, or a command's edge."""
        whole = self._history.timeline
        minutes = [edge - edge % 60 - start for edge in edges]
        return Timeline.covering(start, end, gcd(whole.step, whole.start - start, end - start, *minutes))

    def _power(self, timeline: Timeline) -> tuple[np.ndarray, np.ndarray]:
        """Past its end, the history repeats in whole weeks."""
        history, whole = self._history, self._history.timeline
        weeks = max((whole.end - whole.start) // (7 * DAY), 1) * 7 * DAY
        laps = max(-((whole.end - timeline.end) // weeks), 0)
        replayed = Timeline(timeline.start - laps * weeks, timeline.step, timeline.count)
        return resample(history.load_kw, whole, replayed), resample(history.pv_kw, whole, replayed)

    def _readings(self, timeline: Timeline, *columns: np.ndarray) -> list[dict[str, Any]]:
        return [
            {"site": self.site.id, "at": to_iso(start + timeline.step), "seconds": timeline.step}
            | {"load_kw": load, "pv_kw": pv, "battery_kw": battery, "soc_kwh": soc, "curtailed": curtailed > 0}
            for start, (load, pv, battery, soc, curtailed) in zip(
                timeline.starts.tolist(), np.round(columns, 5).T.tolist(), strict=True
            )
            if not isnan(load + pv)
        ]

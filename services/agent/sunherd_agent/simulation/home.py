"""A home that replays a history of load and solar, with a simulated battery that follows commands."""

from collections.abc import Sequence
from itertools import pairwise
from math import gcd, inf, isnan
from typing import Any

import numpy as np

from sunherd_core.arrays import Floats
from sunherd_core.band import Command, automatic_bands
from sunherd_core.history import History
from sunherd_core.physics import follow_band
from sunherd_core.site import Site
from sunherd_core.timeline import DAY, HOUR, MINUTE, Timeline, resample, to_datetime, to_iso, to_seconds

_QUARTER = 15 * MINUTE


def replayed(history: History, timeline: Timeline) -> tuple[Floats, Floats]:
    """Load and PV. Past its end, the history repeats in whole weeks."""
    whole = history.timeline
    weeks = max((whole.end - whole.start) // (7 * DAY), 1) * 7 * DAY
    laps = max(-((whole.end - timeline.end) // weeks), 0)
    earlier = Timeline(timeline.start - laps * weeks, timeline.step, timeline.count)
    return resample(history.load_kw, whole, earlier), resample(history.pv_kw, whole, earlier)


class SimulatedHome:
    def __init__(self, site: Site, history: History, now: int) -> None:
        self.site, self._history, self._now = site, history, now
        self.soc_kwh = float(site.battery.min_soc_kwh)
        self.schedule_id: int | None = None
        self.commands: Sequence[Command] = ()

    def past_readings(self, seconds: int) -> list[dict[str, Any]]:
        """From before the battery was switched on."""
        timeline = self._steps(self._now - seconds, self._now)
        idle = np.zeros(timeline.count)
        return self._readings(timeline, *replayed(self._history, timeline), idle, idle + self.soc_kwh, idle)

    def take(self, schedule_id: int | None, commands: Sequence[Command], since: int) -> None:
        """A new schedule holds from when it was made, and the last one until then."""
        if schedule_id != self.schedule_id:
            made = to_datetime(since)
            kept = [each for each in self.commands if each.start < made and to_seconds(each.end) > self._now]
            self.commands = [*(each.model_copy(update={"end": min(each.end, made)}) for each in kept), *commands]
            self.schedule_id = schedule_id

    def run_until(self, end: int) -> list[dict[str, Any]]:
        spans = [(to_seconds(each.start), to_seconds(each.end), each.band.to_record()) for each in self.commands]
        quarters = [round(edge / _QUARTER) * _QUARTER for span in spans for edge in span[:2]]
        timeline = self._steps(self._now, end, [edge for edge in quarters if self._now < edge < end])
        load_kw, pv_kw = replayed(self._history, timeline)
        limits, automatic = self.site.limits, automatic_bands(1)[0]
        battery_kw, curtailed_kw, soc_kwh = np.zeros((3, timeline.count))
        for step, start in enumerate(timeline.starts.tolist()):
            cuts = {edge for span in spans for edge in span[:2] if start < edge < start + timeline.step}
            for first, last in pairwise(sorted({start, *cuts, start + timeline.step})):
                if not isnan(load_kw[step] + pv_kw[step]):
                    band = next((band for since, until, band in spans if since <= first < until), automatic)
                    flows = follow_band(
                        limits, band, self.soc_kwh, load_kw[step], pv_kw[step], inf, (last - first) / HOUR
                    )
                    battery_kw[step] += flows[0] * (last - first) / timeline.step
                    curtailed_kw[step] += flows[1] * (last - first) / timeline.step
                    self.soc_kwh = flows[2]
            soc_kwh[step] = self.soc_kwh
        self._now = end
        return self._readings(timeline, load_kw, pv_kw - curtailed_kw, battery_kw, soc_kwh, curtailed_kw)

    def _steps(self, start: int, end: int, edges: Sequence[int] = ()) -> Timeline:
        """As long as they can be without straddling an interval of the history, or an edge."""
        whole = self._history.timeline
        return Timeline.covering(
            start, end, gcd(whole.step, whole.start - start, end - start, *(edge - start for edge in edges))
        )

    def _readings(self, timeline: Timeline, *columns: Floats) -> list[dict[str, Any]]:
        return [
            {"site": self.site.id, "at": to_iso(start + timeline.step), "seconds": timeline.step}
            | {"load_kw": load, "pv_kw": pv, "battery_kw": battery, "soc_kwh": soc, "curtailed": curtailed > 0}
            for start, (load, pv, battery, soc, curtailed) in zip(
                timeline.starts.tolist(), np.round(columns, 5).T.tolist(), strict=True
            )
            if not isnan(load + pv)
        ]

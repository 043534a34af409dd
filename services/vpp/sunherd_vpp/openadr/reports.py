"""The reports that an OpenADR event asks for, each on the group as a whole."""

from collections.abc import Iterator, Sequence
from itertools import count, islice
from typing import Any, NamedTuple

import isodate
import numpy as np
from sqlalchemy import Connection, func, select

from sunherd_core.arrays import Floats
from sunherd_core.storage.tables import event_intervals, events
from sunherd_core.timeline import FINEST_STEP, HOUR, MINUTE, Timeline, to_datetime, to_iso
from sunherd_vpp.day_matching import import_kw
from sunherd_vpp.groups import get_group, sites_in
from sunherd_vpp.openadr.messages import FOREVER, MOST_INTERVALS, Notice, ReportDescriptor, Span
from sunherd_vpp.request import Window

SUPPORTED = {"USAGE": "KWH", "DEMAND": "KW", "DELTA_USAGE": "KWH", "BASELINE": "KWH"}
DELAY_SECONDS = 7 * MINUTE
"""After an interval, for its readings to be rolled up and accounted."""
_SITES_AT_ONCE = 1000


class DueReport(NamedTuple):
    name: str
    descriptor: ReportDescriptor
    spans: Sequence[Span]


def unsupported(notice: Notice) -> list[str]:
    return [
        f"a report of {each.payload_type[:128]}{'' if each.historical else ' ahead of time'} is not supported"
        for each in notice.report_descriptors or ()
        if each.payload_type not in SUPPORTED or not each.historical
    ]


def due_reports(notice: Notice, first_seen: int, until: int) -> Iterator[DueReport]:
    """All that fall due by `until`, whether sent or not."""
    descriptors = notice.report_descriptors or []
    spans = list(islice(notice.spans(first_seen, 0, first_seen + FOREVER), MOST_INTERVALS if descriptors else 0))
    for number, each in enumerate(descriptors):
        if each.payload_type not in SUPPORTED or not each.historical or not spans:
            continue
        length = each.num_intervals if each.num_intervals > 0 else len(spans)
        # It is made at the end of interval `startInterval`, on that one and those before.
        first = each.start_interval if each.start_interval >= 0 else len(spans) - 1
        lasts = count(first, each.frequency if each.frequency > 0 else length)
        for last in islice(lasts, min(each.repeat, MOST_INTERVALS) if each.repeat >= 0 else MOST_INTERVALS):
            if last >= len(spans) or spans[last].end + DELAY_SECONDS > until:
                break
            yield DueReport(f"{each.payload_type}-{number}-{last}", each, spans[max(last + 1 - length, 0) : last + 1])


def report_of(connection: Connection, notice: Notice, due: DueReport, group: str, client_name: str) -> dict[str, Any]:
    """An interval in which nothing was metered is left out, as missing is not zero."""
    kind, numbers = due.descriptor.payload_type, sites_in(connection, get_group(connection, group))
    units = due.descriptor.units if kind != "DEMAND" and due.descriptor.units == "KW" else SUPPORTED[kind]
    intervals = []
    for start, end, interval in due.spans:
        window = Window(start, end)
        hours = window.hours_in(window.slots)
        grid_kw, delivered_kw = _flows(connection, notice, numbers, window.slots)
        if not (hours := hours * ~np.isnan(grid_kw)).any():
            continue
        # The specification allows neither usage nor demand below zero, so they are the import alone.
        power_kw = {"DELTA_USAGE": -delivered_kw, "BASELINE": grid_kw + delivered_kw}.get(kind, np.maximum(grid_kw, 0))
        mean_kw = float(np.nan_to_num(power_kw) @ hours / hours.sum())
        period = {"start": to_iso(start), "duration": isodate.duration_isoformat(to_datetime(end) - to_datetime(start))}
        value = round(mean_kw * (1 if units == "KW" else (end - start) / HOUR), 3) + 0.0
        intervals.append({"id": interval.id, "intervalPeriod": period, "payloads": [{"type": kind, "values": [value]}]})
    reading = "ESTIMATED" if kind in ("DELTA_USAGE", "BASELINE") else "MEAN" if units == "KW" else "SUMMED"
    return {
        "eventID": notice.id,
        "clientName": client_name,
        "reportName": f"{notice.id}-{due.name}",
        "payloadDescriptors": [
            {"objectType": "REPORT_PAYLOAD_DESCRIPTOR", "payloadType": kind, "readingType": reading, "units": units}
        ],
        "resources": [{"resourceName": "AGGREGATED_REPORT", "intervals": intervals}],
    }


def _flows(connection: Connection, notice: Notice, numbers: Sequence[int], slots: Timeline) -> tuple[Floats, Floats]:
    """The import of the homes that reported, and by how much the notice's events lowered it."""
    grid_kw, metered = np.zeros(slots.count), np.zeros(slots.count, bool)
    for first in range(0, len(numbers), _SITES_AT_ONCE):
        homes_kw = import_kw(connection, numbers[first : first + _SITES_AT_ONCE], slots)
        grid_kw, metered = grid_kw + np.nansum(homes_kw, axis=0), metered | ~np.isnan(homes_kw).all(axis=0)
    counted, delivered_kw = event_intervals.c, np.zeros(slots.count)
    own = select(events.c.id).where(events.c.source.startswith(f"{notice.id}/", autoescape=True))
    sums = select(counted.start, func.sum(counted.delivered_kwh)).where(counted.event.in_(own)).group_by(counted.start)
    for start, kwh in connection.execute(sums.where(counted.start >= slots.start, counted.start < slots.end)):
        delivered_kw[slots.index(start)] = kwh * HOUR / FINEST_STEP
    return np.where(metered, grid_kw, np.nan), delivered_kw

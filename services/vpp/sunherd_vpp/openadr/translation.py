"""From an OpenADR event's payloads to Sunherd's requests and prices."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from math import isfinite
from typing import NamedTuple

from sunherd_core.settings import Programme
from sunherd_core.tariffs.series import Quote
from sunherd_core.timeline import DAY, FINEST_STEP, HOUR, floor_to, to_datetime
from sunherd_vpp.openadr.messages import Notice
from sunherd_vpp.request import MAX_HOURS, EventRequest, Kind

AHEAD_SECONDS = 2 * DAY
"""How far ahead a notice is turned into events and prices."""
_RELATIVE = "DISPATCH_SETPOINT_RELATIVE"
_KINDS: dict[str, Kind] = {
    "DISPATCH_SETPOINT": "setpoint",
    "IMPORT_CAPACITY_LIMIT": "import_cap",
    "EXPORT_CAPACITY_LIMIT": "export_cap",
}
_PIECE_SECONDS = MAX_HOURS * HOUR
_LAST_PRIORITY = 10**6


class _Step(NamedTuple):
    start: int
    end: int
    value: float


@dataclass
class Meaning:
    requests: dict[str, EventRequest] = field(default_factory=dict)
    """By a source that stays the same while the notice's start does."""
    quotes: dict[str, list[Quote]] = field(default_factory=dict)
    problems: list[str] = field(default_factory=list)


def meaning_of(notice: Notice, programme: Programme, first_seen: int, now: int) -> Meaning:
    """A payload that cannot be used is named in `problems`, and does not spoil the others."""
    meaning = Meaning()
    series = {"PRICE": programme.price_series, "EXPORT_PRICE": programme.export_price_series}
    for payload, steps in _steps(notice, first_seen, now).items():
        units = (notice.units_of(payload) or "").upper()
        if payload not in (*series, *_KINDS, _RELATIVE):
            meaning.problems.append(f"{payload[:128]} is not supported")
        elif not all(isfinite(step.value) and abs(step.value) <= 1e6 for step in steps):
            meaning.problems.append(f"{payload} has a value that is not a number, or is over a million")
        elif units not in (("", "KWH") if payload in series else ("", "KW", "KWH")):
            meaning.problems.append(f"{payload} is in {units[:20]}, which is not supported")
        elif not (target := series.get(payload, programme.group)):
            wanted = f"{payload.lower()}_series" if payload in series else "group"
            meaning.problems.append(f"{payload} needs the programme's {wanted} in SUNHERD_OPENADR_PROGRAMS")
        elif payload in series:
            edges = [
                [round(min(max(edge, now - DAY), now + AHEAD_SECONDS) / FINEST_STEP) * FINEST_STEP for edge in step[:2]]
                for step in steps
            ]
            meaning.quotes[target] = [
                Quote(start, end, step.value) for (start, end), step in zip(edges, steps, strict=True) if end > start
            ]
        else:
            in_kw = [
                step._replace(value=step.value * HOUR / (step.end - step.start)) if units == "KWH" else step
                for step in steps
            ]
            meaning.requests |= _requests(notice, programme, payload, in_kw, now)
    return meaning


def _steps(notice: Notice, first_seen: int, now: int) -> dict[str, list[_Step]]:
    """Several values in one payload share its interval equally."""
    steps: dict[str, list[_Step]] = defaultdict(list)
    for start, end, interval in notice.spans(
        first_seen, now - 2 * _PIECE_SECONDS, now + AHEAD_SECONDS + _PIECE_SECONDS
    ):
        for payload in interval.payloads:
            for index, value in enumerate(payload.values):
                first, last = (start + (end - start) * part // len(payload.values) for part in (index, index + 1))
                number = value if type(value) in (int, float) and abs(value) < 1e300 else "nan"
                steps[payload.type] += [_Step(first, last, float(number))] * (last > first)
    return {payload: sorted(each) for payload, each in steps.items()}


def _requests(
    notice: Notice, programme: Programme, payload: str, steps: Sequence[_Step], now: int
) -> dict[str, EventRequest]:
    requests = {}
    for kind, run in _runs(programme, payload, steps):
        for start, end in _pieces(run[0].start, run[-1].end, now):
            inside = [step for step in run if step.end > start and step.start < end]
            changes = [step for before, step in pairwise(inside) if step.value != before.value]
            requests[f"{notice.id}/{kind}/{start}"] = EventRequest.parse(
                {
                    "group": programme.group,
                    "name": "".join(filter(str.isprintable, notice.event_name or notice.id))[:500],
                    "kind": kind,
                    "kw": inside[0].value,
                    "start": to_datetime(start),
                    "end": to_datetime(end),
                    "changes": [{"at": to_datetime(step.start), "kw": step.value} for step in changes],
                    "priority": _LAST_PRIORITY if notice.priority is None else min(notice.priority, _LAST_PRIORITY),
                    "reward_per_kwh": programme.reward_per_kwh,
                }
            )
    return requests


def _runs(programme: Programme, payload: str, steps: Sequence[_Step]) -> list[tuple[Kind, list[_Step]]]:
    """Steps of one kind with no gap between them. A change of nothing is a gap."""
    runs: list[tuple[Kind, list[_Step]]] = []
    for step in steps:
        if payload != _RELATIVE:
            kind = _KINDS[payload]
        elif step.value:
            kind = "discharge" if (step.value > 0) == programme.positive_reduces else "charge"
            step = step._replace(value=abs(step.value))
        else:
            continue
        if runs and runs[-1][0] == kind and runs[-1][1][-1].end == step.start:
            runs[-1][1].append(step)
        else:
            runs.append((kind, [step]))
    return runs


def _pieces(start: int, end: int, now: int) -> Iterator[tuple[int, int]]:
    """A run too long for one event is cut at fixed times, so that its pieces are the same at every poll."""
    cuts = range(floor_to(max(start, now), _PIECE_SECONDS), min(end, now + AHEAD_SECONDS), _PIECE_SECONDS)
    long_pieces = ((max(cut, start), min(cut + _PIECE_SECONDS, end)) for cut in cuts)
    for piece in [(start, end)] if end - start <= _PIECE_SECONDS else long_pieces:
        if piece[1] > now and piece[0] < now + AHEAD_SECONDS:
            yield piece

"""An OpenADR event as it comes, and its intervals laid out in time."""

from collections.abc import Iterator
from datetime import datetime, timedelta
from itertools import count
from typing import Annotated, Any, NamedTuple

import isodate
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field
from pydantic.alias_generators import to_camel

from sunherd_core.spec import FIRST_YEAR
from sunherd_core.timeline import DAY

FOREVER = 100 * 365 * DAY
NOW = 0
MOST_INTERVALS = 5000


def _seconds(duration: str) -> int:
    """Months and years have no fixed length, and serve only to say that there is no end."""
    try:
        parsed = isodate.parse_duration(duration)
    except (ValueError, OverflowError, TypeError):
        raise ValueError(f"{str(duration)[:40]!r} is not an ISO 8601 duration") from None
    return min(round(parsed.total_seconds()), FOREVER) if isinstance(parsed, timedelta) else FOREVER


def _instant(text: str) -> int:
    moment = datetime.fromisoformat(str(text).upper())
    if moment.year < FIRST_YEAR:
        return NOW
    if moment.tzinfo is None:
        raise ValueError(f"{text} has no offset from UTC")
    return int(moment.timestamp())


def _not_negative(seconds: int) -> int:
    if seconds < 0:
        raise ValueError("a duration cannot be negative")
    return seconds


_Seconds = Annotated[int, BeforeValidator(_seconds), AfterValidator(_not_negative)]
_Instant = Annotated[int, BeforeValidator(_instant)]


class _Message(BaseModel):
    model_config = ConfigDict(alias_generator=to_camel, allow_inf_nan=False)


class Period(_Message):
    start: _Instant | None = None
    duration: _Seconds | None = None


class Payload(_Message):
    type: str
    values: list[Any] = Field(max_length=MOST_INTERVALS)


class Interval(_Message):
    id: int
    interval_period: Period | None = None
    payloads: list[Payload] = Field(max_length=50)


class Descriptor(_Message):
    payload_type: str
    units: str | None = None


class ReportDescriptor(Descriptor):
    start_interval: int = -1
    num_intervals: int = -1
    historical: bool = True
    frequency: int = -1
    repeat: int = 1


class Span(NamedTuple):
    start: int
    end: int
    interval: Interval


class Notice(_Message):
    """An OpenADR event. Sunherd's own events are made from it."""

    id: str = Field(pattern=r"^[A-Za-z0-9_-]{1,128}$")
    event_name: str | None = None
    priority: int | None = Field(None, ge=0)
    duration: _Seconds | None = None
    interval_period: Period | None = None
    intervals: list[Interval] | None = Field(None, max_length=MOST_INTERVALS)
    payload_descriptors: list[Descriptor] | None = None
    report_descriptors: list[ReportDescriptor] | None = Field(None, max_length=20)

    def units_of(self, payload_type: str) -> str | None:
        return next((each.units for each in self.payload_descriptors or () if each.payload_type == payload_type), None)

    def spans(self, first_seen: int, since: int, until: int) -> Iterator[Span]:
        """Those that touch a stretch of time. A `duration` cuts the intervals short, or repeats them."""
        once = list(self._once(first_seen))
        if not once:
            return
        start = min(span.start for span in once)
        length = max(span.end for span in once) - start
        end = start + (self.duration or length)
        first_lap = max((since - start) // length, 0)
        for lap in count(first_lap):
            if start + lap * length >= min(end, until) or (lap - first_lap) * len(once) > 10 * MOST_INTERVALS:
                return
            for begins, ends, interval in once:
                if max(begins + lap * length, since) < min(ends + lap * length, end, until):
                    yield Span(begins + lap * length, min(ends + lap * length, end), interval)

    def _once(self, first_seen: int) -> Iterator[Span]:
        """An interval follows the last one and has the event's length, unless it says otherwise."""
        default = self.interval_period or Period()
        at = first_seen if default.start == NOW else default.start
        for index, interval in enumerate(self.intervals or ()):
            own = interval.interval_period or Period()
            if own.start is not None and (own.start != NOW or index == 0):
                at = own.start or first_seen
            if at is None or (seconds := default.duration if own.duration is None else own.duration) is None:
                raise ValueError(f"interval {interval.id} has no start or no duration")
            if seconds:
                yield Span(at, at + seconds, interval)
            at += seconds

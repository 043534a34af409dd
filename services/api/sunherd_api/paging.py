"""Lists come a page at a time, each starting after the last item of the page before."""

from collections.abc import Callable
from datetime import datetime
from typing import Annotated, Any, Generic, TypeVar

from fastapi import Query
from pydantic import BaseModel, Field
from sqlalchemy import Column, Connection, Select

from sunherd_api.calls import MAX_ID
from sunherd_core.errors import InputError
from sunherd_core.spec import NAME_PATTERN, Instant
from sunherd_core.storage.database import Record
from sunherd_core.timeline import Timeline, floor_to, to_datetime, to_iso, to_seconds

_Item = TypeVar("_Item")

Limit = Annotated[int, Query(ge=1, le=1000)]
AfterName = Annotated[str | None, Query(pattern=NAME_PATTERN, description="The last page's `next`")]
AfterNumber = Annotated[int | None, Query(ge=0, le=MAX_ID, description="The last page's `next`")]
Moment = Annotated[Instant | None, Query()]


class Page(BaseModel, Generic[_Item]):
    items: list[_Item]
    next: str | None = Field(description="Pass as `after`, or as `start` for a series in time. Null on the last page")


def page_of(
    connection: Connection,
    query: Select[Any],
    key: Column[Any],
    after: object,
    limit: int,
    item: Callable[[Record], _Item],
    newest_first: bool = False,
) -> Page[_Item]:
    if after is not None:
        query = query.where(key < after if newest_first else key > after)
    rows = connection.execute(query.order_by(key.desc() if newest_first else key).limit(limit + 1)).all()
    following = str(rows[limit - 1]._mapping[key]) if len(rows) > limit else None
    return Page(items=[item(row) for row in rows[:limit]], next=following)


def page_in_time(
    start: datetime | None, end: datetime | None, default: tuple[int, int], step: int, limit: int
) -> tuple[Timeline, str | None]:
    """The first `limit` steps from `start`, and where the next page starts. An absent end keeps the default length."""
    length = default[1] - default[0]
    first = to_seconds(start) if start else to_seconds(end) - length if end else default[0]
    last = to_seconds(end) if end else max(first + length, default[1])
    if last <= first:
        raise InputError("end must come after start")
    whole = Timeline.covering(floor_to(first, step), last, step)
    timeline = Timeline(whole.start, step, min(whole.count, limit))
    return timeline, to_iso(timeline.end) if whole.count > limit else None


def moment(seconds: float | None) -> datetime | None:
    return None if seconds is None else to_datetime(int(seconds))


def number(value: float) -> float | None:
    """JSON has no NaN."""
    return None if value != value else round(float(value), 5) + 0.0

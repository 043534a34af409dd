"""The market prices that wholesale-linked tariffs follow."""

from datetime import datetime
from typing import Annotated

from fastapi import APIRouter, Body
from pydantic import BaseModel, Field

from sunherd_api.calls import Operator, PathName, Viewer
from sunherd_api.paging import Limit, Moment, Page, moment, page_in_time
from sunherd_core.errors import InputError
from sunherd_core.spec import Instant, Signed, Spec
from sunherd_core.storage.market import KNOWN_AT, PRICES, load_series, store_quotes
from sunherd_core.tariffs.series import Quote
from sunherd_core.timeline import DAY, FINEST_STEP, MINUTE, StepMinutes, to_datetime, to_seconds

router = APIRouter(prefix="/prices/{series}")

MAX_PRICES = 10_000


class NewPrice(Spec):
    start: Instant
    minutes: StepMinutes
    price: Signed = Field(description="Per kWh")
    provisional: bool = Field(False, description="A forecast, which a settled price will replace")


class Price(BaseModel):
    start: datetime
    price: float
    estimated: bool
    known_at: datetime | None = Field(description="Null for Sunherd's own estimate of a missing price")


@router.post("", status_code=204)
def upload_prices(
    call: Operator, series: PathName, prices: Annotated[list[NewPrice], Body(min_length=1, max_length=MAX_PRICES)]
) -> None:
    quotes = []
    for index, each in enumerate(prices):
        if (start := to_seconds(each.start)) % FINEST_STEP:
            raise InputError(f"price {index} does not start on a multiple of five minutes")
        quotes.append(Quote(start, start + each.minutes * MINUTE, each.price, each.provisional))
    with call.changing("upload prices", series, f"{len(quotes)} prices") as connection:
        store_quotes(connection, {series: quotes}, call.now)


@router.get("")
def list_prices(
    call: Viewer, series: PathName, start: Moment = None, end: Moment = None, limit: Limit = 1000
) -> Page[Price]:
    """Each five minutes as the planner sees it; by default, for the day ahead."""
    timeline, following = page_in_time(start, end, (call.now, call.now + DAY), FINEST_STEP, limit)
    with call.reading() as connection:
        prices, estimated = load_series(connection, [series], timeline.start, timeline.end)[series].on(timeline)
        known_at = PRICES.read(connection, [series], timeline)[0, :, KNOWN_AT]
    items = [
        Price(
            start=to_datetime(begins), price=price, estimated=guess, known_at=moment(known if known == known else None)
        )
        for begins, price, guess, known in zip(
            *(x.tolist() for x in (timeline.starts, prices, estimated, known_at)), strict=True
        )
    ]
    return Page(items=items, next=following)

"""Amber Electric's prices, which include network charges and GST."""

from collections.abc import Sequence
from typing import Annotated, Literal
from urllib.parse import quote

import httpx
from pydantic import ConfigDict, Field, TypeAdapter, ValidationError
from pydantic.alias_generators import to_camel

from sunherd_core.errors import InputError, describe_faults
from sunherd_core.spec import Instant, Signed, Spec
from sunherd_core.tariffs.series import Quote
from sunherd_core.timeline import FINEST_STEP, MINUTE, to_seconds

_DAY_OF_INTERVALS = 288


class _Interval(Spec):
    model_config = ConfigDict(extra="ignore", alias_generator=to_camel)

    type: str
    channel_type: str
    end_time: Instant
    duration: Literal[5, 15, 30]
    per_kwh: Signed
    estimate: bool = False


_REPLY = TypeAdapter(Annotated[list[_Interval], Field(max_length=200_000)])


def quotes_in(reply: object, name: str) -> dict[str, list[Quote]]:
    """The series NAME-import and NAME-export, in dollars. Amber's feed-in price is negative when the home is paid."""
    try:
        intervals: Sequence[_Interval] = _REPLY.validate_python(reply)
    except ValidationError as error:
        raise InputError(f"not a list of Amber's intervals: {describe_faults(error.errors())}") from None
    series: dict[str, list[Quote]] = {}
    for channel, direction, dollars_per_cent in (("general", "import", 0.01), ("feedIn", "export", -0.01)):
        for interval in intervals:
            if interval.channel_type == channel:
                end = round(to_seconds(interval.end_time) / FINEST_STEP) * FINEST_STEP
                provisional = interval.estimate or interval.type == "ForecastInterval"
                price = round(interval.per_kwh * dollars_per_cent, 10)
                quotes = series.setdefault(f"{name}-{direction}", [])
                quotes.append(Quote(end - interval.duration * MINUTE, end, price, provisional))
    return series


def fetch_amber(url: str, token: str, site: str, name: str) -> dict[str, list[Quote]]:
    """The last day's prices, and as far ahead as Amber forecasts."""
    try:
        reply = httpx.get(
            f"{url.rstrip('/')}/sites/{quote(site, safe='')}/prices/current",
            params={"previous": _DAY_OF_INTERVALS, "next": _DAY_OF_INTERVALS},
            headers={"Authorization": f"Bearer {token}"},
            timeout=20,
        )
    except httpx.HTTPError as error:
        raise InputError(f"Amber cannot be reached: {type(error).__name__}") from None
    causes = {401: "the token was refused", 403: "the token was refused", 404: "no such site", 429: "too many requests"}
    if reply.status_code != 200:
        raise InputError(f"Amber answered {reply.status_code}: {causes.get(reply.status_code, reply.reason_phrase)}")
    try:
        document = reply.json()
    except ValueError:
        raise InputError("Amber's reply is not JSON") from None
    return quotes_in(document, name)

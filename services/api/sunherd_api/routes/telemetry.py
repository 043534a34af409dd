"""Readings in, and the intervals made of them out."""

import codecs
from datetime import datetime
from functools import partial
from typing import Any, Literal

import numpy as np
from fastapi import APIRouter, HTTPException
from pydantic import BaseModel, Field, TypeAdapter
from pydantic_core import from_json

from sunherd_api.calls import Operator, PathName, RawBody, Viewer
from sunherd_api.paging import Limit, Moment, Page, number, page_in_time
from sunherd_core.errors import InputError
from sunherd_core.storage.fleet import get_site, numbers_of
from sunherd_core.storage.series import BATTERY, FLAGS, HOURS, INTERVALS, LOAD, PV, SOC, Quality
from sunherd_core.timeline import DAY, to_datetime
from sunherd_ingestion.intervals import roll_up
from sunherd_ingestion.telemetry import MAX_BATCH, Checked, Reading, Receipt, check_readings, store_readings

router = APIRouter()

_ONE = TypeAdapter(Reading).json_schema()
_ONE_OR_MANY = {"anyOf": [_ONE, {"type": "array", "items": _ONE, "maxItems": MAX_BATCH}]}
READINGS_BODY = {"requestBody": {"required": True, "content": {"application/json": {"schema": _ONE_OR_MANY}}}}


class Interval(BaseModel):
    start: datetime
    load_kw: float | None
    pv_kw: float | None
    battery_kw: float | None = Field(description="Kept only in five-minute intervals, like `soc_kwh`")
    soc_kwh: float | None
    quality: list[str] = Field(description="Any of partial, curtailed, repaired and spike")


def parse_readings(body: bytes) -> list[Any]:
    try:
        parsed = from_json(body.removeprefix(codecs.BOM_UTF8))
    except ValueError as error:
        raise InputError(f"the body is not valid JSON: {error}") from None
    if isinstance(parsed, list) and len(parsed) > MAX_BATCH:
        raise HTTPException(413, f"a batch holds at most {MAX_BATCH:,} readings")
    return parsed if isinstance(parsed, list) else [parsed]


def unless_all_bad(checked: Checked) -> Checked:
    if checked.rejected and not checked.good:
        raise InputError("; ".join(f"reading {each.index}: {each.cause}" for each in checked.rejected[:3]))
    return checked


@router.post("/telemetry", openapi_extra=READINGS_BODY)
def upload_readings(call: Operator, readings: RawBody) -> Receipt:
    """One reading or a list, for any sites. The good ones are stored, and the others named."""
    batch = parse_readings(readings)
    with call.writing() as connection:
        checked = check_readings(batch, partial(numbers_of, connection), call.now, call.settings.history_days)
        return store_readings(connection, [unless_all_bad(checked)])[0]


@router.get("/sites/{site}/telemetry")
def list_intervals(
    call: Viewer,
    site: PathName,
    start: Moment = None,
    end: Moment = None,
    minutes: Literal["5", "60"] = "5",
    limit: Limit = 1000,
) -> Page[Interval]:
    """By default the last day. A gap has no item."""
    series = INTERVALS if minutes == "5" else HOURS
    timeline, following = page_in_time(start, end, (call.now - DAY, call.now), series.step, limit)
    with call.writing() as connection:
        stored = get_site(connection, site).number
        roll_up(connection, call.settings, stored, stored)
        values = np.full((timeline.count, INTERVALS.columns), np.nan)
        values[:, : series.columns] = series.read(connection, [stored], timeline)[0]
    items = [
        Interval(
            start=to_datetime(begins),
            load_kw=number(row[LOAD]),
            pv_kw=number(row[PV]),
            battery_kw=number(row[BATTERY]),
            soc_kwh=number(row[SOC]),
            quality=[str(flag.name).lower() for flag in Quality(int(row[FLAGS]))],
        )
        for begins, row in zip(timeline.starts.tolist(), values, strict=True)
        if not np.isnan(row[FLAGS])
    ]
    return Page(items=items, next=following)

"""Takes in readings. They are stored as they come, and `intervals` makes sense of them later."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Annotated, Any, Required

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, TypeAdapter, ValidationError, with_config
from sqlalchemy import Connection
from typing_extensions import TypedDict

from sunherd_core.errors import describe_faults
from sunherd_core.metrics import READINGS
from sunherd_core.spec import Name
from sunherd_core.storage.database import KEEP, write_rows
from sunherd_core.storage.fleet import numbers_of
from sunherd_core.storage.tables import latest, readings
from sunherd_core.timeline import DAY, FINEST_STEP, HOUR, MINUTE
from sunherd_ingestion.cleaning import COUNTER_REACH, SAMPLE_REACH

MAX_BATCH = 10_000
FUTURE_ALLOWANCE = 5 * MINUTE
MEASURED = tuple(readings.c.keys()[4:])
_COUNTERS = frozenset(name for name in MEASURED if name.endswith("_total_kwh"))

_Power = Annotated[float, Field(ge=-1e6, le=1e6, strict=True)]
_Output = Annotated[float, Field(ge=-1, le=1e6, strict=True, description="Standby draw, down to -1, counts as 0")]
_Energy = Annotated[float, Field(ge=0, le=1e12, strict=True)]
_Percent = Annotated[float, Field(ge=0, le=110, strict=True)]


@with_config(ConfigDict(extra="forbid", allow_inf_nan=False))
class Reading(TypedDict, total=False):
    """With `seconds`, the powers are means over that time up to `at`. Without, they are samples taken at `at`."""

    site: Name
    at: Required[AwareDatetime]
    seconds: Annotated[int, Field(ge=0, le=HOUR, strict=True)]
    load_kw: _Output | None
    pv_kw: _Output | None
    battery_kw: _Power | None
    grid_kw: _Power | None
    soc_kwh: _Energy | None
    soc_pct: _Percent | None
    health_pct: _Percent | None
    temperature_c: Annotated[float, Field(ge=-100, le=200, strict=True)] | None
    load_total_kwh: _Energy | None
    pv_total_kwh: _Energy | None
    charge_total_kwh: _Energy | None
    discharge_total_kwh: _Energy | None
    import_total_kwh: _Energy | None
    export_total_kwh: _Energy | None
    curtailed: Annotated[bool, Field(strict=True)]


class Rejection(BaseModel):
    index: int
    cause: str


class Receipt(BaseModel):
    stored: int
    repeated: int = Field(description="Readings for a site and time already stored. The first one stands")
    rejected: list[Rejection]


_READING = TypeAdapter(Reading)
_LATEST = ("site", "at", "version", "context", "unrolled_from", "unrolled_to")
_WIDEN = "DO UPDATE SET version = latest.version + 1, " + ", ".join(
    f"{name} = CASE WHEN latest.{name} {beyond} excluded.{name} THEN latest.{name} ELSE excluded.{name} END"
    for name, beyond in (("at", ">"), ("context", ">"), ("unrolled_from", "<"), ("unrolled_to", ">"))
)


def ingest(
    connection: Connection, batch: Sequence[Any], now: int, history_days: int, device: tuple[str, int] | None = None
) -> Receipt:
    """Store the good readings and name the others. A `device`, its site's id and number, may report only for itself."""
    valid: dict[int, Mapping[str, Any]] = {}
    causes: dict[int, str] = {}
    for index, fields in enumerate(batch):
        try:
            valid[index] = _READING.validate_python(fields)
        except ValidationError as error:
            causes[index] = describe_faults(error.errors(include_url=False, include_input=False))[:300]
    numbers = dict([device]) if device else numbers_of(connection, {r["site"] for r in valid.values() if "site" in r})
    present = {name for reading in valid.values() for name in reading}
    names = [name for name in MEASURED if name in present or (name == "load_kw" and "grid_kw" in present)]

    rows = []
    spans: dict[int, tuple[int, int, int]] = {}
    for index, reading in valid.items():
        site, at = reading.get("site", device[0] if device else None), _seconds(reading["at"])
        if "grid_kw" in reading:
            reading = _with_load(reading)
        values = list(map(reading.get, names))
        if site not in numbers:
            unknown = "a device may report only for its own site" if device else f"there is no site {site}"
            causes[index] = "site: Field required" if site is None else unknown
        elif at > now + FUTURE_ALLOWANCE:
            causes[index] = f"at is {(at - now) / MINUTE:.0f} minutes in the future; check the device's clock"
        elif at < now - history_days * DAY:
            causes[index] = f"at is more than {history_days} days ago, which is as long as history is kept"
        elif values.count(None) == len(values):
            causes[index] = "the reading holds no measurement"
        else:
            seconds = reading.get("seconds", 0)
            rows.append((numbers[site], at, seconds, reading.get("curtailed", False), *values))
            reach = COUNTER_REACH if not _COUNTERS.isdisjoint(reading) else 0 if seconds else SAMPLE_REACH
            _widen(spans, numbers[site], at, at - max(seconds, reach, 1), reach)

    rows.sort(key=lambda row: row[:2])  # One order of locking, so that two batches cannot deadlock.
    stored = write_rows(connection, readings, ["site", "at", "seconds", "curtailed", *names], rows, KEEP)
    if stored:
        marks = [
            (site, last, 0, context, first - first % FINEST_STEP, last)
            for site, (first, last, context) in sorted(spans.items())
        ]
        write_rows(connection, latest, _LATEST, marks, _WIDEN)
    for outcome, count in (("stored", stored), ("repeated", len(rows) - stored), ("rejected", len(causes))):
        if count:
            READINGS.labels(outcome).inc(count)
    rejected = [Rejection(index=index, cause=cause) for index, cause in sorted(causes.items())]
    return Receipt(stored=stored, repeated=len(rows) - stored, rejected=rejected)


def _seconds(moment: datetime) -> int:
    return round(moment.timestamp())


def _with_load(reading: Mapping[str, Any]) -> Mapping[str, Any]:
    """Most inverters measure the grid rather than the load."""
    flows = [reading.get(name) for name in ("grid_kw", "pv_kw", "battery_kw")]
    if reading.get("load_kw") is not None or None in flows:
        return reading
    return {**reading, "load_kw": max(sum(flow or 0.0 for flow in flows), 0.0)}


def _widen(spans: dict[int, tuple[int, int, int]], site: int, at: int, since: int, context: int) -> None:
    first, last, most = spans.get(site, (since, at, context))
    spans[site] = min(first, since), max(last, at), max(most, context)

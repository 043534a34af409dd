"""Takes in readings. They are stored as they come, and `intervals` makes sense of them later."""

from collections.abc import Callable, Mapping, Sequence
from operator import itemgetter
from typing import Annotated, Any, NamedTuple, Required

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, TypeAdapter, ValidationError, with_config
from sqlalchemy import Connection
from typing_extensions import TypedDict

from sunherd_core.errors import describe_faults
from sunherd_core.metrics import READINGS
from sunherd_core.spec import Name
from sunherd_core.storage.database import write_new_rows, write_rows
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


class Checked(NamedTuple):
    """One request's readings: the good ones, each with its site's number and its time, and the others' faults."""

    good: list[tuple[int, int, Mapping[str, Any]]]
    rejected: list[Rejection]


def check_readings(
    batch: Sequence[Any],
    numbers_of: Callable[[set[str]], Mapping[str, int]],
    now: int,
    history_days: int,
    own_site: str | None = None,
) -> Checked:
    """A device has its `own_site`, and may report only for that."""
    valid: dict[int, Mapping[str, Any]] = {}
    causes: dict[int, str] = {}
    for index, fields in enumerate(batch):
        try:
            valid[index] = _READING.validate_python(fields)
        except ValidationError as error:
            causes[index] = describe_faults(error.errors(include_url=False, include_input=False))[:300]
    numbers, good = numbers_of({reading["site"] for reading in valid.values() if "site" in reading}), []
    for index, given in valid.items():
        reading = _with_load(given) if "grid_kw" in given else given
        site, at = reading.get("site", own_site), round(reading["at"].timestamp())
        if site not in numbers:
            unknown = "a device may report only for its own site" if own_site else f"there is no site {site}"
            causes[index] = "site: Field required" if site is None else unknown
        elif at > now + FUTURE_ALLOWANCE:
            causes[index] = f"at is {(at - now) / MINUTE:.0f} minutes in the future; check the device's clock"
        elif at < now - history_days * DAY:
            causes[index] = f"at is more than {history_days} days ago, which is as long as history is kept"
        elif reading.get("load_kw") is None and all(reading.get(name) is None for name in MEASURED):
            causes[index] = "the reading holds no measurement"
        else:
            good.append((numbers[site], at, reading))
    if causes:
        READINGS.labels("rejected").inc(len(causes))
    return Checked(good, [Rejection(index=index, cause=cause) for index, cause in sorted(causes.items())])


def store_readings(connection: Connection, batches: Sequence[Checked]) -> list[Receipt]:
    # Sorted, for one order of locking, so that two requests cannot deadlock.
    good = sorted((each for batch in batches for each in batch.good), key=itemgetter(0, 1))
    present = set[str]().union(*(reading for _, _, reading in good))
    names = [name for name in MEASURED if name in present]
    rows = [(site, at, r.get("seconds", 0), r.get("curtailed", False), *map(r.get, names)) for site, at, r in good]
    new = write_new_rows(connection, readings, ["site", "at", "seconds", "curtailed", *names], rows) if rows else set()
    write_rows(connection, latest, _LATEST, _marks([each for each in good if each[:2] in new]), _WIDEN)
    READINGS.labels("stored").inc(len(new))
    READINGS.labels("repeated").inc(len(rows) - len(new))
    receipts = []
    for batch in batches:
        own = new & {each[:2] for each in batch.good}
        new -= own
        receipts.append(Receipt(stored=len(own), repeated=len(batch.good) - len(own), rejected=batch.rejected))
    return receipts


def _marks(new: Sequence[tuple[int, int, Mapping[str, Any]]]) -> list[tuple[int, ...]]:
    """For each site, the span that must be rolled up again, and how much before it must be read for context."""
    marks: dict[int, tuple[int, ...]] = {}
    for site, at, reading in new:
        seconds = reading.get("seconds", 0)
        context = COUNTER_REACH if not _COUNTERS.isdisjoint(reading) else 0 if seconds else SAMPLE_REACH
        since = (at - max(seconds, context)) // FINEST_STEP * FINEST_STEP
        if earlier := marks.get(site):
            context, since = max(context, earlier[3]), min(since, earlier[4])
        marks[site] = site, at, 0, context, since, at
    return list(marks.values())


def _with_load(reading: Mapping[str, Any]) -> Mapping[str, Any]:
    """Most inverters measure the grid rather than the load."""
    flows = [reading.get(name) for name in ("grid_kw", "pv_kw", "battery_kw")]
    if reading.get("load_kw") is not None or None in flows:
        return reading
    return {**reading, "load_kw": max(sum(flow or 0.0 for flow in flows), 0.0)}

"""The schema. Change it only together with a new migration."""

from typing import Any

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Double,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
    UniqueConstraint,
    text,
)

metadata = MetaData(
    naming_convention={
        "pk": "%(table_name)s_key",
        "ix": "%(table_name)s_by_%(column_0_N_name)s",
        "uq": "%(table_name)s_one_%(column_0_N_name)s",
        "fk": "%(table_name)s_%(column_0_name)s_exists",
    }
)
_SERIAL = BigInteger().with_variant(Integer, "sqlite")


def _required(kind: Any, *names: str) -> list[Column[Any]]:
    return [Column(name, kind, nullable=False) for name in names]


def _optional(kind: Any, *names: str) -> list[Column[Any]]:
    return [Column(name, kind) for name in names]


def _key(name: str, kind: Any = BigInteger) -> Column[Any]:
    return Column(name, kind, primary_key=True, autoincrement=False)


def _numbered(name: str, *parts: Any) -> Table:
    """A number is never used twice, so nothing left behind can pass to a newer row."""
    return Table(name, metadata, Column("id", _SERIAL, primary_key=True), *parts, sqlite_autoincrement=True)


def _chunks(name: str, key: Column[Any]) -> Table:
    return Table(name, metadata, key, _key("start"), *_required(LargeBinary, "numbers"))


tariffs = Table("tariffs", metadata, _key("name", Text), *_required(Text, "spec"))
sites = _numbered(
    "sites",
    Column("name", Text, nullable=False, unique=True),
    Column("tariff", Text, ForeignKey("tariffs.name"), nullable=False, index=True),
    Column("token_hash", Text, unique=True),
    *_required(Text, "spec"),
    *_optional(Double, "latitude", "longitude"),
)
keys = _numbered(
    "keys",
    Column("hash", Text, nullable=False, unique=True),
    *_required(Text, "name", "role"),
    *_required(BigInteger, "created_at"),
    *_optional(BigInteger, "revoked_at"),
)
sessions = Table("sessions", metadata, _key("hash", Text), *_required(BigInteger, "key", "expires_at"))
audit = _numbered("audit", *_required(BigInteger, "at"), *_required(Text, "actor", "action", "subject", "detail"))
switches = Table("switches", metadata, _key("name", Text), *_required(BigInteger, "since"), *_required(Text, "reason"))

# Tables keyed by site have no foreign key: checking one for every reading would halve the rate of ingestion.
readings = Table(
    "readings",
    metadata,
    _key("site"),
    _key("at"),
    *_required(Integer, "seconds"),
    *_required(Boolean, "curtailed"),
    *_optional(Double, "load_kw", "pv_kw", "battery_kw", "soc_kwh", "soc_pct", "health_pct", "temperature_c"),
    *_optional(Double, "load_total_kwh", "pv_total_kwh", "charge_total_kwh", "discharge_total_kwh"),
    *_optional(Double, "import_total_kwh", "export_total_kwh"),
    postgresql_partition_by="RANGE (at)",
)
latest = Table(
    "latest",
    metadata,
    _key("site"),
    *_required(BigInteger, "at", "version"),
    *_required(Integer, "context"),
    *_optional(BigInteger, "unrolled_from", "unrolled_to", "soc_at"),
    *_optional(Double, "soc_kwh"),
)
intervals = _chunks("intervals", _key("site"))
hours = _chunks("hours", _key("site"))
temperatures = _chunks("temperatures", _key("site"))
prices = _chunks("prices", _key("series", Text))
weather = _chunks("weather", _key("cell"))
weather_runs = Table(
    "weather_runs", metadata, _key("run"), *_required(LargeBinary, "cells"), *_optional(BigInteger, "known_at")
)
weather_steps = Table("weather_steps", metadata, _key("run"), _key("hour", Integer), *_required(LargeBinary, "numbers"))
models = _numbered(
    "models",
    *_required(BigInteger, "fitted_at", "site_hours"),
    *_required(Text, "versions", "checksum"),
    *_required(LargeBinary, "pickle"),
)
forecasts = Table(
    "forecasts",
    metadata,
    _key("site"),
    _key("issued"),
    *_required(Text, "basis"),
    *_required(Integer, "weather_hours"),
    *_optional(BigInteger, "model"),
    *_required(LargeBinary, "numbers"),
    Index(None, "issued"),
)
accuracy = Table("accuracy", metadata, _key("site"), *_required(LargeBinary, "sums"))
books = Table(
    "books",
    metadata,
    _key("site"),
    *_required(BigInteger, "posted_until"),
    *_required(Text, "state", "tallies"),
    *_optional(Text, "hold"),
    *_optional(Double, "trial_soc_kwh"),
)
ledger = Table(
    "ledger",
    metadata,
    _key("site"),
    _key("day", Integer),
    *_required(Double, "hours", "bill", "automatic_bill"),
    Index(None, "day"),
)
plans = Table(
    "plans",
    metadata,
    _key("site"),
    *_required(BigInteger, "cycle", "made_at", "start"),
    *_required(Integer, "step"),
    *_required(Text, "inputs"),
    *_optional(Text, "planner", "automatic_reason"),
    *_required(LargeBinary, "numbers"),
)
directives = _numbered(
    "directives",
    Column("site", BigInteger, nullable=False, index=True),
    *_required(BigInteger, "start", "end"),
    *_required(Text, "priority", "band", "reason"),
)
schedules = _numbered(
    "schedules",
    *_required(BigInteger, "site", "made_at", "valid_until"),
    *_required(Text, "commands"),
    *_optional(Text, "automatic_reason", "refusal"),
    *_optional(BigInteger, "delivered_at", "answered_at", "superseded_at"),
    *_optional(Text, "urgency"),
    Index(None, "site", "id"),
    Index(None, "made_at"),
    Index(None, "urgency", "made_at"),
    Index(
        "schedules_one_current",
        "site",
        unique=True,
        postgresql_where=text("superseded_at IS NULL"),
        sqlite_where=text("superseded_at IS NULL"),
    ),
)
conduct = Table(
    "conduct",
    metadata,
    _key("site"),
    *_required(BigInteger, "checked_until"),
    *_required(Integer, "misses"),
    *_required(Double, "checks", "passes"),
)
agents = Table("agents", metadata, _key("site"), *_required(BigInteger, "at"), *_required(Text, "status"))
alerts = Table(
    "alerts", metadata, _key("site"), _key("kind", Text), *_required(BigInteger, "since"), *_required(Text, "detail")
)
health = Table(
    "health",
    metadata,
    _key("site"),
    *_required(BigInteger, "at"),
    *_required(Double, "health_pct"),
    *_required(Boolean, "charge_in_percent"),
    *_optional(BigInteger, "doubted_since", "doubted_at"),
    *_optional(Double, "doubted_pct"),
)
batteries = Table(
    "batteries",
    metadata,
    _key("site"),
    *_required(BigInteger, "since", "due"),
    *_required(Text, "stated", "learned", "weeks", "fit"),
)
labels = Table("labels", metadata, _key("label", Text), _key("site"), Index(None, "site"))
site_groups = Table("site_groups", metadata, _key("name", Text), *_required(Text, "spec"))
events = _numbered(
    "events",
    Column("source", Text, unique=True),
    *_required(Text, "group", "spec", "promise"),
    *_required(BigInteger, "start", "end", "planned_at"),
    *_optional(BigInteger, "cancelled_at", "matched_at", "settled_at"),
    *_required(LargeBinary, "pledges"),
    Index(None, "end"),
)
opt_outs = Table("opt_outs", metadata, _key("event"), _key("site"))
event_minutes = Table(
    "event_minutes",
    metadata,
    _key("event"),
    _key("start"),
    *_required(Double, "target_kw", "delivered_kw", "baseline_kw", "grid_kw"),
    *_required(Integer, "commanded", "lost"),
)
event_intervals = Table("event_intervals", metadata, _key("event"), _key("start"), *_required(Double, "delivered_kwh"))
shadows = Table(
    "shadows",
    metadata,
    _key("site"),
    *_required(BigInteger, "at"),
    *_required(Double, "worth"),
    *_required(Text, "tallies"),
    *_optional(Double, "soc_kwh", "real_soc_kwh"),
)
settlements = Table(
    "settlements",
    metadata,
    _key("event"),
    _key("site"),
    *_required(BigInteger, "since"),
    *_required(Double, "hours", "battery_kwh", "delivered_kwh", "cost", "reward_per_kwh"),
    *_required(Boolean, "final"),
    *_optional(Double, "ten_of_ten_kwh"),
    Index(None, "site"),
)
notices = Table(
    "notices",
    metadata,
    _key("name", Text),
    *_required(BigInteger, "first_seen"),
    *_required(Text, "program", "body", "reported", "problems"),
    *_optional(BigInteger, "gone_at"),
)
studies = _numbered(
    "studies",
    *_required(Text, "kind", "file_name", "actor", "request", "state", "stage"),
    *_required(BigInteger, "created_at"),
    *_required(Double, "progress"),
    *_optional(LargeBinary, "file"),
    *_optional(Text, "results", "report", "error"),
)
cycles = _numbered(
    "cycles",
    *_required(Text, "kind", "state"),
    *_required(BigInteger, "at"),
    *_required(Double, "started_at"),
    *_optional(Double, "finished_at"),
    UniqueConstraint("kind", "at"),
    Index(None, "state"),
)
blocks = Table(
    "blocks",
    metadata,
    Column("cycle", BigInteger, ForeignKey("cycles.id", ondelete="CASCADE"), primary_key=True),
    _key("first"),
    *_required(BigInteger, "last"),
    *_required(Text, "stage", "seconds"),
    *_required(Integer, "failures"),
    *_required(Double, "sent_at"),
    *_optional(Text, "error"),
)

BY_SITE = [table for table in metadata.sorted_tables if "site" in table.c]

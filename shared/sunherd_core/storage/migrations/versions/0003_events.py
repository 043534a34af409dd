"""Groups of sites, events, their settlement, and OpenADR's notices of them."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def _columns(kind: Any, *names: str, nullable: bool = False) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, nullable=nullable, autoincrement=False) for name in names]


def _create(name: str, key: tuple[str, ...], *columns: Any, **options: Any) -> None:
    op.create_table(name, *columns, sa.PrimaryKeyConstraint(*key, name=f"{name}_key"), **options)


def upgrade() -> None:
    _create("labels", ("label", "site"), *_columns(sa.Text, "label"), *_columns(sa.BigInteger, "site"))
    op.create_index("labels_by_site", "labels", ["site"])
    _create("site_groups", ("name",), *_columns(sa.Text, "name", "spec"))
    _create(
        "events",
        ("id",),
        sa.Column("id", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), nullable=False),
        *_columns(sa.Text, "source", nullable=True),
        *_columns(sa.Text, "group", "spec", "promise"),
        *_columns(sa.BigInteger, "start", "end", "planned_at"),
        *_columns(sa.BigInteger, "cancelled_at", "matched_at", "settled_at", nullable=True),
        *_columns(sa.LargeBinary, "pledges"),
        sa.UniqueConstraint("source", name="events_one_source"),
        sqlite_autoincrement=True,
    )
    op.create_index("events_by_end", "events", ["end"])
    _create("opt_outs", ("event", "site"), *_columns(sa.BigInteger, "event", "site"))
    _create(
        "event_minutes",
        ("event", "start"),
        *_columns(sa.BigInteger, "event", "start"),
        *_columns(sa.Double, "target_kw", "delivered_kw", "baseline_kw", "grid_kw"),
        *_columns(sa.Integer, "commanded", "lost"),
    )
    _create(
        "event_intervals",
        ("event", "start"),
        *_columns(sa.BigInteger, "event", "start"),
        *_columns(sa.Double, "delivered_kwh"),
    )
    _create(
        "shadows",
        ("site",),
        *_columns(sa.BigInteger, "site", "at"),
        *_columns(sa.Double, "worth"),
        *_columns(sa.Text, "tallies"),
        *_columns(sa.Double, "soc_kwh", "real_soc_kwh", nullable=True),
    )
    _create(
        "settlements",
        ("event", "site"),
        *_columns(sa.BigInteger, "event", "site", "since"),
        *_columns(sa.Double, "hours", "battery_kwh", "delivered_kwh", "cost", "reward_per_kwh"),
        *_columns(sa.Boolean, "final"),
        *_columns(sa.Double, "ten_of_ten_kwh", nullable=True),
    )
    op.create_index("settlements_by_site", "settlements", ["site"])
    _create(
        "notices",
        ("name",),
        *_columns(sa.Text, "name"),
        *_columns(sa.BigInteger, "first_seen"),
        *_columns(sa.Text, "program", "body", "reported", "problems"),
        *_columns(sa.BigInteger, "gone_at", nullable=True),
    )

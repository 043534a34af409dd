"""Urgent schedules, devices' conduct and status, alerts, and what is learned of each battery."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def _by_site(name: str, *columns: sa.Column, key: tuple[str, ...] = ("site",)) -> None:  # type: ignore[type-arg]
    site = sa.Column("site", sa.BigInteger(), autoincrement=False, nullable=False)
    op.create_table(name, site, *columns, sa.PrimaryKeyConstraint(*key, name=f"{name}_key"))


def upgrade() -> None:
    op.add_column("schedules", sa.Column("urgency", sa.Text()))
    op.create_index("schedules_by_urgency_made_at", "schedules", ["urgency", "made_at"])
    _by_site(
        "conduct",
        sa.Column("checked_until", sa.BigInteger(), nullable=False),
        sa.Column("misses", sa.Integer(), nullable=False),
        sa.Column("checks", sa.Double(), nullable=False),
        sa.Column("passes", sa.Double(), nullable=False),
    )
    _by_site("agents", sa.Column("at", sa.BigInteger(), nullable=False), sa.Column("status", sa.Text(), nullable=False))
    _by_site(
        "alerts",
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("since", sa.BigInteger(), nullable=False),
        sa.Column("detail", sa.Text(), nullable=False),
        key=("site", "kind"),
    )
    _by_site(
        "health",
        sa.Column("at", sa.BigInteger(), nullable=False),
        sa.Column("health_pct", sa.Double(), nullable=False),
        sa.Column("charge_in_percent", sa.Boolean(), nullable=False),
        sa.Column("doubted_since", sa.BigInteger()),
        sa.Column("doubted_at", sa.BigInteger()),
        sa.Column("doubted_pct", sa.Double()),
    )
    _by_site(
        "batteries",
        sa.Column("since", sa.BigInteger(), nullable=False),
        sa.Column("due", sa.BigInteger(), nullable=False),
        sa.Column("stated", sa.Text(), nullable=False),
        sa.Column("learned", sa.Text(), nullable=False),
        sa.Column("weeks", sa.Text(), nullable=False),
        sa.Column("fit", sa.Text(), nullable=False),
    )
    _by_site(
        "temperatures",
        sa.Column("start", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("numbers", sa.LargeBinary(), nullable=False),
        key=("site", "start"),
    )

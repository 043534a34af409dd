"""The first schema."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def upgrade() -> None:
    op.create_table(
        "accuracy",
        sa.Column("site", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("sums", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("site", name="accuracy_key"),
    )
    op.create_table(
        "audit",
        sa.Column("id", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), nullable=False),
        sa.Column("at", sa.BigInteger(), nullable=False),
        sa.Column("actor", sa.Text(), nullable=False),
        sa.Column("action", sa.Text(), nullable=False),
        sa.Column("subject", sa.Text(), nullable=False),
        sa.Column("detail", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("id", name="audit_key"),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "books",
        sa.Column("site", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("posted_until", sa.BigInteger(), nullable=False),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("tallies", sa.Text(), nullable=False),
        sa.Column("hold", sa.Text(), nullable=True),
        sa.Column("trial_soc_kwh", sa.Double(), nullable=True),
        sa.PrimaryKeyConstraint("site", name="books_key"),
    )
    op.create_table(
        "cycles",
        sa.Column("id", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("at", sa.BigInteger(), nullable=False),
        sa.Column("started_at", sa.Double(), nullable=False),
        sa.Column("finished_at", sa.Double(), nullable=True),
        sa.PrimaryKeyConstraint("id", name="cycles_key"),
        sa.UniqueConstraint("kind", "at", name="cycles_one_kind_at"),
        sqlite_autoincrement=True,
    )
    op.create_index("cycles_by_state", "cycles", ["state"], unique=False)
    op.create_table(
        "directives",
        sa.Column("id", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), nullable=False),
        sa.Column("site", sa.BigInteger(), nullable=False),
        sa.Column("start", sa.BigInteger(), nullable=False),
        sa.Column("end", sa.BigInteger(), nullable=False),
        sa.Column("priority", sa.Text(), nullable=False),
        sa.Column("band", sa.Text(), nullable=False),
        sa.Column("reason", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("id", name="directives_key"),
        sqlite_autoincrement=True,
    )
    op.create_index("directives_by_site", "directives", ["site"], unique=False)
    op.create_table(
        "forecasts",
        sa.Column("site", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("issued", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("basis", sa.Text(), nullable=False),
        sa.Column("weather_hours", sa.Integer(), nullable=False),
        sa.Column("model", sa.BigInteger(), nullable=True),
        sa.Column("numbers", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("site", "issued", name="forecasts_key"),
    )
    op.create_index("forecasts_by_issued", "forecasts", ["issued"], unique=False)
    op.create_table(
        "hours",
        sa.Column("site", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("start", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("numbers", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("site", "start", name="hours_key"),
    )
    op.create_table(
        "intervals",
        sa.Column("site", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("start", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("numbers", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("site", "start", name="intervals_key"),
    )
    op.create_table(
        "keys",
        sa.Column("id", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), nullable=False),
        sa.Column("hash", sa.Text(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("role", sa.Text(), nullable=False),
        sa.Column("created_at", sa.BigInteger(), nullable=False),
        sa.Column("revoked_at", sa.BigInteger(), nullable=True),
        sa.PrimaryKeyConstraint("id", name="keys_key"),
        sa.UniqueConstraint("hash", name="keys_one_hash"),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "latest",
        sa.Column("site", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("at", sa.BigInteger(), nullable=False),
        sa.Column("version", sa.BigInteger(), nullable=False),
        sa.Column("context", sa.Integer(), nullable=False),
        sa.Column("unrolled_from", sa.BigInteger(), nullable=True),
        sa.Column("unrolled_to", sa.BigInteger(), nullable=True),
        sa.Column("soc_at", sa.BigInteger(), nullable=True),
        sa.Column("soc_kwh", sa.Double(), nullable=True),
        sa.PrimaryKeyConstraint("site", name="latest_key"),
    )
    op.create_table(
        "ledger",
        sa.Column("site", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("day", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("hours", sa.Double(), nullable=False),
        sa.Column("bill", sa.Double(), nullable=False),
        sa.Column("automatic_bill", sa.Double(), nullable=False),
        sa.PrimaryKeyConstraint("site", "day", name="ledger_key"),
    )
    op.create_index("ledger_by_day", "ledger", ["day"], unique=False)
    op.create_table(
        "models",
        sa.Column("id", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), nullable=False),
        sa.Column("fitted_at", sa.BigInteger(), nullable=False),
        sa.Column("site_hours", sa.BigInteger(), nullable=False),
        sa.Column("versions", sa.Text(), nullable=False),
        sa.Column("checksum", sa.Text(), nullable=False),
        sa.Column("pickle", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("id", name="models_key"),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "plans",
        sa.Column("site", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("cycle", sa.BigInteger(), nullable=False),
        sa.Column("made_at", sa.BigInteger(), nullable=False),
        sa.Column("start", sa.BigInteger(), nullable=False),
        sa.Column("step", sa.Integer(), nullable=False),
        sa.Column("inputs", sa.Text(), nullable=False),
        sa.Column("planner", sa.Text(), nullable=True),
        sa.Column("automatic_reason", sa.Text(), nullable=True),
        sa.Column("numbers", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("site", name="plans_key"),
    )
    op.create_table(
        "prices",
        sa.Column("series", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("start", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("numbers", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("series", "start", name="prices_key"),
    )
    op.create_table(
        "readings",
        sa.Column("site", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("at", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("seconds", sa.Integer(), nullable=False),
        sa.Column("curtailed", sa.Boolean(), nullable=False),
        sa.Column("load_kw", sa.Double(), nullable=True),
        sa.Column("pv_kw", sa.Double(), nullable=True),
        sa.Column("battery_kw", sa.Double(), nullable=True),
        sa.Column("soc_kwh", sa.Double(), nullable=True),
        sa.Column("soc_pct", sa.Double(), nullable=True),
        sa.Column("health_pct", sa.Double(), nullable=True),
        sa.Column("temperature_c", sa.Double(), nullable=True),
        sa.Column("load_total_kwh", sa.Double(), nullable=True),
        sa.Column("pv_total_kwh", sa.Double(), nullable=True),
        sa.Column("charge_total_kwh", sa.Double(), nullable=True),
        sa.Column("discharge_total_kwh", sa.Double(), nullable=True),
        sa.Column("import_total_kwh", sa.Double(), nullable=True),
        sa.Column("export_total_kwh", sa.Double(), nullable=True),
        sa.PrimaryKeyConstraint("site", "at", name="readings_key"),
        postgresql_partition_by="RANGE (at)",
    )
    op.create_table(
        "schedules",
        sa.Column("id", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), nullable=False),
        sa.Column("site", sa.BigInteger(), nullable=False),
        sa.Column("made_at", sa.BigInteger(), nullable=False),
        sa.Column("valid_until", sa.BigInteger(), nullable=False),
        sa.Column("commands", sa.Text(), nullable=False),
        sa.Column("automatic_reason", sa.Text(), nullable=True),
        sa.Column("refusal", sa.Text(), nullable=True),
        sa.Column("delivered_at", sa.BigInteger(), nullable=True),
        sa.Column("answered_at", sa.BigInteger(), nullable=True),
        sa.Column("superseded_at", sa.BigInteger(), nullable=True),
        sa.PrimaryKeyConstraint("id", name="schedules_key"),
        sqlite_autoincrement=True,
    )
    op.create_index("schedules_by_made_at", "schedules", ["made_at"], unique=False)
    op.create_index("schedules_by_site_id", "schedules", ["site", "id"], unique=False)
    op.create_index(
        "schedules_one_current",
        "schedules",
        ["site"],
        unique=True,
        postgresql_where=sa.text("superseded_at IS NULL"),
        sqlite_where=sa.text("superseded_at IS NULL"),
    )
    op.create_table(
        "switches",
        sa.Column("name", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("since", sa.BigInteger(), nullable=False),
        sa.Column("reason", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("name", name="switches_key"),
    )
    op.create_table(
        "tariffs",
        sa.Column("name", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("spec", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("name", name="tariffs_key"),
    )
    op.create_table(
        "weather",
        sa.Column("cell", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("start", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("numbers", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("cell", "start", name="weather_key"),
    )
    op.create_table(
        "weather_runs",
        sa.Column("run", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("cells", sa.LargeBinary(), nullable=False),
        sa.Column("known_at", sa.BigInteger(), nullable=True),
        sa.PrimaryKeyConstraint("run", name="weather_runs_key"),
    )
    op.create_table(
        "weather_steps",
        sa.Column("run", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("hour", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("numbers", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("run", "hour", name="weather_steps_key"),
    )
    op.create_table(
        "blocks",
        sa.Column("cycle", sa.BigInteger(), nullable=False),
        sa.Column("first", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("last", sa.BigInteger(), nullable=False),
        sa.Column("stage", sa.Text(), nullable=False),
        sa.Column("seconds", sa.Text(), nullable=False),
        sa.Column("failures", sa.Integer(), nullable=False),
        sa.Column("sent_at", sa.Double(), nullable=False),
        sa.Column("error", sa.Text(), nullable=True),
        sa.ForeignKeyConstraint(["cycle"], ["cycles.id"], name="blocks_cycle_exists", ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("cycle", "first", name="blocks_key"),
    )
    op.create_table(
        "sites",
        sa.Column("id", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("tariff", sa.Text(), nullable=False),
        sa.Column("token_hash", sa.Text(), nullable=True),
        sa.Column("spec", sa.Text(), nullable=False),
        sa.Column("latitude", sa.Double(), nullable=True),
        sa.Column("longitude", sa.Double(), nullable=True),
        sa.ForeignKeyConstraint(["tariff"], ["tariffs.name"], name="sites_tariff_exists"),
        sa.PrimaryKeyConstraint("id", name="sites_key"),
        sa.UniqueConstraint("name", name="sites_one_name"),
        sa.UniqueConstraint("token_hash", name="sites_one_token_hash"),
        sqlite_autoincrement=True,
    )
    op.create_index("sites_by_tariff", "sites", ["tariff"], unique=False)
    if op.get_bind().dialect.name == "postgresql":
        op.execute("CREATE TABLE readings_other PARTITION OF readings DEFAULT")

"""The console's sessions, and studies of uploaded files."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.create_table(
        "sessions",
        sa.Column("hash", sa.Text, nullable=False),
        *(sa.Column(name, sa.BigInteger, nullable=False) for name in ("key", "expires_at")),
        sa.PrimaryKeyConstraint("hash", name="sessions_key"),
    )
    op.create_table(
        "studies",
        sa.Column("id", sa.BigInteger().with_variant(sa.Integer, "sqlite"), nullable=False),
        *(
            sa.Column(name, sa.Text, nullable=False)
            for name in ("kind", "file_name", "actor", "request", "state", "stage")
        ),
        sa.Column("created_at", sa.BigInteger, nullable=False),
        sa.Column("progress", sa.Double, nullable=False),
        sa.Column("file", sa.LargeBinary),
        *(sa.Column(name, sa.Text) for name in ("results", "report", "error")),
        sa.PrimaryKeyConstraint("id", name="studies_key"),
        sqlite_autoincrement=True,
    )

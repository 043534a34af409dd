"""Brings a database to this release's schema."""

from functools import cache
from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Connection, Engine

from sunherd_core.errors import InputError
from sunherd_core.storage.database import lock
from sunherd_core.storage.fleet import add_built_in_tariffs


def alembic_config(connection: Connection | None = None) -> Config:
    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(Path(__file__).with_name("migrations")).replace("%", "%%"))
    return config


@cache
def revisions() -> list[str]:
    """Newest first."""
    return [script.revision for script in ScriptDirectory.from_config(alembic_config()).walk_revisions()]


def revision_of(connection: Connection) -> str | None:
    return MigrationContext.configure(connection).get_current_revision()


def upgrade(engine: Engine) -> None:
    """In one transaction and under a lock, so that services may start together and a failure changes nothing."""
    with engine.begin() as connection:
        lock(connection, "schema")
        if (revision := revision_of(connection)) == revisions()[0]:
            return
        if revision and revision not in revisions():
            raise InputError(f"the database has schema {revision}, from a newer release of Sunherd than this")
        command.upgrade(alembic_config(connection), "head")
        add_built_in_tariffs(connection)

"""A backup is a SQLite file, whatever the database, so restoring one also moves a fleet between the two."""

import shutil
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

from sqlalchemy import Connection, Engine, func, select, text
from sqlalchemy.exc import DatabaseError

from sunherd_core.errors import ConflictError, InputError
from sunherd_core.storage import tables
from sunherd_core.storage.database import connect, is_postgres, lock, write_rows
from sunherd_core.storage.schema import revision_of, revisions, upgrade

_ROWS_AT_ONCE = 2000


def back_up(engine: Engine, path: Path) -> None:
    """One consistent snapshot, taken while the service runs."""
    if path.exists():
        raise InputError("exists already, and will not be overwritten", path)
    try:
        folder = tempfile.TemporaryDirectory(dir=path.parent, prefix=".sunherd-")
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror}", path) from None
    with folder, engine.connect() as source:
        draft = Path(folder.name, "backup.db")
        if is_postgres(source):
            source.execution_options(isolation_level="REPEATABLE READ")
        if (revision := revision_of(source)) != revisions()[0]:
            raise InputError(f"the database has schema {revision}; back it up with the release that made it")
        if is_postgres(source):
            copy = connect(f"sqlite:///{draft}")
            upgrade(copy)
            with copy.begin() as target:
                _copy(source, target)
            copy.dispose()
        else:
            source.execute(text("VACUUM INTO :path"), {"path": str(draft)})
        with closing(sqlite3.connect(draft)) as finished:
            finished.execute("PRAGMA journal_mode = DELETE")  # One file, which opens on a read-only disk.
        draft.chmod(0o600)
        draft.replace(path)


def restore(engine: Engine, path: Path) -> None:
    """Into a database with no sites or keys. A backup from an earlier release is migrated on the way."""
    with tempfile.TemporaryDirectory(prefix="sunherd-") as folder:
        try:
            copy = connect(f"sqlite:///{shutil.copyfile(path, Path(folder, 'backup.db'))}")
            with copy.connect() as source:
                intact = revision_of(source) and source.scalar(text("PRAGMA quick_check")) == "ok"
        except OSError as error:
            raise InputError(f"cannot be read: {error.strerror}", path) from None
        except DatabaseError:
            intact = False
        if not intact:
            raise InputError("is not a whole Sunherd backup", path)
        upgrade(copy)
        upgrade(engine)
        with copy.connect() as source, engine.begin() as target:
            lock(target, "sites")
            own_tariffs = (
                select(func.count()).select_from(tables.tariffs).where(~tables.tariffs.c.name.like("bean-khan-%"))
            )
            counts = [select(func.count()).select_from(table) for table in (tables.sites, tables.keys, tables.prices)]
            if any(target.scalar(count) for count in [own_tariffs, *counts]):
                raise ConflictError("the database is in use; restore into an empty one")
            _copy(source, target)
        copy.dispose()


def _copy(source: Connection, target: Connection) -> None:
    for table in reversed(tables.metadata.sorted_tables):
        target.execute(table.delete())
    for table in tables.metadata.sorted_tables:
        rows = source.execute(
            select(table),
            execution_options={"yield_per": 1 if table in (tables.models, tables.studies) else _ROWS_AT_ONCE},
        )
        for part in rows.partitions():
            write_rows(target, table, table.c.keys(), part)
        if "id" in table.c and is_postgres(target):
            highest = select(func.coalesce(func.max(table.c.id), 0) + 1).scalar_subquery()
            target.execute(select(func.setval(func.pg_get_serial_sequence(table.name, "id"), highest, False)))

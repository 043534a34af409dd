"""Connections, locks and bulk writes, alike on SQLite and PostgreSQL."""

import zlib
from collections.abc import Sequence
from functools import cache
from typing import Any

from sqlalchemy import Connection, Dialect, Engine, Row, Table, create_engine, event, make_url
from sqlalchemy.exc import ArgumentError

from sunherd_core.errors import InputError

Record = Row[*tuple[Any, ...]]
KEEP = "DO NOTHING"
_POOL = 10


def connect(url: str) -> Engine:
    try:
        address = make_url(url)
    except (ArgumentError, ValueError):
        raise InputError("the database's address is not a URL such as postgresql://user@host/name") from None
    if address.get_backend_name() in ("postgresql", "postgres"):
        options = {"connect_timeout": 10, "keepalives_idle": 30}
        address = address.set(drivername="postgresql+psycopg")
        return create_engine(address, pool_size=_POOL, max_overflow=_POOL, pool_pre_ping=True, connect_args=options)
    if address.get_backend_name() != "sqlite" or address.database in (None, "", ":memory:"):
        raise InputError("the database must be PostgreSQL, or a SQLite file such as sqlite:///sunherd.db")
    engine = create_engine(address, pool_size=_POOL, max_overflow=-1, connect_args={"timeout": 60})

    @event.listens_for(engine, "connect")
    def configure(connection: Any, _: object) -> None:
        connection.executescript("PRAGMA journal_mode = WAL; PRAGMA foreign_keys = ON")

    return engine


def reading(engine: Engine) -> Connection:
    """Outside any transaction, which saves two trips to the server."""
    return engine.connect().execution_options(isolation_level="AUTOCOMMIT")


def is_postgres(connection: Connection) -> bool:
    return connection.dialect.name == "postgresql"


def lock(connection: Connection, name: str, number: int = 0, shared: bool = False) -> None:
    """Wait for a named lock, held until the transaction ends. SQLite has one lock for everything."""
    if is_postgres(connection):
        function = "pg_advisory_xact_lock_shared" if shared else "pg_advisory_xact_lock"
        connection.exec_driver_sql(f"SELECT {function}({_lock_key(name)}, {number:d})")
    elif not connection.connection.in_transaction:
        connection.exec_driver_sql("BEGIN IMMEDIATE")


def try_lock(connection: Connection, name: str) -> bool:
    """For long jobs that need run only once at a time. On SQLite they share a thread, and need no lock."""
    query = f"SELECT pg_try_advisory_xact_lock({_lock_key(name)}, 0)"
    return not is_postgres(connection) or bool(connection.exec_driver_sql(query).scalar())


def _lock_key(name: str) -> int:
    return zlib.crc32(name.encode()) >> 1


def replace_all(table: Table, where: str = "") -> str:
    """The conflict clause under which a new row replaces the old."""
    changes = ", ".join(f'"{each.name}" = excluded."{each.name}"' for each in table.c if not each.primary_key)
    return f"DO UPDATE SET {changes}" + (f" WHERE {where}" if where else "")


def write_rows(
    connection: Connection, table: Table, names: Sequence[str], rows: Sequence[Sequence[Any]], on_conflict: str = ""
) -> int:
    """One statement for all rows, which SQLAlchemy would bind one by one. Returns how many were written."""
    if not rows:
        return 0
    if not is_postgres(connection) or len(rows) == 1:
        statement = _insert(connection.dialect, table, tuple(names), on_conflict, False)
        return connection.exec_driver_sql(statement, [tuple(row) for row in rows]).rowcount
    statement = _insert(connection.dialect, table, tuple(names), on_conflict, True)
    return connection.exec_driver_sql(statement, tuple(map(list, zip(*rows, strict=True)))).rowcount


@cache
def _insert(dialect: Dialect, table: Table, names: tuple[str, ...], on_conflict: str, from_arrays: bool) -> str:
    if from_arrays:
        source = f"SELECT * FROM unnest({', '.join(f'%b::{table.c[n].type.compile(dialect)}[]' for n in names)})"
    else:
        source = f"VALUES ({', '.join(['%s' if dialect.name == 'postgresql' else '?'] * len(names))})"
    columns, key = ('"' + '", "'.join(each) + '"' for each in (names, table.primary_key.columns.keys()))
    return f"INSERT INTO {table.name} ({columns}) {source}" + (on_conflict and f" ON CONFLICT ({key}) {on_conflict}")

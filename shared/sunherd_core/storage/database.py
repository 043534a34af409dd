"""Connections, locks and bulk writes, alike on SQLite and PostgreSQL."""

import json
import zlib
from collections.abc import Collection, Sequence
from functools import lru_cache
from typing import Any

from pydantic_core import to_json
from sqlalchemy import (
    ARRAY,
    JSON,
    ColumnElement,
    Connection,
    Dialect,
    Engine,
    LargeBinary,
    Row,
    Table,
    Text,
    any_,
    cast,
    create_engine,
    event,
    func,
    literal,
    make_url,
    select,
    type_coerce,
)
from sqlalchemy.exc import ArgumentError
from sqlalchemy.types import NullType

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
    """For long jobs that need run only once at a time. On SQLite each runs in one thread, with no lock."""
    query = f"SELECT pg_try_advisory_xact_lock({_lock_key(name)}, 0)"
    return not is_postgres(connection) or bool(connection.exec_driver_sql(query).scalar())


def _lock_key(name: str) -> int:
    return zlib.crc32(name.encode()) >> 1


def replace_all(table: Table, where: str = "") -> str:
    """The conflict clause under which a new row replaces the old."""
    changes = ", ".join(f'"{each.name}" = excluded."{each.name}"' for each in table.c if not each.primary_key)
    return f"DO UPDATE SET {changes}" + (f" WHERE {where}" if where else "")


def among(connection: Connection, column: ColumnElement[Any], values: Collection[Any]) -> ColumnElement[bool]:
    """`column IN values` with the list as one parameter, so that its length neither costs time nor meets a limit."""
    if is_postgres(connection):
        # A literal of the array's own type is parsed once. Cast from text, it would be parsed again for each row.
        return column == any_(cast(literal(_array_literal(list(values)), NullType()), ARRAY(column.type)))
    return column.in_(select(func.json_each(json.dumps(list(values))).table_valued("value")))


def json_field(connection: Connection, column: ColumnElement[Any], *path: str) -> Any:
    """A part of a column of JSON text. Take it `as_string()` or `as_float()`."""
    return (cast if is_postgres(connection) else type_coerce)(column, JSON)[path]


def _array_literal(values: Sequence[Any]) -> str:
    """Numbers, and text without control characters, are written in a PostgreSQL array as they are in JSON."""
    return "{" + to_json(values).decode()[1:-1] + "}"


def write_rows(
    connection: Connection, table: Table, names: Sequence[str], rows: Sequence[Sequence[Any]], on_conflict: str = ""
) -> int:
    """One statement for all rows, which SQLAlchemy would bind one by one. Returns how many were written."""
    if not rows:
        return 0
    statement = _insert(connection.dialect, table, tuple(names), on_conflict)
    given = _columns(table, names, rows) if is_postgres(connection) else list(map(tuple, rows))
    return connection.exec_driver_sql(statement, given).rowcount


def write_new_rows(
    connection: Connection, table: Table, names: Sequence[str], rows: Sequence[tuple[Any, ...]]
) -> set[tuple[Any, ...]]:
    """The keys of the rows that were not there yet. The key's columns come first in `names`."""
    statement, key = _insert(connection.dialect, table, tuple(names), KEEP), table.primary_key.columns.keys()
    if is_postgres(connection):
        with connection.exec_driver_sql(f"{statement} RETURNING {', '.join(key)}", _columns(table, names, rows)) as new:
            return set(new.cursor.fetchall())
    lock(connection, table.name)
    cursor = connection.connection.cursor()
    return {row[: len(key)] for row in rows if cursor.execute(statement, row).rowcount}


def _is_numeric(table: Table, name: str) -> bool:
    return not isinstance(table.c[name].type, Text | LargeBinary)


def _columns(table: Table, names: Sequence[str], rows: Sequence[Sequence[Any]]) -> tuple[Any, ...]:
    columns = zip(names, zip(*rows, strict=True), strict=True)
    return tuple(_array_literal(values) if _is_numeric(table, name) else list(values) for name, values in columns)


@lru_cache(maxsize=256)
def _insert(dialect: Dialect, table: Table, names: tuple[str, ...], on_conflict: str) -> str:
    if dialect.name == "postgresql":
        arrays = (f"{'%s' if _is_numeric(table, n) else '%b'}::{table.c[n].type.compile(dialect)}[]" for n in names)
        source = f"SELECT * FROM unnest({', '.join(arrays)})"
    else:
        source = f"VALUES ({', '.join('?' * len(names))})"
    columns, key = ('"' + '", "'.join(each) + '"' for each in (names, table.primary_key.columns.keys()))
    return f"INSERT INTO {table.name} ({columns}) {source}" + (on_conflict and f" ON CONFLICT ({key}) {on_conflict}")

"""What the agent keeps on disk: its schedule, its count of writes, and the readings that the server has yet to get."""

import json
import logging
import sqlite3
import threading
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from sunherd_core.errors import InputError
from sunherd_core.timeline import DAY, to_iso

log = logging.getLogger(__name__)

MOST_READINGS = 50_000
"""Five weeks, at one a minute. Past that the oldest go."""
_VERSION = 1
_SCHEMA = f"""
    PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = WAL;
    BEGIN EXCLUSIVE;
    CREATE TABLE IF NOT EXISTS notes (name TEXT PRIMARY KEY, value TEXT NOT NULL);
    CREATE TABLE IF NOT EXISTS writes (at REAL NOT NULL);
    CREATE TABLE IF NOT EXISTS readings (id INTEGER PRIMARY KEY AUTOINCREMENT, at REAL NOT NULL, fields TEXT NOT NULL);
    PRAGMA user_version = {_VERSION};
    COMMIT;
"""


class Store:
    """The file stays locked while it is open, so two agents cannot share it."""

    def __init__(self, folder: Path) -> None:
        self._lock, path = threading.Lock(), folder / "agent.db"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            try:
                self._database = _open(path)
            except sqlite3.DatabaseError as error:
                if error.sqlite_errorname not in ("SQLITE_CORRUPT", "SQLITE_NOTADB"):
                    raise
                log.error("%s is damaged, and is set aside as %s", path, path.replace(path.with_suffix(".damaged")))
                self._database = _open(path)
        except (OSError, sqlite3.Error) as error:
            busy = getattr(error, "sqlite_errorname", "") == "SQLITE_BUSY"
            raise InputError("is in use by another agent" if busy else f"cannot be used: {error}", folder) from None
        self._earlier_readings = self._run("SELECT coalesce(max(id), 0) FROM readings")[0][0]

    def _run(self, statement: str, *values: object) -> list[Any]:
        with self._lock, self._database:
            return self._database.execute(statement, values).fetchall()

    def recall(self, name: str) -> Any:
        rows = self._run("SELECT value FROM notes WHERE name = ?", name)
        return json.loads(rows[0][0]) if rows else None

    def remember(self, name: str, value: object) -> None:
        if value != self.recall(name):  # The disk is probably a memory card, which wears too.
            self._run("REPLACE INTO notes VALUES (?, ?)", name, json.dumps(value))

    def count_write(self, now: float) -> None:
        self._run("INSERT INTO writes VALUES (?)", now)
        self._run("DELETE FROM writes WHERE abs(at - ?) >= ?", now, DAY)

    def writes_today(self, now: float) -> int:
        return self._run("SELECT count(*) FROM writes WHERE abs(at - ?) < ?", now, DAY)[0][0]

    def add_reading(self, at: float, fields: Mapping[str, object]) -> None:
        [(number,)] = self._run("INSERT INTO readings (at, fields) VALUES (?, ?) RETURNING id", at, json.dumps(fields))
        self.drop_readings(number - MOST_READINGS)

    def shift_readings(self, seconds: float) -> None:
        """Those taken since the store was opened."""
        self._run("UPDATE readings SET at = at + ? WHERE id > ?", seconds, self._earlier_readings)

    def oldest_readings(self, count: int) -> tuple[int, Sequence[dict[str, Any]]]:
        """With the number to drop them by."""
        rows = self._run("SELECT id, at, fields FROM readings ORDER BY id LIMIT ?", count)
        return rows[-1][0] if rows else 0, [{"at": to_iso(round(at)), **json.loads(fields)} for _, at, fields in rows]

    def drop_readings(self, up_to: int) -> None:
        self._run("DELETE FROM readings WHERE id <= ?", up_to)

    def close(self) -> None:
        with self._lock:
            self._database.close()


def _open(path: Path) -> sqlite3.Connection:
    database = sqlite3.connect(path, timeout=1, check_same_thread=False)
    try:
        if database.execute("PRAGMA user_version").fetchone()[0] > _VERSION:
            raise InputError("was written by a newer release of Sunherd than this", path)
        database.executescript(_SCHEMA)
    except BaseException:
        database.close()
        raise
    return database

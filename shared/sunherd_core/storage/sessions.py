"""A browser's sign-in. It stands for a key, and ends with it."""

import secrets

from sqlalchemy import Connection, delete, select

from sunherd_core.storage.access import Caller, digest
from sunherd_core.storage.tables import keys, sessions
from sunherd_core.timeline import HOUR

SESSION_SECONDS = 12 * HOUR


def open_session(connection: Connection, key: int, now: int) -> str:
    secret = secrets.token_urlsafe(32)
    connection.execute(delete(sessions).where(sessions.c.expires_at <= now))
    connection.execute(sessions.insert().values(hash=digest(secret), key=key, expires_at=now + SESSION_SECONDS))
    return secret


def close_session(connection: Connection, secret: str) -> None:
    connection.execute(delete(sessions).where(sessions.c.hash == digest(secret)))


def identify_session(connection: Connection, secret: str, now: int) -> Caller | None:
    valid = sessions.c.hash == digest(secret), sessions.c.expires_at > now, keys.c.revoked_at.is_(None)
    key = connection.execute(select(keys).join(sessions, sessions.c.key == keys.c.id).where(*valid)).first()
    return Caller(key.id, key.name, key.role) if key else None


def csrf_token(secret: str) -> str:
    """Only a page that was handed it by this session can know it, and it gives the cookie's secret away to none."""
    return digest(f"csrf {secret}")

"""Keys and device tokens, of which only hashes are kept, and the audit log."""

import hashlib
import secrets
from collections.abc import Sequence
from typing import Annotated, Literal, NamedTuple

from pydantic import Field
from sqlalchemy import Connection, select

from sunherd_core.errors import NotFoundError
from sunherd_core.spec import Spec, Text
from sunherd_core.storage.database import among
from sunherd_core.storage.tables import audit, keys, sites

Role = Literal["viewer", "operator", "admin"]
KEY_PREFIX, TOKEN_PREFIX = "shk_", "shd_"


class NewKey(Spec):
    name: Annotated[Text, Field(min_length=1)]
    role: Role


class Caller(NamedTuple):
    number: int
    """The key's, or the device's site's."""
    name: str
    role: Role | Literal["device"]

    @property
    def actor(self) -> str:
        return f"{self.name} (key {self.number})"


def digest(secret: str) -> str:
    """A fast hash is enough, as the secrets are 256 random bits rather than passwords."""
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


def new_token() -> str:
    return TOKEN_PREFIX + secrets.token_urlsafe(32)


def renew_token(connection: Connection, site: int) -> str:
    token = new_token()
    connection.execute(sites.update().where(sites.c.id == site).values(token_hash=digest(token)))
    return token


def create_key(connection: Connection, new: NewKey, now: int) -> tuple[int, str]:
    secret = KEY_PREFIX + secrets.token_urlsafe(32)
    insert = (
        keys.insert().values(name=new.name, role=new.role, hash=digest(secret), created_at=now).returning(keys.c.id)
    )
    return connection.execute(insert).scalar_one(), secret


def create_first_key(connection: Connection, now: int) -> str | None:
    """An admin's key, for a database that has never had one."""
    if connection.execute(select(keys.c.id).limit(1)).first():
        return None
    record(connection, now, "first start", "create key", "first admin", "admin")
    return create_key(connection, NewKey(name="first admin", role="admin"), now)[1]


def revoke_key(connection: Connection, number: int, now: int) -> None:
    revoke = keys.update().where(keys.c.id == number, keys.c.revoked_at.is_(None)).values(revoked_at=now)
    if not connection.execute(revoke).rowcount:
        raise NotFoundError(f"there is no key {number} in force")


def identify_key(connection: Connection, secret: str) -> Caller | None:
    key = connection.execute(select(keys).where(keys.c.hash == digest(secret), keys.c.revoked_at.is_(None))).first()
    return Caller(key.id, key.name, key.role) if key else None


def identify_devices(connection: Connection, tokens: Sequence[str]) -> list[Caller | None]:
    hashes = list(map(digest, tokens))
    known = select(sites.c.token_hash, sites.c.id, sites.c.name).where(among(connection, sites.c.token_hash, hashes))
    devices = {row.token_hash: Caller(row.id, row.name, "device") for row in connection.execute(known)}
    return list(map(devices.get, hashes))


def record(connection: Connection, now: int, actor: str, action: str, subject: object, detail: str = "") -> None:
    """In the transaction of the change itself, so that neither exists without the other."""
    connection.execute(audit.insert().values(at=now, actor=actor, action=action, subject=str(subject), detail=detail))

"""Administration: keys, and the audit log."""

from datetime import datetime

from fastapi import APIRouter
from pydantic import BaseModel, Field
from sqlalchemy import select

from sunherd_api.calls import Admin, PathNumber
from sunherd_api.paging import AfterNumber, Limit, Page, moment, page_of
from sunherd_core.storage.access import NewKey, Role, create_key, revoke_key
from sunherd_core.storage.database import Record
from sunherd_core.storage.tables import audit, keys
from sunherd_core.timeline import to_datetime

router = APIRouter()


class Key(BaseModel):
    id: int
    name: str
    role: Role
    created_at: datetime
    revoked_at: datetime | None


class IssuedKey(Key):
    key: str = Field(description="It is shown only this once")


class AuditEntry(BaseModel):
    id: int
    at: datetime
    actor: str
    action: str
    subject: str
    detail: str


def _key(row: Record) -> Key:
    return Key(
        id=row.id,
        name=row.name,
        role=row.role,
        created_at=to_datetime(row.created_at),
        revoked_at=moment(row.revoked_at),
    )


def _entry(row: Record) -> AuditEntry:
    return AuditEntry.model_validate({**row._mapping, "at": to_datetime(row.at)})


@router.get("/keys")
def list_keys(call: Admin, after: AfterNumber = None, limit: Limit = 100) -> Page[Key]:
    with call.reading() as connection:
        return page_of(connection, select(keys), keys.c.id, after, limit, _key)


@router.post("/keys", status_code=201)
def issue_key(call: Admin, new: NewKey) -> IssuedKey:
    with call.changing("create key", new.name, new.role) as connection:
        number, secret = create_key(connection, new, call.now)
    return IssuedKey(
        id=number, name=new.name, role=new.role, created_at=to_datetime(call.now), revoked_at=None, key=secret
    )


@router.delete("/keys/{key}", status_code=204)
def revoke(call: Admin, key: PathNumber) -> None:
    with call.changing("revoke key", key) as connection:
        revoke_key(connection, key, call.now)


@router.get("/audit")
def list_audit(call: Admin, after: AfterNumber = None, limit: Limit = 100) -> Page[AuditEntry]:
    """Who changed what, newest first."""
    with call.reading() as connection:
        return page_of(connection, select(audit), audit.c.id, after, limit, _entry, newest_first=True)

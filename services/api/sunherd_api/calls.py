"""What a route is handed: the runtime, and a caller whose role has been checked."""

from collections.abc import Awaitable, Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from typing import Annotated

from fastapi import Depends, HTTPException, Path, Request, Security
from fastapi.security import HTTPBearer
from sqlalchemy import Connection

from sunherd_core.runtime import Runtime
from sunherd_core.settings import Settings
from sunherd_core.spec import NAME_PATTERN
from sunherd_core.storage.access import Caller, record
from sunherd_core.storage.database import reading

MAX_ID = 2**53
_BEARER = HTTPBearer(auto_error=False, description="An operator's key, or a device's token")


@dataclass(frozen=True)
class Call:
    runtime: Runtime
    caller: Caller
    now: int

    @property
    def settings(self) -> Settings:
        return self.runtime.settings

    def reading(self) -> AbstractContextManager[Connection]:
        return reading(self.runtime.engine)

    def writing(self) -> AbstractContextManager[Connection]:
        """Committed before the reply is sent."""
        return self.runtime.engine.begin()

    @contextmanager
    def changing(self, action: str, subject: object, detail: str = "") -> Iterator[Connection]:
        """A write that the audit log records."""
        with self.writing() as connection:
            yield connection
            record(connection, self.now, self.caller.actor, action, subject, detail)


def _by(*roles: str) -> Callable[..., Awaitable[Call]]:
    async def checked(request: Request, _: Annotated[object, Security(_BEARER)]) -> Call:
        caller, runtime = request.state.caller, request.app.state.runtime
        if caller.role not in roles:
            raise HTTPException(403, f"this needs the role {roles[0]}, and the caller's is {caller.role}")
        return Call(runtime, caller, runtime.now())

    return checked


Viewer = Annotated[Call, Depends(_by("viewer", "operator", "admin"))]
Operator = Annotated[Call, Depends(_by("operator", "admin"))]
Admin = Annotated[Call, Depends(_by("admin"))]
Device = Annotated[Call, Depends(_by("device"))]

PathName = Annotated[str, Path(pattern=NAME_PATTERN)]
PathNumber = Annotated[int, Path(ge=1, le=MAX_ID)]


async def _body(request: Request) -> bytes:
    return await request.body()


RawBody = Annotated[bytes, Depends(_body)]
"""Unparsed, for a file or for readings that are judged one by one, off the event loop."""
FILE_BODY = {
    "requestBody": {
        "required": True,
        "content": {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}},
    }
}

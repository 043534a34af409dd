"""What every request passes before its body is parsed: who is calling, how often, and with how much."""

import re
import time

from fastapi import Request, Response
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from sunherd_api.console.session import COOKIE, check_csrf
from sunherd_api.device_desk import DeviceDesk
from sunherd_api.problems import DATABASE_ERRORS, problem_for
from sunherd_api.rate_limit import RateLimit
from sunherd_core.metrics import REQUEST_SECONDS
from sunherd_core.runtime import Runtime
from sunherd_core.storage.access import TOKEN_PREFIX, Caller, digest, identify_key
from sunherd_core.storage.database import reading
from sunherd_core.storage.sessions import identify_session
from sunherd_core.textfile import MEGABYTE

_GUARDED = ("/v1", "/console/data")
_PRIVATE = [(b"cache-control", b"no-store"), (b"x-content-type-options", b"nosniff")]
_SECRET = re.compile(r"bearer +(sh[kd]_[\w-]{43}) *", re.IGNORECASE | re.ASCII)


class Gate:
    """A guarded path needs a key, a token or a session, so a route that forgets to ask for a role is not public."""

    def __init__(self, app: ASGIApp, runtime: Runtime, desk: DeviceDesk) -> None:
        self._app, self._runtime, self._desk = app, runtime, desk
        self._keys = RateLimit(runtime.settings.key_requests_per_second)
        self._devices = RateLimit(runtime.settings.device_requests_per_second)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        began, status = time.perf_counter(), 500
        guarded = scope["path"].removeprefix(scope.get("root_path", "")).startswith(_GUARDED)

        async def observed(message: Message) -> None:
            nonlocal status
            if "status" in message:
                status = message["status"]
                message["headers"] = [*message["headers"], *_PRIVATE * guarded]
            await send(message)

        try:
            app = await self._refusal(scope, guarded) or self._app
            await app(scope, self._limited(receive), observed)
        finally:
            route = getattr(scope.get("route"), "name", "none")
            REQUEST_SECONDS.labels(route, status).observe(time.perf_counter() - began)
        return None

    async def _refusal(self, scope: Scope, guarded: bool) -> Response | None:
        request = Request(scope)
        try:
            if guarded:
                scope.setdefault("state", {})["caller"] = await self._caller(request)
        except (HTTPException, *DATABASE_ERRORS) as error:
            return problem_for(error)
        length = request.headers.get("content-length", "")
        return problem_for(self._too_large()) if length.isdecimal() and int(length[:18]) > self._most_bytes else None

    async def _caller(self, request: Request) -> Caller:
        if match := _SECRET.fullmatch(request.headers.get("authorization", "")):
            device, cause = match[1].startswith(TOKEN_PREFIX), "this key or token is unknown or revoked"
            (self._devices if device else self._keys).spend(digest(match[1]))
            caller = await (self._desk.identify(match[1]) if device else run_in_threadpool(self._by_key, match[1]))
        elif "authorization" not in request.headers and (secret := request.cookies.get(COOKIE)):
            self._keys.spend(digest(secret))
            caller, cause = await run_in_threadpool(self._by_session, secret), "the session has ended; sign in again"
            if caller:
                check_csrf(request, secret)
        else:
            caller, cause = None, "send Authorization: Bearer, with a key or token"
        if caller is None:
            raise HTTPException(401, cause, {"WWW-Authenticate": "Bearer"})
        return caller

    def _by_key(self, secret: str) -> Caller | None:
        with reading(self._runtime.engine) as connection:
            return identify_key(connection, secret)

    def _by_session(self, secret: str) -> Caller | None:
        with reading(self._runtime.engine) as connection:
            return identify_session(connection, secret, self._runtime.now())

    @property
    def _most_bytes(self) -> int:
        return self._runtime.settings.max_body_mb * MEGABYTE

    def _too_large(self) -> HTTPException:
        return HTTPException(413, f"the body is larger than the limit of {self._runtime.settings.max_body_mb} MB")

    def _limited(self, receive: Receive) -> Receive:
        """A chunked body states no length."""
        received = 0

        async def counted() -> Message:
            nonlocal received
            message = await receive()
            received += len(message.get("body", b""))
            if received > self._most_bytes:
                raise self._too_large()
            return message

        return counted

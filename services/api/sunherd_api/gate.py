"""What every request passes before its body is parsed: who is calling, how often, and with how much."""

import math
import re
import time

from fastapi import Response
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from sunherd_api.device_desk import DeviceDesk
from sunherd_api.problems import DATABASE_ERRORS, problem, problem_for
from sunherd_api.rate_limit import RateLimit
from sunherd_core.metrics import REQUEST_SECONDS
from sunherd_core.runtime import Runtime
from sunherd_core.storage.access import TOKEN_PREFIX, Caller, digest, identify_key
from sunherd_core.storage.database import reading
from sunherd_core.textfile import MEGABYTE

_SECRET = re.compile(r"bearer +(sh[kd]_[\w-]{43}) *", re.IGNORECASE | re.ASCII)


class Gate:
    """Everything under /v1 needs a key or a token, so a route that forgets to ask for a role is still not public."""

    def __init__(self, app: ASGIApp, runtime: Runtime, desk: DeviceDesk) -> None:
        self._app, self._runtime, self._desk = app, runtime, desk
        self._keys = RateLimit(runtime.settings.key_requests_per_second)
        self._devices = RateLimit(runtime.settings.device_requests_per_second)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        began, status = time.perf_counter(), 500

        async def observed(message: Message) -> None:
            nonlocal status
            status = message.get("status", status)
            await send(message)

        try:
            guarded = scope["path"].removeprefix(scope.get("root_path", "")).startswith("/v1")
            app = (await self._refusal(scope) if guarded else None) or self._app
            await app(scope, self._limited(receive), observed)
        finally:
            route = getattr(scope.get("route"), "name", "none")
            REQUEST_SECONDS.labels(route, status).observe(time.perf_counter() - began)
        return None

    async def _refusal(self, scope: Scope) -> Response | None:
        headers, caller = Headers(scope=scope), None
        if match := _SECRET.fullmatch(headers.get("authorization", "")):
            limit = self._devices if match[1].startswith(TOKEN_PREFIX) else self._keys
            if seconds := limit.wait_seconds(digest(match[1])):
                return problem(429, "too many requests from this caller", {"Retry-After": str(math.ceil(seconds))})
            try:
                device = limit is self._devices
                caller = await (
                    self._desk.identify(match[1]) if device else run_in_threadpool(self._identify, match[1])
                )
            except DATABASE_ERRORS as error:
                return problem_for(error)
        if caller is None:
            cause = (
                "this key or token is unknown or revoked"
                if match
                else "send Authorization: Bearer, with a key or token"
            )
            return problem(401, cause, {"WWW-Authenticate": "Bearer"})
        scope.setdefault("state", {})["caller"] = caller
        length = headers.get("content-length", "")
        return problem_for(self._too_large()) if length.isdecimal() and int(length[:18]) > self._most_bytes else None

    def _identify(self, secret: str) -> Caller | None:
        with reading(self._runtime.engine) as connection:
            return identify_key(connection, secret)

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

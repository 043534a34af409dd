"""Signing in and out. A key is sent once, and an HttpOnly cookie stands for it."""

import hmac

from fastapi import APIRouter, Depends, HTTPException, Request, Response
from pydantic import BaseModel

from sunherd_core.runtime import Runtime
from sunherd_core.spec import Spec, Text
from sunherd_core.storage.access import Caller, identify_key, record
from sunherd_core.storage.database import reading
from sunherd_core.storage.sessions import SESSION_SECONDS, close_session, csrf_token, identify_session, open_session

COOKIE = "sunherd_session"
CSRF_HEADER = "X-CSRF-Token"

router = APIRouter(prefix="/session")


class SignIn(Spec):
    key: Text


class Session(BaseModel):
    key: int
    name: str
    role: str
    csrf: str
    now: int


def check_csrf(request: Request, secret: str) -> None:
    given = request.headers.get(CSRF_HEADER, "").encode()
    if request.method not in ("GET", "HEAD") and not hmac.compare_digest(given, csrf_token(secret).encode()):
        raise HTTPException(403, f"a change made with a session needs its {CSRF_HEADER} header")


async def _from_the_console(request: Request) -> None:
    """Another site's page can set no header of its own here, as the API allows no cross-origin call."""
    request.app.state.sign_ins.spend(request.client and request.client.host)
    if CSRF_HEADER not in request.headers:
        raise HTTPException(403, f"signing in needs the {CSRF_HEADER} header")


def _described(caller: Caller, secret: str, now: int, response: Response) -> Session:
    response.headers["Cache-Control"] = "no-store"
    return Session(key=caller.number, name=caller.name, role=caller.role, csrf=csrf_token(secret), now=now)


@router.get("")
def show_session(request: Request, response: Response) -> Session | None:
    runtime: Runtime = request.app.state.runtime
    secret = request.cookies.get(COOKIE, "")
    with reading(runtime.engine) as connection:
        caller = identify_session(connection, secret, runtime.now())
    return _described(caller, secret, runtime.now(), response) if caller else None


@router.post("", dependencies=[Depends(_from_the_console)])
def sign_in(given: SignIn, request: Request, response: Response) -> Session:
    runtime: Runtime = request.app.state.runtime
    with runtime.engine.begin() as connection:
        if (caller := identify_key(connection, given.key.strip())) is None:
            raise HTTPException(401, "this key is unknown or revoked")
        secret = open_session(connection, caller.number, runtime.now())
        record(connection, runtime.now(), caller.actor, "sign in", "console")
    behind_tls = "https" in (
        request.url.scheme,
        request.headers.get("x-forwarded-proto"),
        request.headers.get("origin", "")[:5],
    )
    response.set_cookie(COOKIE, secret, max_age=SESSION_SECONDS, httponly=True, samesite="strict", secure=behind_tls)
    return _described(caller, secret, runtime.now(), response)


@router.delete("", status_code=204)
def sign_out(request: Request, response: Response) -> None:
    if not (secret := request.cookies.get(COOKIE)):
        return
    check_csrf(request, secret)
    with request.app.state.runtime.engine.begin() as connection:
        close_session(connection, secret)
    response.delete_cookie(COOKIE, httponly=True, samesite="strict")

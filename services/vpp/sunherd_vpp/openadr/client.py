"""Requests to the OpenADR server (VTN), with a token from OAuth client credentials."""

import json
import time
from collections.abc import Mapping
from functools import lru_cache
from typing import Any
from urllib.parse import quote

import httpx

from sunherd_core.metrics import OPENADR_REQUESTS
from sunherd_core.settings import Settings
from sunherd_core.textfile import MEGABYTE

PAGE = 50
MOST_EVENTS = 1000
MOST_MB = 8
_TIMEOUT_SECONDS = 20
_EARLY_SECONDS = 30


class VtnError(Exception):
    """The server could not be reached, or its answer cannot be used."""


class Vtn:
    def __init__(self, url: str, token_url: str | None, client_id: str, secret: str) -> None:
        self._url, self._token_url = url.rstrip("/"), token_url
        self._credentials = {"grant_type": "client_credentials", "client_id": client_id, "client_secret": secret}
        self._token, self._expires_at = "", 0.0

    def events(self, program: str) -> list[Any]:
        found: list[Any] = []
        while len(found) <= MOST_EVENTS:
            query = {"programID": program, "active": "true", "skip": len(found), "limit": PAGE}
            if not isinstance(page := self._call("GET", "/events", params=query), list):
                raise VtnError("its list of events is not a list")
            found += page
            if len(page) < PAGE:
                return found
        raise VtnError(f"programme {program} has more than {MOST_EVENTS} events")

    def event(self, name: str) -> Any:
        """None if it has been deleted."""
        return self._call("GET", f"/events/{quote(name, safe='')}", spared=httpx.codes.NOT_FOUND)

    def report(self, report: Mapping[str, Any]) -> None:
        """A conflict means that the server has it already."""
        self._call("POST", "/reports", spared=httpx.codes.CONFLICT, json=report)

    def _call(self, method: str, path: str, spared: int = 0, **options: Any) -> Any:
        for _ in range(2):
            headers = {"Authorization": f"Bearer {self._fresh_token()}"}
            status, body = _send(method, self._url + path, headers=headers, **options)
            if status not in (httpx.codes.UNAUTHORIZED, httpx.codes.FORBIDDEN):
                break
            self._expires_at = 0
        if status >= httpx.codes.MULTIPLE_CHOICES and status != spared:
            raise VtnError(f"it answered {status} to {method} {path}")
        return None if status == spared else body

    def _fresh_token(self) -> str:
        if time.monotonic() >= self._expires_at:
            status, body = _send("POST", self._token_url or self._find_token_url(), data=self._credentials)
            token = body.get("access_token") if isinstance(body, dict) else None
            if not (isinstance(token, str) and token.isascii() and token.isprintable() and token):
                raise VtnError(f"it answered {status} and gave no token; check the client's id and secret")
            lasts = body["expires_in"] if isinstance(body.get("expires_in"), int | float) else 3600
            self._token, self._expires_at = token, time.monotonic() + lasts - _EARLY_SECONDS
        return self._token

    def _find_token_url(self) -> str:
        _, body = _send("GET", f"{self._url}/auth/server")
        url = body.get("tokenURL") if isinstance(body, dict) else None
        if not isinstance(url, str):
            return f"{self._url}/auth/token"
        # The secret goes only where the operator has sent it.
        if not url.startswith("/".join(self._url.split("/")[:3]) + "/"):
            raise VtnError(
                f"its tokens come from another server; if you trust it, set SUNHERD_OPENADR_TOKEN_URL={url[:200]}"
            )
        return url


def _send(method: str, url: str, **options: Any) -> tuple[int, Any]:
    """The status, and the body if it is JSON."""
    content = bytearray()
    try:
        with httpx.stream(method, url, timeout=_TIMEOUT_SECONDS, **options) as reply:
            for part in reply.iter_bytes():
                content += part
                if len(content) > MOST_MB * MEGABYTE:
                    raise VtnError(f"its answer is over {MOST_MB} MB")
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        OPENADR_REQUESTS.labels("unreachable").inc()
        raise VtnError(f"it cannot be reached: {type(error).__name__}") from None
    OPENADR_REQUESTS.labels("ok" if reply.is_success else "refused").inc()
    try:
        return reply.status_code, json.loads(content)
    except (ValueError, RecursionError):
        return reply.status_code, content.decode(errors="replace")


_kept = lru_cache(maxsize=4)(Vtn)


def vtn_of(settings: Settings) -> Vtn:
    """The same one each time, with its token."""
    secret = settings.openadr_client_secret.get_secret_value() if settings.openadr_client_secret else ""
    return _kept(settings.openadr_url or "", settings.openadr_token_url, settings.openadr_client_id or "", secret)

"""What a worker or beat serves over HTTP: its metrics, and whether it is alive and ready."""

import socket
import threading
import time
from collections.abc import Iterable
from contextlib import suppress
from socketserver import ThreadingMixIn
from typing import Any
from wsgiref.simple_server import WSGIRequestHandler, WSGIServer

from prometheus_client import CollectorRegistry, make_wsgi_app
from redis import Redis, RedisError
from sqlalchemy.exc import SQLAlchemyError

from sunherd_core.errors import InputError
from sunherd_core.settings import Settings
from sunherd_core.storage.database import connect
from sunherd_core.storage.schema import revision_of, revisions

PULSE_SECONDS = 5
STUCK_SECONDS = 90


class Health:
    """The process's own loop calls `pulse`, so a hung loop shows even though this thread still answers."""

    def __init__(self, settings: Settings) -> None:
        # Its own engine, so that a child that is forked later inherits no connection in the workers' pool.
        self._engine, self._pulsed_at = connect(settings.database_url.get_secret_value()), time.monotonic()
        url = settings.redis_url.get_secret_value()
        self.redis = Redis.from_url(url, socket_timeout=2, socket_connect_timeout=2)

    def pulse(self) -> None:
        self._pulsed_at = time.monotonic()

    def _redis_answers(self) -> bool:
        with suppress(RedisError):
            return bool(self.redis.ping())
        return False

    def why_dead(self) -> str | None:
        """The loop also waits while Redis is away, and no restart would mend that."""
        if not self._redis_answers():
            self.pulse()
        return "the loop has stopped" if time.monotonic() - self._pulsed_at > STUCK_SECONDS else None

    def why_unready(self) -> str | None:
        try:
            with self._engine.connect() as connection:
                current = revision_of(connection) == revisions()[0]
        except SQLAlchemyError:
            return "the database is out of reach"
        if not current:
            return "the database has another release's schema"
        return self.why_dead() if self._redis_answers() else "Redis is out of reach"


class _Quiet(WSGIRequestHandler):
    def log_message(self, *_: Any) -> None:
        pass


def serve_probes(health: Health, registry: CollectorRegistry, host: str, port: int) -> None:
    metrics, checks = make_wsgi_app(registry), {"/healthz": health.why_dead, "/readyz": health.why_unready}

    def answer(request: dict[str, Any], start: Any) -> Iterable[bytes]:
        if request["PATH_INFO"] not in checks:
            return metrics(request, start)
        trouble = checks[request["PATH_INFO"]]()
        start("503 Service Unavailable" if trouble else "200 OK", [("Content-Type", "text/plain")])
        return [(trouble or "ok").encode()]

    class Server(ThreadingMixIn, WSGIServer):
        daemon_threads, address_family = True, socket.AF_INET6 if ":" in host else socket.AF_INET

    try:
        server = Server((host, port), _Quiet)
    except OSError as error:
        raise InputError(f"cannot serve metrics on {host}:{port}: {error.strerror}") from None
    server.set_app(answer)
    threading.Thread(target=server.serve_forever, daemon=True).start()

"""Starts what every long-running command needs: settings, logs, the database and HTTP."""

import gc
import os
import socket
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from sunherd_core.errors import InputError

if TYPE_CHECKING:
    import uvicorn
    from fastapi import FastAPI

    from sunherd_core.runtime import Runtime

_UVICORN = {"log_config": None, "access_log": False, "timeout_graceful_shutdown": 20, "timeout_keep_alive": 75}


def open_runtime(service: str, migrate: bool = True) -> "Runtime":
    """Only a new database is set up unasked, unless `migrate`: an upgrade needs the old release stopped first."""
    from sqlalchemy.exc import DatabaseError

    from sunherd_core.logs import start_logging
    from sunherd_core.runtime import Runtime
    from sunherd_core.settings import load_settings
    from sunherd_core.storage.database import connect
    from sunherd_core.storage.schema import revision_of, revisions, upgrade

    settings = load_settings()
    start_logging(service, settings.log_level)
    engine = connect(settings.database_url.get_secret_value())
    try:
        with engine.connect() as connection:
            revision = revision_of(connection)
        if revision in revisions()[1:] and not migrate:
            raise InputError("the database is from an earlier release; run `sunherd db upgrade`")
        upgrade(engine)
    except DatabaseError as error:
        raise InputError(f"cannot use the database {engine.url}: {str(error.orig).splitlines()[0]}") from None
    return Runtime(settings, engine)


@contextmanager
def shared_metrics() -> Iterator[None]:
    """Child processes count into files of this run's own. It must come before prometheus_client is imported."""
    with tempfile.TemporaryDirectory(prefix="sunherd-metrics-") as folder:
        os.environ["PROMETHEUS_MULTIPROC_DIR"] = str(Path(folder))
        yield


def listen(host: str, port: int) -> socket.socket:
    try:
        listener = socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET, backlog=4096
        )
    except OSError as error:
        raise InputError(
            f"cannot listen on {host}:{port}: {os.strerror(error.errno or 0)}; choose another with --port"
        ) from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def address_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://{f'[{host}]' if ':' in host else host}:{port}"


def _server(app: "FastAPI") -> "uvicorn.Server":
    import uvicorn

    server = uvicorn.Server(uvicorn.Config(app, **_UVICORN))  # type: ignore[arg-type]
    app.state.desk.room.closing = lambda: server.should_exit  # Or waiting devices would hold up a stop.
    return server


def serve_http(app: "FastAPI", listener: socket.socket) -> None:
    """Until SIGINT or SIGTERM, and then until the requests in hand are answered."""
    gc.freeze()  # Or every full collection walks all that was imported, and stalls requests meanwhile.
    _server(app).run([listener])


@contextmanager
def http_in_background(app: "FastAPI", listener: socket.socket) -> Iterator[str]:
    server = _server(app)
    thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
    thread.start()
    while thread.is_alive() and not server.started:
        time.sleep(0.01)
    try:
        yield address_of(listener)
    finally:
        server.should_exit = True
        thread.join()

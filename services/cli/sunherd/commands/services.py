"""The long-running commands: `serve` for the embedded mode; `api`, `worker` and `beat` for the distributed one."""

import sys
from typing import TYPE_CHECKING, Annotated

import typer

from sunherd.commands.options import Host, Port
from sunherd.serving import address_of, listen, open_runtime, serve_http, shared_metrics
from sunherd_core.errors import InputError

if TYPE_CHECKING:
    from prometheus_client import CollectorRegistry

    from sunherd.probes import Health
    from sunherd_core.runtime import Runtime

MetricsPort = Annotated[int | None, typer.Option(min=1, max=65535, help="Serve /metrics, /healthz and /readyz here")]


def serve(host: Host = "127.0.0.1", port: Port = 8000) -> None:
    """Run the whole service in one process, for up to a few hundred homes."""
    from sunherd.embedded import working
    from sunherd_api.app import create_app
    from sunherd_core.storage.access import create_first_key

    listener, runtime = listen(host, port), open_runtime("serve")
    with runtime.engine.begin() as connection:
        if key := create_first_key(connection, runtime.now()):
            print(f"Admin key, shown only this once: {key}")
    print(f"The API is at {address_of(listener)}/v1\nThe console is at {address_of(listener)}/console/", flush=True)
    with working(runtime):
        serve_http(create_app(runtime), listener)


def api(host: Host = "127.0.0.1", port: Port = 8000) -> None:
    """Serve the HTTP API. Run as many as you need behind a load balancer."""
    from sunherd_api.app import create_app

    listener, runtime = listen(host, port), open_runtime("api", migrate=False)
    print(f"The API is at {address_of(listener)}/v1", file=sys.stderr)
    serve_http(create_app(runtime), listener)


def worker(
    names: Annotated[
        list[str], typer.Argument(metavar="NAME...", help="ingestion, forecast, optimiser, dispatch, vpp or training")
    ],
    processes: Annotated[int, typer.Option(min=1, max=256)] = 2,
    metrics_port: MetricsPort = None,
    metrics_host: Host = "127.0.0.1",
) -> None:
    """Work on one service's queue."""
    with shared_metrics():
        from sunherd.distributed import QUEUES, run_worker
        from sunherd_core.metrics import process_registry

        if unknown := [name for name in names if name not in QUEUES]:
            raise InputError(f"there is no service {unknown[0]!r}; choose from {', '.join(QUEUES)}")
        runtime = _distributed_runtime("-".join(names))
        run_worker(runtime, names, processes, _probed(runtime, process_registry(), metrics_host, metrics_port).pulse)


def beat(metrics_port: MetricsPort = None, metrics_host: Host = "127.0.0.1") -> None:
    """Prompt the cycles and the periodic jobs. A second beat does no harm."""
    from prometheus_client import REGISTRY

    from sunherd.distributed import QueueDepths, run_beat

    runtime = _distributed_runtime("beat")
    health = _probed(runtime, REGISTRY, metrics_host, metrics_port)
    REGISTRY.register(QueueDepths(health.redis))
    run_beat(runtime, health.pulse)


def _distributed_runtime(service: str) -> "Runtime":
    from sunherd_core.settings import load_settings

    if load_settings().database_url.get_secret_value().startswith("sqlite"):
        raise InputError("workers need PostgreSQL; set SUNHERD_DATABASE_URL, or run `sunherd serve` instead")
    return open_runtime(service, migrate=False)


def _probed(runtime: "Runtime", registry: "CollectorRegistry", host: str, port: int | None) -> "Health":
    from sunherd.probes import Health, serve_probes

    health = Health(runtime.settings)
    if port:
        serve_probes(health, registry, host, port)
    return health

"""What each process counts. The fleet's state is read from the database instead, by the API.

No label names a site: a series for each home would swamp Prometheus.
"""

import os

from prometheus_client import REGISTRY, CollectorRegistry, Counter, Histogram, multiprocess

_FINE = (0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10)
_COARSE = (0.01, 0.05, 0.25, 1, 2.5, 5, 10, 30, 60, 300, 1800)

TASK_SECONDS = Histogram("sunherd_task_seconds", "Time in a cycle's stage or a periodic job", ["task"], buckets=_COARSE)
TASK_FAILURES = Counter("sunherd_task_failures", "Stages and jobs that raised an error", ["task"])
SITE_FAILURES = Counter("sunherd_site_failures", "Sites that a stage had to pass over", ["stage"])
SOLVER_SECONDS = Histogram("sunherd_solver_seconds", "Time for one site's plan", ["planner"], buckets=_FINE)
READINGS = Counter("sunherd_readings", "Readings received", ["outcome"])
ACKNOWLEDGEMENTS = Counter("sunherd_acknowledgements", "Devices' answers to schedules", ["outcome"])
RESENDS = Counter("sunherd_resends", "Schedules sent again because a device did not follow them")
EVENT_ERROR = Histogram(
    "sunherd_event_error", "Each minute's miss, as a share of the target", buckets=(0.01, 0.02, 0.05, 0.1, 0.25, 0.5, 1)
)
EVENT_DROP_OUTS = Counter("sunherd_event_drop_outs", "Devices whose share of an event was moved to others")
OPENADR_REQUESTS = Counter("sunherd_openadr_requests", "Requests to the OpenADR server", ["outcome"])
REQUEST_SECONDS = Histogram(
    "sunherd_request_seconds", "Time for an HTTP request", ["route", "status"], buckets=_FINE[3:]
)


def process_registry() -> CollectorRegistry:
    """This process's metrics, summed with those of its siblings if there are any."""
    if "PROMETHEUS_MULTIPROC_DIR" not in os.environ:
        return REGISTRY
    registry = CollectorRegistry()
    multiprocess.MultiProcessCollector(registry)  # type: ignore[no-untyped-call]
    return registry

"""The distributed mode: the stages and jobs as Celery tasks, with Redis carrying the prompts."""

import gc
import logging
import os
from collections.abc import Callable, Iterator, Sequence
from datetime import UTC, datetime
from typing import Any

from celery import Celery, bootsteps, signals
from celery.beat import Scheduler
from kombu.exceptions import OperationalError as BrokerError
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector
from redis import Redis, RedisError
from sqlalchemy.exc import InterfaceError, OperationalError

from sunherd.cycle import STAGES, run_stage, sweep
from sunherd.jobs import JOBS, SLOW_QUEUE, run_job
from sunherd.probes import PULSE_SECONDS
from sunherd_core.metrics import SITE_FAILURES, TASK_FAILURES
from sunherd_core.runtime import Runtime
from sunherd_core.storage.cycles import Ticket
from sunherd_core.timeline import HOUR, MINUTE
from sunherd_forecast.libraries import load_libraries

log = logging.getLogger(__name__)

QUEUES = tuple(dict.fromkeys([*(stage.queue for stage in STAGES.values()), *(job.queue for job in JOBS.values())]))
STAGE_LIMIT_SECONDS = 10 * MINUTE
_COURTESY = {"forecast": 5, "optimiser": 5, "ingestion": 5, SLOW_QUEUE: 10}
"""Niceness: on a shared machine, devices' requests and dispatch come first."""


def task_app(runtime: Runtime) -> Celery:
    app = Celery("sunherd", broker=runtime.settings.redis_url.get_secret_value())

    def send(ticket: Ticket) -> None:
        try:
            app.send_task("sunherd.stage", ticket, queue=STAGES[ticket.stage].queue, expires=HOUR, retry=False)
        except BrokerError as error:
            log.warning("Redis is out of reach, and the sweeper will try again: %s", error)

    def stage_task(stage: str, cycle: int, first: int) -> None:
        run_stage(runtime, Ticket(stage, cycle, first), send)

    def sweep_task() -> None:
        try:
            sweep(runtime, send)
        except (OperationalError, InterfaceError) as error:
            log.warning("The database is out of reach: %s", error.orig)

    def job_task(name: str) -> None:
        run_job(runtime, name)

    app.task(stage_task, name="sunherd.stage", shared=False, time_limit=STAGE_LIMIT_SECONDS)
    app.task(sweep_task, name="sunherd.sweep", shared=False, time_limit=MINUTE)
    app.task(job_task, name="sunherd.job", shared=False, time_limit=2 * HOUR)
    schedule = {name: _entry("sunherd.job", [name], job.queue, job.every_seconds) for name, job in JOBS.items()}
    app.conf.update(
        beat_schedule=schedule | {"sweep": _entry("sunherd.sweep", [], "dispatch", runtime.settings.sweep_seconds)},
        # Messages are acknowledged at once: recovery is the sweeper's, and a poisonous block cannot loop.
        task_acks_late=False,
        task_ignore_result=True,
        task_serializer="json",
        accept_content=["json"],
        worker_prefetch_multiplier=1,
        worker_enable_remote_control=False,
        worker_hijack_root_logger=False,
        worker_redirect_stdouts=False,
        broker_connection_retry_on_startup=True,
        broker_connection_max_retries=None,
        broker_channel_error_retry=True,
        broker_transport_options={"socket_connect_timeout": 5, "socket_keepalive": True, "max_retries": 1},
    )
    signals.setup_logging.connect(lambda **_: None, weak=False)  # A listener tells Celery to leave logging alone.
    return app


def _entry(task: str, arguments: list[str], queue: str, seconds: float) -> dict[str, Any]:
    """Due as soon as beat starts. A prompt that has waited a whole period is dropped, as another is on its way."""
    long_ago, options = datetime.fromtimestamp(0, UTC), {"queue": queue, "expires": max(seconds, MINUTE)}
    return {"task": task, "args": arguments, "schedule": seconds, "options": options, "last_run_at": long_ago}


def run_worker(runtime: Runtime, queues: Sequence[str], processes: int, pulse: Callable[[], None]) -> None:
    """On SIGTERM it finishes the tasks in hand, and takes no more."""
    os.nice(min(_COURTESY.get(queue, 0) for queue in queues))
    if {STAGES["forecast"].queue, SLOW_QUEUE} & set(queues):
        load_libraries()
    gc.freeze()  # Or a child's full collections would walk, and so copy, all that it inherits.
    runtime.engine.dispose()  # No connection may be shared with a forked child.
    name = f"{'-'.join(queues)}-{os.getpid()}@%h"
    lean = {"without_gossip": True, "without_mingle": True, "without_heartbeat": True, "quiet": True}
    # A counter that first appears at 1 shows no increase.
    for task in [name for name, each in (STAGES | JOBS).items() if each.queue in queues]:
        TASK_FAILURES.labels(task)
        if task in STAGES:
            SITE_FAILURES.labels(task)

    class Pulse(bootsteps.StartStopStep):  # type: ignore[misc]
        """Started anew with each connection to Redis, as losing one clears the loop's timers."""

        def start(self, consumer: Any) -> None:
            consumer.timer.call_repeatedly(PULSE_SECONDS, pulse)

    app = task_app(runtime)
    app.steps["consumer"].add(Pulse)
    app.Worker(queues=list(queues), concurrency=processes, hostname=name, **lean).start()


def run_beat(runtime: Runtime, pulse: Callable[[], None]) -> None:
    """Its schedule is only in memory: what is due is known from the database."""

    class Pulsing(Scheduler):  # type: ignore[misc]
        def tick(self) -> float:
            pulse()
            return super().tick()

    task_app(runtime).Beat(scheduler=Pulsing, quiet=True, redirect_stdouts=False).run()


class QueueDepths(Collector):
    def __init__(self, redis: Redis) -> None:
        self._redis = redis

    def collect(self) -> Iterator[GaugeMetricFamily]:
        depths = GaugeMetricFamily("sunherd_queue_depth", "Messages waiting in Redis", labels=["queue"])
        try:
            for queue in QUEUES:
                depths.add_metric([queue], float(self._redis.llen(queue)))
        except RedisError:
            depths.samples.clear()
        yield depths
        yield GaugeMetricFamily("sunherd_redis_up", "Whether Redis answers", value=bool(depths.samples))

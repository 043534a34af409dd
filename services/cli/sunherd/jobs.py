"""The periodic work beside the cycle. Each job looks for itself whether anything is due, so any may be repeated."""

import logging
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from sunherd_core.logs import log_context
from sunherd_core.metrics import TASK_FAILURES, TASK_SECONDS
from sunherd_core.runtime import Runtime
from sunherd_core.storage.retention import expire
from sunherd_core.timeline import HOUR, MINUTE
from sunherd_dispatch.schedules import publish_sites
from sunherd_forecast.gfs.refresh import refresh_weather
from sunherd_forecast.training import train_if_due
from sunherd_ingestion.battery.learning import learn_batteries
from sunherd_ingestion.prices.feeds import refresh_prices
from sunherd_studies.uploads import run_studies
from sunherd_vpp.openadr.polling import poll_openadr
from sunherd_vpp.service import run_events

log = logging.getLogger(__name__)

VPP_QUEUE = "vpp"
SLOW_QUEUE = "training"
"""For whatever takes minutes, so that it never stands before a stage."""


class Job(NamedTuple):
    queue: str
    every_seconds: int
    work: Callable[[Runtime], None]
    takes_turns: bool = False
    """In the embedded mode these share a thread, and any other job has its own."""


JOBS = {
    "prices": Job("ingestion", 5 * MINUTE, refresh_prices),
    "events": Job(VPP_QUEUE, 5, partial(run_events, publish=publish_sites)),
    "openadr": Job(VPP_QUEUE, 30, partial(poll_openadr, publish=publish_sites)),
    "studies": Job(SLOW_QUEUE, 5, run_studies),
    "retention": Job(SLOW_QUEUE, HOUR, expire, takes_turns=True),
    "weather": Job(SLOW_QUEUE, 10 * MINUTE, refresh_weather, takes_turns=True),
    "batteries": Job(SLOW_QUEUE, HOUR, learn_batteries, takes_turns=True),
    "training": Job(SLOW_QUEUE, 5 * MINUTE, train_if_due, takes_turns=True),
}


def run_job(runtime: Runtime, name: str) -> None:
    with log_context(job=name), TASK_SECONDS.labels(name).time():
        try:
            JOBS[name].work(runtime)
        except Exception:
            TASK_FAILURES.labels(name).inc()
            log.exception("The job failed, and will run again when it is next due")

"""Runs an agent's three jobs until it is told to stop. However that happens, the inverter ends in automatic."""

import logging
import random
import threading
from collections.abc import Callable

import httpx

from sunherd_agent.agent import Agent

log = logging.getLogger(__name__)

TURN_SECONDS = 5
WAIT_SECONDS = (35, 50)
"""Each wait has a length of its own, so that a fleet does not fetch its routine schedules at once."""
_LONGEST_RETRY_SECONDS = 30


def run_agent(agent: Agent, stopping: threading.Event, turn_seconds: float = TURN_SECONDS) -> None:
    """To end it, set `stopping` and then `agent.news`."""

    def listen() -> float:
        agent.listen(random.uniform(*WAIT_SECONDS))
        return 0.5

    def report() -> float:
        return 1 if agent.report() else turn_seconds

    for job in (listen, report):
        threading.Thread(target=_repeat, args=(job, stopping), daemon=True).start()
    try:
        while not stopping.is_set():
            agent.news.wait(min(agent.control(), turn_seconds))
            agent.news.clear()
    finally:
        stopping.set()
        agent.controller.stop()


def _repeat(job: Callable[[], float], stopping: threading.Event) -> None:
    failures = 0
    while not stopping.is_set():
        try:
            pause, failures = job(), 0
        except Exception as error:
            if not failures and not stopping.is_set():
                log.warning("Cannot %s, and will keep trying: %s", job.__name__, _cause(error))
            failures += 1
            pause = random.uniform(0.5, 1) * min(2 ** min(failures, 10), _LONGEST_RETRY_SECONDS)
        stopping.wait(pause)


def _cause(error: Exception) -> str:
    if isinstance(error, httpx.HTTPStatusError):
        return f"the server answered {error.response.status_code}: {error.response.text[:200]}"
    return f"{type(error).__name__}: {error}"

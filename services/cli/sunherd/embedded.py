"""The embedded mode: the same stages and jobs, run by threads of one process."""

import logging
import threading
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

from sunherd.cycle import run_stage, sweep
from sunherd.jobs import JOBS, run_job
from sunherd_core.runtime import Runtime
from sunherd_core.storage.cycles import Ticket
from sunherd_forecast.libraries import load_libraries

log = logging.getLogger(__name__)

_GRACE_SECONDS = 10


def run_due_cycles(runtime: Runtime, stopping: threading.Event | None = None) -> None:
    waiting: deque[Ticket] = deque()
    sweep(runtime, waiting.append)
    while waiting and not (stopping and stopping.is_set()):
        run_stage(runtime, waiting.popleft(), waiting.appendleft)


@contextmanager
def working(runtime: Runtime) -> Iterator[None]:
    """The cycles have a thread, the slow jobs share one, and every other job has its own."""
    load_libraries()
    stopping, last_run = threading.Event(), dict.fromkeys(JOBS, 0.0)

    def run_due_jobs(names: list[str]) -> None:
        for name in names:
            if runtime.clock() - last_run[name] >= JOBS[name].every_seconds:
                last_run[name] = runtime.clock()
                run_job(runtime, name)

    def repeat(work: Callable[[], None]) -> None:
        while not stopping.is_set():
            try:
                work()
            except Exception:
                log.exception("The scheduler failed, and will try again")
            stopping.wait(min(runtime.settings.sweep_seconds, 1))

    slow = [name for name, job in JOBS.items() if job.takes_turns]
    turns = [slow, *([name] for name in JOBS if name not in slow)]
    loops = [partial(run_due_cycles, runtime, stopping), *(partial(run_due_jobs, names) for names in turns)]
    threads = [threading.Thread(target=repeat, args=(loop,), daemon=True) for loop in loops]
    for thread in threads:
        thread.start()
    try:
        yield
    finally:
        stopping.set()
        for thread in threads:  # Unfinished work is an uncommitted transaction, which is safe to abandon.
            thread.join(_GRACE_SECONDS / len(threads))

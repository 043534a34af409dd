"""Runs a study's jobs on every core."""

import multiprocessing
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from typing import Any, Protocol, TypeVar

from threadpoolctl import threadpool_limits

Progress = Callable[[str, int, int], None]
"""Told the stage, the jobs done and the jobs in all."""

_Result = TypeVar("_Result")
_shared: list[Any] = []


class Mapper(Protocol):
    def __call__(self, function: Callable[..., _Result], jobs: Sequence[tuple[Any, ...]]) -> Iterator[_Result]:
        """`function(shared, *job)` for each job, in order."""


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _start(shared: object) -> None:
    _shared.append(shared)


def _call(function: Callable[..., _Result], job: tuple[Any, ...]) -> _Result:
    with threadpool_limits(1):
        return function(_shared[0], *job)


@contextmanager
def workers(count: int, shared: object) -> Iterator[Mapper]:
    """`shared` crosses to each process once. Processes are spawned, as a fork would copy the solver's threads."""
    if count == 1:
        with threadpool_limits(1):
            yield lambda function, jobs: (function(shared, *job) for job in jobs)
        return
    pool = ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _start, (shared,))
    try:
        yield lambda function, jobs: pool.map(_call, [function] * len(jobs), jobs)
    finally:
        pool.shutdown(cancel_futures=True)


def quietly(stage: str, done: int, total: int) -> None:
    """Progress that nobody watches."""

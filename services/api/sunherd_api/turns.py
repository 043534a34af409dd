"""Heavy calls take turns, so that they cannot use up the threads that devices need."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from fastapi import HTTPException


class Turns:
    def __init__(self, at_once: int, wait_seconds: float, what: str) -> None:
        self._free, self._wait_seconds, self._what = threading.Semaphore(at_once), wait_seconds, what

    @contextmanager
    def turn(self) -> Iterator[None]:
        if not self._free.acquire(timeout=self._wait_seconds):
            raise HTTPException(429, f"{self._what} is busy with other requests", {"Retry-After": "5"})
        try:
            yield
        finally:
            self._free.release()


PLANS = Turns(2, 1, "the solver")
FILES = Turns(2, 5, "the reader of files")
GROUP_SUMS = Turns(3, 5, "the forecaster of groups")

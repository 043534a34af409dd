"""Devices that wait for an urgent schedule. One query serves them all, whichever process wrote the schedule."""

import asyncio
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress

from starlette.concurrency import run_in_threadpool

from sunherd_api.problems import DATABASE_ERRORS
from sunherd_core.runtime import Runtime
from sunherd_core.storage.database import reading
from sunherd_dispatch.delivery import urgent_schedules

LOOK_SECONDS = 0.5
_COMMIT_SECONDS = 30
"""How long after its stamp a schedule may first be seen."""


class WaitingRoom:
    def __init__(self, runtime: Runtime) -> None:
        self.closing: Callable[[], bool] = lambda: False
        self._runtime = runtime
        self._waiting: dict[int, dict[asyncio.Event, int]] = defaultdict(dict)
        self._watching: asyncio.Task[None] | None = None

    async def wait(self, site: int, known: int, seconds: float) -> None:
        """Until the site has an urgent schedule newer than `known`, the time is up, or the server is stopping."""
        woken = asyncio.Event()
        self._waiting[site][woken] = known
        if self._watching is None or self._watching.done():
            self._watching = asyncio.create_task(self._watch())
        try:
            with suppress(TimeoutError):
                async with asyncio.timeout(seconds):
                    await woken.wait()
        finally:
            del self._waiting[site][woken]
            if not self._waiting[site]:
                del self._waiting[site]

    async def _watch(self) -> None:
        while self._waiting:
            await asyncio.sleep(LOOK_SECONDS)
            newest: dict[int, int] = {}
            with suppress(*DATABASE_ERRORS):
                newest = await run_in_threadpool(self._look)
            closing = self.closing()
            for site in self._waiting if closing else newest:
                for woken, known in self._waiting.get(site, {}).items():
                    if closing or newest[site] > known:
                        woken.set()

    def _look(self) -> dict[int, int]:
        with reading(self._runtime.engine) as connection:
            return urgent_schedules(connection, self._runtime.now() - _COMMIT_SECONDS)

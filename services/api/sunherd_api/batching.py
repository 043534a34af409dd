"""Serves devices' concurrent requests with one query: a trip to the database costs far more than a row in it."""

import asyncio
from collections.abc import Callable, Sequence
from typing import Generic, TypeVar

from starlette.concurrency import run_in_threadpool

_Question = TypeVar("_Question")
_Answer = TypeVar("_Answer")
_GATHER_SECONDS = 0.02
_MOST_AT_ONCE = 500


class Batcher(Generic[_Question, _Answer]):
    """A lone request goes at once. Those that come meanwhile go together next, so batches grow with the load."""

    def __init__(self, answer_all: Callable[[Sequence[_Question]], Sequence[_Answer]]) -> None:
        self._answer_all = answer_all
        self._waiting: list[tuple[_Question, asyncio.Future[_Answer]]] = []
        self._running: asyncio.Task[None] | None = None

    async def ask(self, question: _Question) -> _Answer:
        answer: asyncio.Future[_Answer] = asyncio.get_running_loop().create_future()
        self._waiting.append((question, answer))
        if self._running is None or self._running.done():
            self._running = asyncio.create_task(self._drain())
        return await answer

    async def _drain(self) -> None:
        while self._waiting:
            batch, self._waiting = self._waiting[:_MOST_AT_ONCE], self._waiting[_MOST_AT_ONCE:]
            try:
                answers = await run_in_threadpool(self._answer_all, [question for question, _ in batch])
                for (_, future), answer in zip(batch, answers, strict=True):
                    if not future.done():
                        future.set_result(answer)
            except Exception as error:
                for _, future in batch:
                    if not future.done():
                        future.set_exception(error)
            if 1 < len(batch) + len(self._waiting) < _MOST_AT_ONCE:
                await asyncio.sleep(_GATHER_SECONDS)

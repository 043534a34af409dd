"""Token buckets, kept by each process."""

import math
import time
from collections import OrderedDict

from starlette.exceptions import HTTPException

BURST_SECONDS = 10
_MOST_CALLERS = 200_000


class RateLimit:
    def __init__(self, per_second: float) -> None:
        self._per_second, self._burst = per_second, max(per_second * BURST_SECONDS, 1)
        self._buckets: OrderedDict[object, tuple[float, float]] = OrderedDict()

    def spend(self, caller: object) -> None:
        now = time.monotonic()
        tokens, then = self._buckets.pop(caller, (self._burst, now))
        tokens = min(tokens + (now - then) * self._per_second, self._burst)
        self._buckets[caller] = tokens - (tokens >= 1), now
        if len(self._buckets) > _MOST_CALLERS:
            self._buckets.popitem(last=False)
        if tokens < 1:
            wait = {"Retry-After": str(math.ceil((1 - tokens) / self._per_second))}
            raise HTTPException(429, "too many requests from this caller", wait)

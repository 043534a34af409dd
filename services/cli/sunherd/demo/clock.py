"""The demo's clock."""

import time


class Clock:
    """It stands where it is put, until it is let run."""

    def __init__(self, now: float) -> None:
        self.now, self._since = now, 0.0

    def let_run(self) -> None:
        self._since = time.monotonic()

    def reach(self, instant: int) -> None:
        if self._since:
            time.sleep(max(instant - self(), 0))
        else:
            self.now = instant

    def __call__(self) -> float:
        return self.now + (time.monotonic() - self._since if self._since else 0)

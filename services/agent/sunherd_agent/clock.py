"""The server's time, kept by a device whose own clock may be wrong, or may jump."""

import time
from collections.abc import Callable

_AGREEMENT_SECONDS = 2


class ServerClock:
    """It runs on the monotonic clock from the last correction."""

    def __init__(self, wall: Callable[[], float] = time.time, steady: Callable[[], float] = time.monotonic) -> None:
        self._wall, self.steady = wall, steady
        self._origin = wall() - steady()
        self.trusted = False

    def now(self) -> float:
        return self._origin + self.steady()

    @property
    def skew_seconds(self) -> float:
        return self._wall() - self.now()

    def resume(self, skew_seconds: float, last_seen: float) -> None:
        """After a restart. A board with no battery for its clock wakes in the past, and must wait for the server."""
        self._origin = self._wall() - skew_seconds - self.steady()
        self.trusted = self.now() >= last_seen - _AGREEMENT_SECONDS

    def correct(self, server_time: float) -> float:
        """Returns by how much. The server states whole seconds."""
        error = server_time + 0.5 - self.now()
        self.trusted = True
        if abs(error) <= _AGREEMENT_SECONDS:
            return 0.0
        self._origin += error
        return error

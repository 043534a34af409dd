"""Samples every few seconds become one reading a minute."""

from typing import Any

from sunherd_agent.driver import Sample
from sunherd_core.timeline import MINUTE

_LONGEST_GAP_SECONDS = MINUTE
_POWERS = ("load_kw", "pv_kw", "battery_kw")


class Recorder:
    def __init__(self) -> None:
        self._last: tuple[float, Sample] | None = None
        self._seconds, self._energy, self._curtailed = 0.0, dict.fromkeys(_POWERS, 0.0), False

    def add(self, now: float, sample: Sample, curtailed: bool) -> dict[str, Any] | None:
        """A reading, if a minute has ended since the last sample. Each sample holds until the next."""
        last, self._last = self._last, (now, sample) if sample.load_kw is not None else None
        if last is None or not 0 <= now - last[0] <= _LONGEST_GAP_SECONDS:
            self._seconds, self._energy = 0.0, dict.fromkeys(_POWERS, 0.0)
            return None
        self._seconds += now - last[0]
        self._curtailed |= curtailed
        for name in _POWERS:
            self._energy[name] += getattr(last[1], name) * (now - last[0])
        if now // MINUTE == last[0] // MINUTE or self._seconds < 1:
            return None
        reading: dict[str, Any] = {name: round(total / self._seconds, 4) for name, total in self._energy.items()}
        reading |= {name: getattr(sample, name) for name in ("soc_pct", "health_pct", "temperature_c")}
        reading |= {"seconds": round(now) - round(now - self._seconds), "curtailed": self._curtailed}
        self._seconds, self._energy, self._curtailed = 0.0, dict.fromkeys(_POWERS, 0.0), False
        return {name: value for name, value in reading.items() if value is not None}

"""The state of charge, believed only as far as the battery's own power bears it out."""

from sunherd_agent.driver import Sample
from sunherd_core.timeline import HOUR, MINUTE

JUMP_PCT = 15
PATIENCE_SECONDS = 2 * MINUTE
"""How long the last good value stands in, and how long a jump must last to be believed. A jump to 0 never is."""
_BLIND_SECONDS = 10 * MINUTE


class Gauge:
    def __init__(self) -> None:
        self._estimate_pct: float | None = None
        self._at = self._good_at = 0.0

    def read(self, now: float, sample: Sample, capacity_kwh: float) -> tuple[float | None, bool]:
        """The charge in percent, and whether it is the sample's own."""
        reported = sample.soc_pct if sample.soc_pct is not None and 0 <= sample.soc_pct <= 110 else None
        if now - self._at > _BLIND_SECONDS:
            self._estimate_pct = None
        elif self._estimate_pct is not None:
            drawn_kwh = (sample.battery_kw or 0) * (now - self._at) / HOUR
            self._estimate_pct -= 100 * drawn_kwh / max(capacity_kwh, 0.1)
        self._at, patient = now, now - self._good_at < PATIENCE_SECONDS
        if reported is not None:
            near = self._estimate_pct is None or abs(reported - self._estimate_pct) <= JUMP_PCT
            if near or (reported > 0 and not patient):
                self._estimate_pct, self._good_at = min(reported, 100), now
                return self._estimate_pct, True
        return self._estimate_pct if patient else None, False

"""Decides whether a setting is worth a write. Inverters keep settings in flash, which wears out."""

import logging
from math import ceil, inf, isinf

from sunherd_agent.driver import Abilities, DeviceError, Driver, Setting
from sunherd_agent.store import Store
from sunherd_core.timeline import HOUR, MINUTE

log = logging.getLogger(__name__)

DAILY_WRITES = 400
ROUTINE_SHARE = 0.5
"""Of the budget, for plans. The rest is kept for events, operators and safety."""
DEADBAND_KW, DEADBAND_SHARE = 0.05, 0.02
TRACKING_SECONDS = MINUTE
"""The least time between writes that only follow the load or the sun, or put back what the device dropped."""
RETRY_SECONDS = 2 * MINUTE
"""After a write that failed, before another of its kind: a hold, or a release."""
LEASE_SECONDS = HOUR
_RENEW_SECONDS = 2 * MINUTE


def alike(first: Setting, second: Setting) -> bool:
    def near(one: float, other: float) -> bool:
        if isinf(one) or isinf(other):
            return one == other
        return abs(one - other) <= max(DEADBAND_KW, DEADBAND_SHARE * abs(one))

    return all(map(near, first, second))


def _shape(setting: Setting) -> tuple[object, ...]:
    return setting.mode, *(isinf(value) or not value for value in setting), *map(isinf, setting)


class Writer:
    """It notes on disk that the inverter is held before it writes, so that the next start knows to let it go."""

    def __init__(self, driver: Driver, store: Store, budget: int = DAILY_WRITES) -> None:
        self._driver, self._store, self._budget = driver, store, budget
        self._written, self._written_at, self._lapses_at = Setting(), -inf, -inf
        self._looked = self._distrusted = False
        self._failures: dict[bool, tuple[float, str]] = {}
        held = store.recall("held")
        self.holding: bool = held is not None
        self._own_output_limit_kw: float = held["output_limit_kw"] if held else inf

    def hold(
        self, wanted: Setting, found: Setting, device: Abilities, now: float, until: float, urgent: bool, fresh: bool
    ) -> bool:
        """False if the budget is spent, and the inverter is left in automatic. `fresh` is for a new command."""
        if not self.holding:  # A cap that was there first is the network's or the installer's, and stays.
            self._own_output_limit_kw = found.output_limit_kw
        if wanted == Setting():
            self.release(found, now)
            return True
        wanted = wanted._replace(output_limit_kw=min(wanted.output_limit_kw, self._own_output_limit_kw))
        until = min(until, now + LEASE_SECONDS)
        due = self._distrusted or (device.reverts and self._lapses_at < min(until - 2, now + _RENEW_SECONDS))
        if self.holding and alike(wanted, found) and not due:
            return True
        tracking = not (fresh or due) and _shape(wanted) == _shape(self._written)
        if tracking and now < self._written_at + TRACKING_SECONDS:
            return True
        if self._store.writes_today(now) >= self._budget * (1 if urgent else ROUTINE_SHARE) - 1:
            self.release(found, now)
            return False
        self._wait_out_failure(True, now)
        self._store.remember("held", {"output_limit_kw": self._own_output_limit_kw})
        self.holding = self._looked = True
        self._write(wanted, now, until)
        return True

    def forget_failures(self) -> None:
        self._failures.clear()

    def distrust(self) -> None:
        """Write the next setting even if the device claims to have it."""
        self._distrusted = True

    def release(self, found: Setting | None, now: float) -> None:
        """Once after a start, and otherwise only if held: a mode that the owner chose since is left alone."""
        if found and not self.holding:
            self._own_output_limit_kw = found.output_limit_kw
        resting = Setting(output_limit_kw=self._own_output_limit_kw)
        needed = not alike(resting, found) if found else self.holding
        if needed and (self.holding or not self._looked):
            self._write(resting, now, now)
        self.holding, self._looked, self._written, self._distrusted = False, True, Setting(), False
        self._store.remember("held", None)

    def _wait_out_failure(self, holds: bool, now: float) -> None:
        if (failure := self._failures.get(holds)) and 0 <= now - failure[0] < RETRY_SECONDS:
            raise DeviceError(failure[1])

    def _write(self, setting: Setting, now: float, until: float) -> None:
        holds = until > now
        self._wait_out_failure(holds, now)
        self._written, self._written_at, self._lapses_at, self._distrusted = setting, now, until, False
        try:
            self._driver.write(setting, max(ceil(until - now), 1))
            log.info("The inverter is set to %s: %s", setting.mode, setting)
        except DeviceError as error:
            self._failures[holds] = now, str(error)
            raise
        finally:  # Afterwards, so that a full disk cannot keep the inverter from automatic.
            self._store.count_write(now)

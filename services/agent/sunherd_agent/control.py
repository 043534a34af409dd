"""One turn of the agent's loop: read the inverter, record what it did, and hold it to the command of the moment."""

import logging
from collections.abc import Sequence
from math import inf

from sunherd_agent.clock import ServerClock
from sunherd_agent.driver import Abilities, DeviceError, Driver, Sample, Setting
from sunherd_agent.gauge import Gauge
from sunherd_agent.limits import LocalLimits, strictest
from sunherd_agent.recorder import Recorder
from sunherd_agent.store import Store
from sunherd_agent.translation import Situation, as_fixed_power, setting_for
from sunherd_agent.writer import Writer
from sunherd_core.band import Band, Command
from sunherd_core.equipment import Limits
from sunherd_core.timeline import HOUR, MINUTE

log = logging.getLogger(__name__)

CONTRARY_SECONDS = 2 * MINUTE
"""A battery that goes the wrong way for this long has a sign reversed, and is left in automatic for `PAUSE_SECONDS`."""
PAUSE_SECONDS = 6 * HOUR
_OVERRUN_SECONDS = 5 * MINUTE


class Controller:
    def __init__(self, driver: Driver, store: Store, clock: ServerClock, local: LocalLimits, budget: int) -> None:
        self.device: Abilities | None = None
        self.fault: str | None = None
        self.writer = Writer(driver, store, budget)
        self._driver, self._store, self._clock, self._local = driver, store, clock, local
        self._recorder, self._gauge = Recorder(), Gauge()
        self._band: Band | None = None
        self._asked = self._range = Setting()
        self._agreed_at, self._paused_until = 0.0, -inf

    def turn(self, commands: Sequence[Command], site: Limits | None) -> None:
        try:
            self.device = device = self.device or self._driver.open()
            fault = self._steer(self._driver.read(), device, commands if self._clock.trusted else (), site)
        except DeviceError as error:
            fault = f"The inverter: {error}"
            self._let_go()
        if fault != self.fault:
            log.log(logging.WARNING if fault else logging.INFO, "%s", fault or "The fault has cleared")
        self.fault = fault

    def stop(self) -> None:
        """Return to automatic, on a new connection if need be."""
        for _ in range(2):
            self.writer.forget_failures()
            if self.writer.holding and not self.device:
                try:
                    self.device = self._driver.open()
                except DeviceError as error:
                    log.error("The inverter could not be returned to automatic: %s", error)
            self._let_go()

    def _let_go(self) -> None:
        """A device that fails to give a reading may still take a write."""
        try:
            if self.device:
                self.writer.release(None, self._clock.now())
        except DeviceError as error:
            log.debug("Nor does it take a write: %s", error)
        finally:
            self._driver.close()
            self.device, self._asked, self._range = None, Setting(), Setting()

    def _steer(self, sample: Sample, device: Abilities, commands: Sequence[Command], site: Limits | None) -> str | None:
        """Returns the fault, if there is one."""
        now = self._clock.now()
        soc_pct, fresh = self._gauge.read(self._clock.steady(), sample, site.capacity_kwh if site else inf)
        resumed = self._band is None and self.writer.holding
        situation = _situation(sample, soc_pct, site, sample.setting if resumed else self._range)
        curtailed = bool(situation and situation.curtailing)
        if reading := self._recorder.add(now, sample if fresh else sample._replace(soc_pct=None), curtailed):
            self._store.add_reading(now, reading)

        fault = self._contrary(sample) or _missing(sample, soc_pct)
        command = next((each for each in commands if each.start.timestamp() <= now < each.end.timestamp()), None)
        if fault or not (command and site and situation) or command.band == Band():
            self.writer.release(sample.setting, now)
            self._band, self._asked, self._range = None, Setting(), Setting()
            return fault

        limits, new = strictest(site, self._local, device), command.band != self._band
        wanted = setting_for(command.band, limits, situation)
        if wanted.output_limit_kw < inf and not device.curtails:
            wanted = wanted._replace(output_limit_kw=inf)
            fault = "The inverter cannot curtail, and exports over its limit"
        self._range = wanted = _for_device(wanted, limits, device)
        if not device.holds_range:
            wanted = as_fixed_power(wanted, situation._replace(last=self._asked))
        until = min(_end_of_run(commands, now), now + _seconds_to_level(command.band, limits, situation, wanted))
        if not self.writer.hold(wanted, sample.setting, device, now, until, command.priority != "plan", new):
            wanted, fault = Setting(), "The day's budget of writes is spent, so the inverter is left in automatic"
        self._band, self._asked = command.band, wanted
        return fault

    def _contrary(self, sample: Sample) -> str | None:
        now, forced_kw = self._clock.steady(), self._asked.forced_kw
        moving_kw = (sample.battery_kw or 0) * (1 if forced_kw > 0 else -1)
        if not forced_kw or moving_kw > -max(0.5 * abs(forced_kw), 0.3):
            self._agreed_at = now
        elif now - self._agreed_at >= CONTRARY_SECONDS:
            self._paused_until = now + PAUSE_SECONDS
        if now < self._paused_until:
            return "The battery went the opposite way to its setting; check the signs with `sunherd agent probe`"
        return None


def _situation(sample: Sample, soc_pct: float | None, site: Limits | None, last: Setting) -> Situation | None:
    if site is None or soc_pct is None or sample.load_kw is None:
        return None
    flows = sample.load_kw, sample.pv_kw or 0, sample.other_pv_kw, sample.battery_kw or 0
    return Situation(soc_pct / 100 * site.capacity_kwh, *flows, last)


def _missing(sample: Sample, soc_pct: float | None) -> str | None:
    if soc_pct is None:
        return "The inverter gives no believable state of charge"
    return "The inverter or its meter gives no power" if sample.load_kw is None else None


def _for_device(wanted: Setting, limits: Limits, device: Abilities) -> Setting:
    """A cap at the inverter's own rating is no cap. Those of the site apply only while something else is asked."""
    if wanted == Setting():
        return wanted
    lowest, highest = max(wanted.lowest_kw, -limits.max_charge_kw), min(wanted.highest_kw, limits.max_discharge_kw)
    uncapped_in = lowest <= -device.max_charge_kw or (wanted.lowest_kw == -inf and not device.holds_range)
    uncapped_out = highest >= device.max_discharge_kw or (wanted.highest_kw == inf and not device.holds_range)
    return Setting(-inf if uncapped_in else lowest, inf if uncapped_out else highest, wanted.output_limit_kw)


def _end_of_run(commands: Sequence[Command], now: float) -> float:
    """When the schedule next leaves the home in automatic."""
    end = now
    for command in commands:
        if command.start.timestamp() <= end < command.end.timestamp():
            end = command.end.timestamp()
    return end


def _seconds_to_level(band: Band, limits: Limits, now: Situation, setting: Setting) -> float:
    """Should the agent die, a forced flow must not run far past the level at which the agent would have ended it."""
    if not setting.forced_kw:
        return inf
    lowest_kwh, highest_kwh = max(band.discharge_to_kwh or 0, limits.min_soc_kwh), band.charge_to_kwh or inf
    level_kwh = lowest_kwh if setting.forced_kw > 0 else highest_kwh
    return abs((now.soc_kwh - level_kwh) / setting.forced_kw) * HOUR + _OVERRUN_SECONDS

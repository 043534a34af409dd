"""The agent: what it knows from the server, and its three jobs of listening, controlling and reporting."""

import logging
import threading
from importlib.metadata import version
from itertools import pairwise
from math import inf

import httpx

from sunherd_agent.client import Equipment, Schedule, ServerClient
from sunherd_agent.clock import ServerClock
from sunherd_agent.control import Controller
from sunherd_agent.driver import Driver
from sunherd_agent.limits import LocalLimits
from sunherd_agent.store import Store
from sunherd_agent.writer import DAILY_WRITES
from sunherd_core.agent_status import AgentStatus
from sunherd_core.equipment import Limits
from sunherd_core.timeline import DAY, HOUR, MINUTE

log = logging.getLogger(__name__)

FURTHEST_DAYS = 8
"""No schedule may hold a home for longer than this, whatever the server says."""
_READINGS_AT_ONCE = 1000


class Agent:
    """Each job may run in a thread of its own. Only `control` touches the inverter."""

    def __init__(
        self,
        server: ServerClient,
        driver: Driver,
        store: Store,
        clock: ServerClock,
        local: LocalLimits | None = None,
        budget: int = DAILY_WRITES,
    ) -> None:
        self.controller = Controller(driver, store, clock, local or LocalLimits(), budget)
        self.news = threading.Event()
        self._server, self._store, self._clock = server, store, clock
        self._heard = False
        self._status, self._status_at, self._version = AgentStatus(), -inf, version("sunherd")
        self._schedule: Schedule | None = None
        self._equipment: Equipment | None = None
        if kept := store.recall("schedule"):
            self._schedule, self._equipment = Schedule(**kept["schedule"]), Equipment(**kept["equipment"])
        if kept := store.recall("clock"):
            clock.resume(**kept)

    def control(self) -> float:
        """Returns the seconds until a command next starts or ends."""
        schedule, equipment = self._schedule, self._equipment
        commands = schedule.commands if schedule else []
        self.controller.turn(commands, Limits.of(equipment.battery, equipment.grid) if equipment else None)
        now = self._clock.now()
        if self._clock.trusted:
            self._store.remember(
                "clock", {"skew_seconds": round(self._clock.skew_seconds), "last_seen": now // MINUTE * MINUTE}
            )
        edges = (edge.timestamp() - now for command in commands for edge in (command.start, command.end))
        return min((seconds for seconds in edges if seconds > 0), default=inf)

    def listen(self, seconds: float) -> None:
        """Wait for a new schedule, and take or refuse it."""
        known = self._schedule.id or 0 if self._schedule else 0
        try:
            schedule = self._server.await_schedule(known, seconds if self._heard else 0)
        except httpx.HTTPStatusError as error:
            if error.response.status_code == httpx.codes.UNAUTHORIZED and self._schedule:
                self._take(None)  # The site is gone, or has a new device.
            raise
        error_seconds = self._clock.correct(schedule.server_time.timestamp())
        if not self._heard:
            self._store.shift_readings(error_seconds)
        if refusal := schedule.refusal or _objection(schedule):
            schedule = schedule.model_copy(update={"commands": [], "refusal": refusal})
        new = (schedule.id or 0) != known
        if new or not self._heard or not self._equipment:
            self._equipment = self._server.fetch_equipment()
            if new and schedule.resent:
                self.controller.writer.distrust()
            self._take(schedule)
        self._heard = True
        if schedule.id and not schedule.answered:
            self._server.answer(schedule.id, refusal)

    def _take(self, schedule: Schedule | None) -> None:
        self._schedule = schedule
        self.news.set()
        both = {"schedule": schedule, "equipment": self._equipment}
        kept = {
            name: each.model_dump(mode="json", exclude_none=name == "equipment") for name, each in both.items() if each
        }
        self._store.remember("schedule", kept if len(kept) == len(both) else None)

    def report(self) -> bool:
        """Returns whether more readings wait. None go before the server has been heard, as their times may be out."""
        if not self._heard:
            return False
        last, readings = self._store.oldest_readings(_READINGS_AT_ONCE)
        if readings:
            try:
                self._server.report(readings)
            except httpx.HTTPStatusError as error:
                if error.response.status_code != httpx.codes.UNPROCESSABLE_ENTITY:
                    raise
                log.warning("The server will never take these readings: %s", error.response.text[:300])
            self._store.drop_readings(last)
        self._report_status()
        return len(readings) == _READINGS_AT_ONCE

    def _report_status(self) -> None:
        device, fault, now = self.controller.device, self.controller.fault, self._clock.now()
        status = AgentStatus(
            device=device.description[:500] if device else self._status.device,
            version=self._version,
            clock_skew_seconds=round(self._clock.skew_seconds),
            writes_today=self._store.writes_today(now),
            fault=fault and fault[:500],
        )
        drifted = abs(status.clock_skew_seconds - self._status.clock_skew_seconds) > 30
        changed = (status.device, status.fault) != (self._status.device, self._status.fault)
        if drifted or changed or now >= self._status_at + HOUR:
            self._server.report_status(status)
            self._status, self._status_at = status, now


def _objection(schedule: Schedule) -> str | None:
    commands = schedule.commands
    if any(each.end <= each.start for each in commands) or any(a.end > b.start for a, b in pairwise(commands)):
        return "Its commands overlap, or are out of order"
    if commands and (commands[-1].end - schedule.server_time).total_seconds() > FURTHEST_DAYS * DAY:
        return f"It reaches more than {FURTHEST_DAYS} days ahead"
    return None

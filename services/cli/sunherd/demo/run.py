"""Simulated devices talk to the real API over HTTP, while a fast clock drives the real cycle."""

import gc
import re
import socket
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import cycle, pairwise
from typing import Any
from urllib.parse import urlencode

import httpx
import numpy as np

from sunherd.demo.clock import Clock
from sunherd.demo.devices import Devices
from sunherd.demo.warm_up import compiling_meanwhile
from sunherd.embedded import run_due_cycles, working
from sunherd.serving import http_in_background
from sunherd_agent.simulation.home import SimulatedHome
from sunherd_api.app import create_app
from sunherd_core.equipment import PAPER_BATTERY
from sunherd_core.errors import InputError
from sunherd_core.history import History
from sunherd_core.runtime import Runtime
from sunherd_core.settings import Settings
from sunherd_core.site import Site
from sunherd_core.storage.access import NewKey, create_key
from sunherd_core.storage.database import connect
from sunherd_core.storage.schema import upgrade
from sunherd_core.tariffs.builtin import BUILT_IN
from sunherd_core.tariffs.model import Tariff
from sunherd_core.timeline import DAY, FINEST_STEP, HOUR, MINUTE, floor_to, to_iso
from sunherd_dispatch.schedules import publish_sites
from sunherd_forecast.training import train_if_due
from sunherd_ingestion.intervals import roll_up
from sunherd_ingestion.telemetry import MAX_BATCH
from sunherd_studies.backtest.case import TRAINING_HOURS
from sunherd_vpp.request import Window
from sunherd_vpp.service import run_events

_NOTICE_SECONDS = 4 * HOUR
_REWARD_PER_KWH = 0.5


class DemoFleet:
    def __init__(
        self, runtime: Runtime, clock: Clock, http: httpx.Client, devices: Devices, key: str, days: int
    ) -> None:
        self.key, self.address = key, str(http.base_url)
        self._runtime, self._clock, self._http, self._days = runtime, clock, http, days
        self._start = int(clock())
        self._event: Window | None = None
        self._devices = devices

    def _call(self, method: str, path: str, body: object = None) -> Any:
        reply = self._http.request(method, f"/v1{path}", json=body, headers={"Authorization": f"Bearer {self.key}"})
        if reply.is_error:
            raise InputError(f"the API refused {path}: {reply.json()['detail']}")
        return reply.json()

    def enrol(self, histories: Sequence[History], tariffs: Sequence[Tariff]) -> None:
        for tariff in tariffs:
            if tariff.series:
                raise InputError(f"tariff {tariff.name} follows a market, and the demo has no prices; use a backtest")
            if tariff != BUILT_IN.get(tariff.name):
                self._call("PUT", f"/tariffs/{tariff.name}", tariff.model_dump(mode="json"))
        sites = [_site_of(history, tariff) for history, tariff in zip(histories, cycle(tariffs))]
        enrolled = self._call("POST", "/sites/import", [site.model_dump(mode="json") for site in sites])
        for site, history, answer in zip(sites, histories, enrolled, strict=True):
            self._devices.add(SimulatedHome(site, history, self._start), answer["token"])

    def _upload(self, readings: Sequence[dict[str, Any]]) -> None:
        """In batches, as an inverter maker's cloud would send them."""
        for first in range(0, len(readings), MAX_BATCH):
            self._call("POST", "/telemetry", readings[first : first + MAX_BATCH])

    def _exchange(self, until: int) -> None:
        """Each device takes its schedule and follows it."""
        self._devices.take_schedules()
        self._clock.reach(until)
        self._upload(self._devices.run_until(until))

    def _cycle(self, hour: int) -> None:
        self._clock.reach(hour + self._runtime.settings.cycle_delay_seconds)
        run_due_cycles(self._runtime)

    def _call_event(self, start: int) -> None:
        """Half of what is firm, for half an hour."""
        self._event = Window(start, start + HOUR // 2)
        window = {"start": to_iso(self._event.start), "end": to_iso(self._event.end)}
        firm_kw = self._call("GET", f"/groups/all/flexibility?{urlencode(window)}")["up"]["firm_kw"]
        request = {"group": "all", "name": "Evening peak", "kind": "discharge", "kw": round(firm_kw / 2), **window}
        self._call("POST", "/events", request | {"reward_per_kwh": _REWARD_PER_KWH})

    def _run_hour(self, hour: int) -> None:
        """Minute by minute during an event, and every five minutes as it recovers."""
        start, end = self._event or (0, 0)
        fine = [*range(start, end, MINUTE), *range(end, end + HOUR, FINEST_STEP)]
        for since, until in pairwise(sorted({hour, *(at for at in fine if hour < at < hour + HOUR), hour + HOUR})):
            self._cycle(since)
            run_events(self._runtime, publish_sites)
            self._exchange(until)

    def fast_forward(self, progress: Callable[[str, int, int], None], with_event: bool) -> None:
        learning = partial(progress, "Learning 30 days of history")
        with compiling_meanwhile():
            learning(0, 2)
            self._upload([each for home in self._devices.homes for each in home.past_readings(TRAINING_HOURS * HOUR)])
            with self._runtime.engine.begin() as connection:
                roll_up(connection, self._runtime.settings, 1, len(self._devices.homes))
            learning(1, 2)
            train_if_due(self._runtime)
        learning(2, 2)
        gc.freeze()  # Or every full collection walks the compiler's many objects.
        hours = range(self._start, self._start + self._days * DAY, HOUR)
        clock = self._devices.homes[0].site.calendar.local(np.array(hours))
        evenings = [hour for hour, local in zip(hours, clock.tolist(), strict=True) if local % DAY // HOUR == 18]
        evening = next((hour for hour in evenings if hour >= hours.start + _NOTICE_SECONDS), 0) * with_event
        for done, hour in enumerate(hours, 1):
            if hour == evening - _NOTICE_SECONDS:
                self._cycle(hour)
                self._call_event(evening)
            self._run_hour(hour)
            progress("Running the hourly cycle", done, len(hours))
        self._cycle(hours.stop)
        run_events(self._runtime, publish_sites)

    def event(self) -> dict[str, Any] | None:
        if self._event is None:
            return None
        request = self._call("GET", "/events/1")["request"]
        settlement = self._call("GET", "/events/1/settlement?limit=1000")
        hours = (self._event.end - self._event.start) / HOUR
        return {"kw": request["kw"], "hours": hours, "sites": len(settlement["items"]), **settlement["total"]}

    def savings(self) -> list[dict[str, Any]]:
        ledgers = [(home.site, self._call("GET", f"/sites/{home.site.id}/ledger")) for home in self._devices.homes]
        return [
            {
                "site": site.name,
                "tariff": site.tariff,
                **ledger["total"],
                "extra_stored_kwh": ledger["extra_stored_kwh"],
                "event_payments": ledger["event_payments"],
            }
            for site, ledger in ledgers
        ]

    def run_on(self) -> None:
        self._clock.let_run()
        with working(self._runtime):
            while True:
                self._exchange(floor_to(int(self._clock()), MINUTE) + MINUTE)


def _site_of(history: History, tariff: Tariff) -> Site:
    calendar, (latitude, longitude) = history.calendar, history.location or (None, None)
    if calendar.timezone is None:
        raise InputError(f"site {history.site} needs a time zone; give it with --sites or --timezone")
    return Site(
        id=re.sub(r"[^\w.@-]", "-", history.site, flags=re.ASCII).lstrip("_.@-")[:64] or "home",
        name=history.site[:500],
        timezone=calendar.timezone,
        holidays=calendar.holidays,
        latitude=latitude,
        longitude=longitude,
        tariff=tariff.name,
        battery=PAPER_BATTERY,
        region=calendar.holidays,
        opted_in=True,
    )


@contextmanager
def running_demo(
    histories: Sequence[History], tariffs: Sequence[Tariff], days: int, listener: socket.socket
) -> Iterator[DemoFleet]:
    """It starts where a backtest's scoring does. No setting is read, so no real database or feed is touched."""
    start = -floor_to(-(min(history.timeline.start for history in histories) + TRAINING_HOURS * HOUR), HOUR)
    if max(history.timeline.end for history in histories) < start + days * DAY:
        raise InputError(f"the history must hold {TRAINING_HOURS // 24} days to learn from, and then {days} to run")
    settings = Settings.model_construct(block_sites=2000, device_requests_per_second=1000, key_requests_per_second=1000)
    with tempfile.TemporaryDirectory(prefix="sunherd-demo-") as folder:
        clock = Clock(start)
        runtime = Runtime(settings, connect(f"sqlite:///{folder}/demo.db"), clock)
        upgrade(runtime.engine)
        with runtime.engine.begin() as connection:
            _, key = create_key(connection, NewKey(name="demo", role="admin"), start)
        with (
            http_in_background(create_app(runtime), listener) as address,
            httpx.Client(base_url=address, timeout=120, trust_env=False) as http,
            ExitStack() as stack,
        ):
            fleet = DemoFleet(runtime, clock, http, Devices(address, stack), key, days)
            fleet.enrol(histories, tariffs)
            yield fleet

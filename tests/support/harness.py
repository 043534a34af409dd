"""A service behind real HTTP, whose clock and cycles the test drives."""

from contextlib import ExitStack, contextmanager
from datetime import datetime
from typing import get_args

import httpx
import numpy as np
from sqlalchemy import select

from sunherd.demo.clock import Clock
from sunherd.embedded import run_due_cycles
from sunherd.serving import http_in_background, listen
from sunherd_agent.client import ServerClient
from sunherd_agent.simulation.home import SimulatedHome
from sunherd_api.app import create_app
from sunherd_core.history import History
from sunherd_core.runtime import Runtime
from sunherd_core.settings import Settings
from sunherd_core.site import Site
from sunherd_core.storage.access import NewKey, Role, create_key
from sunherd_core.storage.database import connect
from sunherd_core.storage.schema import upgrade
from sunherd_core.timeline import DAY, HOUR, Timeline, to_iso


def at(text):
    return int(datetime.fromisoformat(text).timestamp())


ROLES = get_args(Role)
MIDNIGHT = at("2026-03-02T00:00Z")
BATTERY = {
    "capacity_kwh": 10,
    "max_charge_kw": 5,
    "max_discharge_kw": 5,
    "charge_efficiency": 1,
    "discharge_efficiency": 1,
}
NIGHT_AND_DAY = {"name": "night-and-day", "import_rates": [{"price": 0.1, "end": "06:00"}, {"price": 0.5}]}


def site_fields(name="home", **changes):
    return {"id": name, "timezone": "UTC", "tariff": "night-and-day", "battery": BATTERY} | changes


def steady_home(load_kw=1.0, pv_kw=0.0, start=MIDNIGHT - 10 * DAY, days=40):
    hours = days * 24
    return History("home", Timeline(start, HOUR, hours), np.resize(load_kw, hours) * 1.0, np.resize(pv_kw, hours) * 1.0)


class Harness:
    def __init__(self, runtime, clock, http, server):
        self.server = server
        self.runtime, self.clock, self.http, self.homes, self.tokens = runtime, clock, http, {}, {}
        with runtime.engine.begin() as connection:
            self.keys = {role: create_key(connection, NewKey(name=role, role=role), 0)[1] for role in ROLES}
        self.ok("PUT", "/tariffs/night-and-day", NIGHT_AND_DAY)

    def call(self, method, path, body=None, key=None, **options):
        headers = {"Authorization": f"Bearer {key or self.keys['admin']}"} | options.pop("headers", {})
        return self.http.request(method, f"/v1{path}", json=body, headers=headers, **options)

    def ok(self, method, path, body=None, **options):
        reply = self.call(method, path, body, **options)
        assert reply.is_success, reply.text
        return reply.json() if reply.content else None

    def get(self, path, **params):
        return self.ok("GET", path, params=params)

    def add_site(self, name="home", **changes):
        self.tokens[name] = self.ok("POST", "/sites", site_fields(name, **changes))["token"]
        return self.tokens[name]

    def add_home(self, name="home", history=None, past_days=3, soc_kwh=None, **changes):
        """A site with a simulated device, and some days of history."""
        self.add_site(name, **changes)
        site = Site.parse(site_fields(name, **changes))
        home = self.homes[name] = SimulatedHome(site, history or steady_home(), int(self.clock()) // 300 * 300)
        home.soc_kwh = home.soc_kwh if soc_kwh is None else float(soc_kwh)
        self.device(name).report(home.past_readings(past_days * DAY))
        return home

    def device(self, name="home"):
        return ServerClient(self.http, self.tokens[name])

    def schedule(self, name="home"):
        return self.ok("GET", "/device/schedule", key=self.tokens[name])

    def report(self, offset, name="home", **fields):
        return self.call(
            "POST", "/device/telemetry", {"at": to_iso(MIDNIGHT + offset), **fields}, key=self.tokens[name]
        )

    def cycle(self, after=20):
        self.clock.now += after
        run_due_cycles(self.runtime)

    def run_hours(self, hours):
        """Each hour a cycle, and then every device follows its schedule."""
        for _ in range(hours):
            hour = self.clock.now = self.clock.now // HOUR * HOUR
            self.cycle()
            for name, home in self.homes.items():
                schedule = self.device(name).fetch_schedule()
                self.device(name).answer(schedule.id)
                home.take(schedule.id, schedule.commands, int(self.clock()))
            self.clock.now = hour + HOUR
            for name, home in self.homes.items():
                self.device(name).report(home.run_until(hour + HOUR))

    def rows(self, table):
        with self.runtime.engine.connect() as connection:
            return connection.execute(select(table).order_by(*table.primary_key)).all()

    def execute(self, statement):
        with self.runtime.engine.begin() as connection:
            connection.execute(statement)


@contextmanager
def running_service(url, now, **settings):
    settings = {"device_requests_per_second": 1e6, "key_requests_per_second": 1e6} | settings
    runtime = Runtime(Settings(**settings), connect(url), Clock(now))
    with ExitStack() as stack:
        stack.callback(runtime.engine.dispose)
        upgrade(runtime.engine)
        server = stack.enter_context(ExitStack())
        address = server.enter_context(http_in_background(create_app(runtime), listen("127.0.0.1", 0)))
        http = stack.enter_context(httpx.Client(base_url=address, timeout=120, trust_env=False))
        yield Harness(runtime, runtime.clock, http, server)

"""A real agent and a simulated inverter, joined by Modbus TCP, on the harness's clock."""

from contextlib import ExitStack, suppress

import httpx

from sunherd_agent.address import Address
from sunherd_agent.agent import Agent
from sunherd_agent.client import ServerClient
from sunherd_agent.clock import ServerClock
from sunherd_agent.simulation.inverter import SimulatedInverter
from sunherd_agent.simulation.server import serving_modbus
from sunherd_agent.store import Store
from sunherd_agent.sunspec.driver import SunSpecDriver
from sunherd_core.equipment import Battery
from sunherd_core.timeline import HOUR, to_iso
from tests.support.harness import BATTERY


class Unplugged(httpx.HTTPTransport):
    online = True

    def handle_request(self, request):
        if not self.online:
            raise httpx.ConnectError("unplugged")
        return super().handle_request(request)


class WiredHome(ExitStack):
    def __init__(
        self, service, folder, dialect="124", soc_kwh=5.0, load_kw=1.0, pv_kw=0.0, past_days=0, site=(), **options
    ):
        super().__init__()
        self.service, self.folder, self.options = service, folder, options
        self.load_kw, self.pv_kw, self.skew, self.line = load_kw, pv_kw, 0, Unplugged()
        service.add_home(past_days=past_days, **dict(site)) if past_days else service.add_site(**dict(site))
        service.homes.clear()
        home = lambda _: (self.load_kw, self.pv_kw)  # noqa: E731
        self.inverter = SimulatedInverter(dialect, Battery(**BATTERY), home, service.clock, soc_kwh)
        self.address = Address.parse(f"127.0.0.1:{self.enter_context(serving_modbus(self.inverter))}")
        self.http = self.enter_context(httpx.Client(base_url=service.http.base_url, transport=self.line))
        self.callback(self.crash)
        self.start()

    def start(self):
        clock = ServerClock(lambda: self.service.clock() + self.skew, self.service.clock)
        self.store, self.driver = Store(self.folder), SunSpecDriver(self.address)
        client = ServerClient(self.http, self.service.tokens["home"])
        self.agent = Agent(client, self.driver, self.store, clock, **self.options)

    def crash(self):
        self.driver.close()
        self.store.close()

    def turn(self):
        with suppress(httpx.TransportError):
            self.agent.listen(0)
        self.agent.control()
        with suppress(httpx.TransportError):
            self.agent.report()

    def run(self, seconds, step=30, cycles=False):
        for _ in range(0, seconds, step):
            self.turn()
            self.service.clock.now += step
            if cycles:
                self.service.cycle(after=0)
        self.turn()

    def command(self, seconds=HOUR, after=0, **band):
        now = int(self.service.clock())
        times = {"start": to_iso(now + after), "end": to_iso(now + after + seconds)}
        self.service.ok("PUT", "/sites/home/override", {"band": band, **times})

    @property
    def battery_kw(self):
        self.inverter.advance()
        return round(self.inverter.battery_kw, 2)

    @property
    def alerts(self):
        return {alert["kind"]: alert["detail"] for alert in self.service.get("/sites/home")["alerts"]}

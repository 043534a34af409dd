"""Simulated homes that report every minute, through an event. Shared by the tests and the benchmarks."""

import numpy as np

from sunherd.embedded import run_due_cycles
from sunherd_core.storage.fleet import numbers_of
from sunherd_core.timeline import MINUTE
from sunherd_dispatch.delivery import deliver
from sunherd_dispatch.schedules import parse_orders, publish_sites
from sunherd_vpp.service import READINGS_DELAY_SECONDS, run_events


class Fleet:
    """A home in `faults` is `dead` (silent, in automatic), `deaf` (reporting, in automatic) or `cut off` (silent,
    on its last schedule)."""

    def __init__(self, service):
        self.service, self.faults, self.serving = service, {}, True
        self.grid_kw, self.battery_kw, self.lowest_kwh, self._unsent = {}, {}, {}, {}
        with service.runtime.engine.connect() as connection:
            self._numbers = numbers_of(connection, list(service.homes))

    def run_until(self, end, step=MINUTE):
        service = self.service
        for start in range(int(service.clock.now) // MINUTE * MINUTE, end, step):
            if self.serving:
                service.clock.now = max(service.clock.now, start + READINGS_DELAY_SECONDS)
                run_events(service.runtime, publish_sites)
                service.clock.now = max(service.clock.now, start + 20)
                run_due_cycles(service.runtime)
                self.take_schedules()
            service.clock.now = start + step
            self._live(start, step)

    def take_schedules(self):
        """A change takes effect when it was made, as it does for an agent that is waiting for it."""
        service, now = self.service, int(self.service.clock.now)
        with service.runtime.engine.begin() as connection:
            rows = deliver(connection, [self._numbers[name] for name in service.homes], now)
        for (name, home), row in zip(service.homes.items(), rows, strict=True):
            if self.faults.get(name) in ("dead", "deaf"):
                home.commands = []
            elif name not in self.faults and row and row.id != home.schedule_id:
                home.take(row.id, [order.as_command() for order in parse_orders(row.commands)], row.made_at)

    def _live(self, start, step):
        readings, grid_kw, battery_kw = [], [], []
        for name, home in self.service.homes.items():
            made = home.run_until(start + step)
            battery_kw.append(np.mean([each["battery_kw"] for each in made]))
            grid_kw.append(np.mean([each["load_kw"] - each["pv_kw"] for each in made]) - battery_kw[-1])
            self.lowest_kwh[name] = min(self.lowest_kwh.get(name, np.inf), home.soc_kwh)
            self._unsent.setdefault(name, []).extend(made)
            if self.faults.get(name, "deaf") == "deaf" and self.serving:
                readings += self._unsent.pop(name)
        for minute in range(start, start + step, MINUTE):
            self.grid_kw[minute], self.battery_kw[minute] = np.array(grid_kw), np.array(battery_kw)
        for first in range(0, len(readings), 10_000):
            self.service.ok("POST", "/telemetry", readings[first : first + 10_000])

    def import_kw(self, start, end, minutes=5):
        """The group's, in intervals of that length."""
        return np.array([self.grid_kw[at].sum() for at in range(start, end, MINUTE)]).reshape(-1, minutes).mean(axis=1)

"""The distributed mode on this machine, with a fleet of made-up homes that have 30 days of history."""

import re
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import httpx
import numpy as np
from sqlalchemy import text

from sunherd_core.equipment import PAPER_BATTERY
from sunherd_core.runtime import Runtime
from sunherd_core.settings import Settings
from sunherd_core.site import Site
from sunherd_core.storage.access import NewKey, create_key
from sunherd_core.storage.database import connect
from sunherd_core.storage.fleet import add_sites
from sunherd_core.storage.retention import expire
from sunherd_core.storage.schema import upgrade
from sunherd_core.storage.series import HOURS
from sunherd_core.timeline import DAY, HOUR, Timeline, floor_to, to_iso
from sunherd_forecast.training import train_if_due
from sunherd_ingestion.telemetry import MAX_BATCH
from sunherd_studies.made_up_homes import made_up_homes
from tests.support.servers import Postgres, Redis, Service, free_port, wait_for

_KINDS_OF_HOME = 200
_WORKERS = {"ingestion": 1, "forecast": 2, "optimiser": 1, "dispatch": 2}


class Cluster:
    def __init__(self, stack: ExitStack, sites: int) -> None:
        self.stack, self.sites, self.folder = stack, sites, Path(stack.enter_context(TemporaryDirectory()))
        self.postgres, redis = Postgres("shared_buffers=512MB", "max_wal_size=4GB"), Redis()
        stack.callback(self.postgres.close), stack.callback(redis.close)
        self.settings = {"database_url": self.postgres.new_database(), "redis_url": redis.url, "sweep_seconds": 1}
        self.runtime = Runtime(Settings(**self.settings), connect(self.settings["database_url"]))
        upgrade(self.runtime.engine)
        expire(self.runtime)
        self.tokens, self.services, self.port = self._populate(), {}, free_port()
        with self.runtime.engine.begin() as connection:
            self.key = create_key(connection, NewKey(name="benchmark", role="admin"), 0)[1]
        self.start("api", "api", "--port", self.port)
        headers, address = {"Authorization": f"Bearer {self.key}"}, f"http://127.0.0.1:{self.port}/v1"
        self.http = stack.enter_context(httpx.Client(base_url=address, headers=headers, timeout=300, trust_env=False))
        wait_for(lambda: "The API is at" in self.services["api"].log.read_text())

    def _populate(self) -> list[str]:
        past = Timeline(floor_to(int(time.time()), HOUR) - 30 * DAY, HOUR, 30 * 24)
        homes, rng, tokens = made_up_homes(_KINDS_OF_HOME, 0, past.start), np.random.default_rng(0), []
        hours = np.array([[home.load_kw, home.pv_kw, 0 * home.pv_kw] for home in homes]).swapaxes(1, 2)[:, : past.count]
        for first in range(0, self.sites, 2000):
            numbers = np.arange(first, min(first + 2000, self.sites))
            sites = [
                Site(
                    id=f"home-{n}",
                    timezone=(home := homes[n % len(homes)]).calendar.timezone,
                    holidays=home.calendar.holidays,
                    latitude=home.location[0] + rng.uniform(-0.01, 0.01),
                    longitude=home.location[1],
                    tariff=f"bean-khan-{n % 10 + 1}",
                    battery=PAPER_BATTERY,
                    opted_in=True,
                )
                for n in numbers.tolist()
            ]
            with self.runtime.engine.begin() as connection:
                tokens += add_sites(connection, sites)
                with HOURS.editing(connection, (numbers + 1).tolist(), past) as stored:
                    stored[:] = hours[numbers % len(homes)] * rng.uniform(0.7, 1.3, (len(numbers), 1, 3))
        return tokens

    def start(self, name: str, *arguments: object) -> None:
        self.services[name] = Service(arguments, self.folder / f"{name}.log", **self.settings)
        self.stack.callback(self.services[name].kill)

    def sql(self, statement: str) -> object:
        with self.runtime.engine.begin() as connection:
            result = connection.execute(text(statement))
            return result.scalar() if result.returns_rows else None

    def upload(self, ends: range, seconds: int) -> None:
        fields = {"seconds": seconds, "load_kw": 0.8, "pv_kw": 0.3, "battery_kw": 0.5, "soc_kwh": 3}
        stamps, sites_at_once = [to_iso(end) for end in ends], MAX_BATCH // len(ends)
        for first in range(0, self.sites, sites_at_once):
            numbers = range(first, min(first + sites_at_once, self.sites))
            self.http.post(
                "/telemetry", json=[{"site": f"home-{n}", "at": at, **fields} for n in numbers for at in stamps]
            ).raise_for_status()

    def first_cycle(self) -> dict:
        """It opens every site's books, and each worker loads its code and the model."""
        train_if_due(self.runtime)
        self._uploaded_to = floor_to(int(time.time()), 300) - 300
        self.upload(range(self._uploaded_to - HOUR + 300, self._uploaded_to + 1, 300), 300)
        self.sql("ANALYZE")
        for name, processes in _WORKERS.items():
            self.start(name, "worker", name, "--processes", processes)
        self.start("beat", "beat")
        return self.finished(1)

    def age_by_an_hour(self) -> None:
        """Leaves what an ordinary hour would: five minutes of raw readings to roll up, an hour to enter in the
        ledger, a day-old forecast to score, and a schedule to replace."""
        self.upload(range(self._uploaded_to + 60, self._uploaded_to + 301, 60), 60)
        self.sql(f"UPDATE books SET posted_until = {self._uploaded_to + 300 - HOUR}")
        self.sql(f"UPDATE forecasts SET issued = issued - {DAY}")
        self.sql("UPDATE schedules SET valid_until = 1")
        self.sql("ANALYZE")

    def begin_cycle(self) -> int:
        return self.http.post("/cycles").raise_for_status().json()["id"]

    def finished(self, cycle: int) -> dict:
        """That cycle, or the hourly one that overtakes it if the hour turns."""
        whole = f"SELECT min(id) FROM cycles WHERE id >= {cycle} AND kind != 'replan' AND state IN ('done', 'partial')"
        done = wait_for(lambda: time.sleep(0.5) or self.sql(whole), 3600, "the cycle")
        detail = self.http.get(f"/cycles/{done}").json()
        assert detail["state"] == "done", detail
        return detail

    def peak_memory_mb(self, service: str) -> float:
        """Of the service's largest process."""
        pid = self.services[service].process.pid
        family = [pid, *Path(f"/proc/{pid}/task/{pid}/children").read_text().split()]
        return (
            max(int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{each}/status").read_text())[1]) for each in family)
            / 1024
        )


@contextmanager
def cluster_of(sites: int) -> Iterator[Cluster]:
    with ExitStack() as stack:
        yield Cluster(stack, sites)

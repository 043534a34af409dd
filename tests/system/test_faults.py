"""The compose file's services as local processes, with one thing broken in the middle of a cycle.

After each fault no acknowledged reading is lost, each site has exactly one current schedule, and the cycle finishes
without anyone's help.
"""

import json
import re
import threading
import time
from collections import Counter
from contextlib import ExitStack, contextmanager, suppress
from itertools import count

import httpx
import pytest
from celery import Celery
from prometheus_client.parser import text_string_to_metric_families
from pydantic import SecretStr
from sqlalchemy import text

from sunherd import probes
from sunherd.distributed import QUEUES
from sunherd_core.runtime import Runtime
from sunherd_core.settings import Settings
from sunherd_core.storage import tables
from sunherd_core.storage.cycles import STAGES
from sunherd_core.storage.database import connect
from sunherd_core.timeline import DAY, HOUR, to_iso
from tests.support.deployment import ALERTS, COMPOSE, OWN_SERVICES, QUERIES, series_in
from tests.support.gfs import Noaa
from tests.support.harness import Harness, steady_home
from tests.support.servers import Postgres, Redis, Service, free_port, wait_for
from tests.support.web import serving

pytestmark = pytest.mark.xdist_group("faults")
SITES = [f"home{number}" for number in range(6)]
PATIENCE = 480  # Workers run at low priority, and may first have to compile their kernels.


def with_passwords(text):
    return re.sub(r"\$\{(\w+):\?.*?\}", lambda variable: variable[1].lower(), text)


def zone_at_noon():
    """Late in the cheap night the plans charge at full power, and would leave an event no room."""
    return f"Etc/GMT{time.gmtime().tm_hour - 12:+d}"


class Cluster(Harness):
    def __init__(self, stack, folder):
        self.postgres = Postgres(*COMPOSE["postgres"]["command"][2::2])
        self.redis = Redis(*map(with_passwords, COMPOSE["redis"]["command"][1:]))
        stack.callback(self.postgres.close), stack.callback(self.redis.close)
        self.postgres.new_database(COMPOSE["postgres"]["environment"]["POSTGRES_USER"])
        self.noaa, self.ports = Noaa(newest=time.time()), {name: free_port() for name in ("api", "beat", *QUEUES)}
        weather_url = stack.enter_context(serving(self.noaa)) + "/gfs.{run:%Y%m%d}/gfs.t{run:%H}z.f{hour:03d}"
        settings = {"block_sites": 2}
        settings |= {
            "sweep_seconds": 0.5,
            "stall_seconds": 3,
            "cycle_delay_seconds": 0,
            "device_requests_per_second": 100,
        }
        settings |= {"weather_source": "bucket", "weather_bucket_url": weather_url, "weather_backfill_days": 0}
        settings |= {"weather_hours": 12, "weather_retry_seconds": 0}

        def start(name, like=None):
            arguments, addresses = self._as_composed(name, like or name)
            service = Service(arguments, folder / f"{name}.log", **settings, **addresses)
            stack.callback(service.kill)
            return service

        assert start("migrate").process.wait(PATIENCE) == 0
        addresses = self._as_composed("api", "api")[1]
        runtime = Runtime(Settings(**settings, **addresses), connect(addresses["database_url"]))
        self.start, self.services = start, {"api": start("api")}
        http = stack.enter_context(
            httpx.Client(base_url=f"http://127.0.0.1:{self.ports['api']}", timeout=60, trust_env=False)
        )
        wait_for(lambda: self.page("api", "/readyz"), PATIENCE, "the API")
        super().__init__(runtime, time.time, http, None)
        for name in SITES:
            self.add_home(
                name,
                steady_home(start=int(time.time()) // DAY * DAY - 5 * DAY),
                past_days=4,
                timezone=zone_at_noon(),
                latitude=-34,
                longitude=151,
                opted_in=True,
            )
        self.services |= {name: start(name) for name in (*QUEUES, "beat")}
        self.acknowledged, self._seconds_back = set(), count(5 * DAY)

    def _as_composed(self, name, like):
        """A service's command and settings, with the containers' addresses moved to free ports on loopback."""
        port, service = str(self.ports.setdefault(name, free_port())), OWN_SERVICES[like]
        arguments = [
            {"0.0.0.0": "127.0.0.1", "8000": port, "9100": port}.get(each, each) for each in service["command"]
        ]
        hosts = {"@postgres:5432": f"@127.0.0.1:{self.postgres.port}", "@redis:6379": f"@127.0.0.1:{self.redis.port}"}
        return arguments, {
            variable.removeprefix("SUNHERD_").lower(): re.sub(
                r"@\w+:\d+", lambda host: hosts[host[0]], with_passwords(value)
            )
            for variable, value in service["environment"].items()
        }

    def page(self, service, path="/metrics"):
        try:
            return httpx.get(f"http://127.0.0.1:{self.ports[service]}{path}", trust_env=False).raise_for_status().text
        except httpx.HTTPError:
            return None

    def scalar(self, query):
        with self.runtime.engine.connect() as connection:
            return connection.scalar(text(query))

    def send_task(self, name, arguments, queue):
        with Celery(broker=self.runtime.settings.redis_url.get_secret_value(), set_as_current=False) as app:
            app.send_task(name, arguments, queue=queue)

    def begin_cycle(self):
        time.sleep(1)  # At most one starts in any second.
        self.ok("POST", "/telemetry", [{"site": name, "at": to_iso(int(time.time())), "soc_kwh": 0} for name in SITES])
        return self.ok("POST", "/cycles")["id"]

    def finish(self, cycle):
        """The cycle, or the hourly one that overtakes it if the hour turns."""
        whole = f"SELECT count(*) FROM cycles WHERE id >= {cycle} AND kind != 'replan' AND state = 'done'"
        wait_for(lambda: self.scalar(whole), PATIENCE, f"cycle {cycle}")

    @contextmanager
    def in_mid_cycle(self, table="plans"):
        """Holds a worker inside its stage's transaction, by locking the table that it must write."""
        stopping = threading.Event()
        reporter = threading.Thread(target=self._keep_reporting, args=(stopping,))
        reporter.start()
        try:
            with self.runtime.engine.connect() as holder:
                holder.exec_driver_sql(f"LOCK TABLE {table} IN SHARE MODE")
                self.cycle_id = self.begin_cycle()
                waiting = f"SELECT count(*) FROM pg_locks WHERE NOT granted AND relation = '{table}'::regclass"
                wait_for(lambda: self.scalar(waiting), PATIENCE, "a worker in mid-stage")
                yield
                holder.invalidate()
            self.finish(self.cycle_id)
        finally:
            stopping.set()
            reporter.join()
        self.check()

    def _keep_reporting(self, stopping):
        first = int(time.time()) // DAY * DAY
        while not stopping.wait(0.05):
            when = first - next(self._seconds_back)
            reading = {"at": to_iso(when), "temperature_c": 20}
            if self.call("POST", "/device/telemetry", reading, key=self.tokens[SITES[0]]).is_success:
                self.acknowledged.add(when)

    def check(self):
        assert self.acknowledged and self.acknowledged <= {row.at for row in self.rows(tables.readings)}
        self.finish(cycle := self.begin_cycle())
        current = [row for row in self.rows(tables.schedules) if row.superseded_at is None]
        assert Counter(row.site for row in current) == dict.fromkeys(range(1, len(SITES) + 1), 1)
        assert {row.automatic_reason for row in current} == {None}
        assert min(row.cycle for row in self.rows(tables.plans)) >= cycle
        assert all(service.process.poll() is None for service in self.services.values())


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with ExitStack() as stack:
        cluster = Cluster(stack, tmp_path_factory.mktemp("cluster"))
        wait_for(
            lambda: cluster.scalar("SELECT count(*) FROM cycles WHERE kind = 'hourly' AND state = 'done'"),
            PATIENCE,
            "beat's first cycle",
        )
        yield cluster


def test_beat_drives_the_cycle_weather_training_and_retention(cluster):
    wait_for(lambda: 'seconds_count{task="training"}' in (cluster.page("training") or ""), PATIENCE, "beat's prompt")
    # That prompt may have come before any history was rolled up, and the next is five minutes away.
    cluster.send_task("sunherd.job", ["training"], "training")
    wait_for(
        lambda: cluster.get("/fleet")["model_fitted_at"] and cluster.get("/fleet")["weather_run"],
        PATIENCE,
        "the slow jobs",
    )
    wait_for(lambda: 'sunherd_task_seconds_count{task="retention"} 1.0' in cluster.page("training"), what="retention")
    assert set(cluster.get("/cycles/1")["stage_seconds"]) == set(STAGES)


def test_every_service_has_metrics_summed_over_its_processes_and_logs_that_carry_the_cycle(cluster):
    cluster.finish(cycle := cluster.begin_cycle())

    def forecasts_counted():
        finished = cluster.scalar("SELECT count(*) FROM blocks WHERE seconds LIKE '%forecast%'")
        return f'sunherd_task_seconds_count{{task="forecast"}} {finished}.0' in cluster.page("forecast")

    wait_for(forecasts_counted, what="both processes' counts")
    assert 'sunherd_queue_depth{queue="optimiser"}' in cluster.page("beat")
    assert all(cluster.page(service) for service in cluster.services)
    lines = [json.loads(line) for line in cluster.services["optimiser"].log.read_text().splitlines() if line[:1] == "{"]
    assert {line["block"] for line in lines if line.get("cycle", 0) >= cycle} == {1, 3, 5}


def test_every_metric_of_the_dashboard_and_the_alerts_is_served_with_its_labels(cluster):
    cluster.execute(tables.forecasts.update().values(issued=tables.forecasts.c.issued - DAY))
    cluster.finish(cluster.begin_cycle())  # It scores them.
    wanted = [each for query in [*QUERIES, *(alert["expr"] for alert in ALERTS)] for each in series_in(query)]

    def missing():
        families = (
            family for name in cluster.services for family in text_string_to_metric_families(cluster.page(name))
        )
        served = {sample.name: sample.labels.keys() for family in families for sample in family.samples}
        return [(name, labels) for name, labels in wanted if name not in served or not labels <= served[name]]

    with suppress(TimeoutError):
        wait_for(lambda: time.sleep(1) or not missing(), 30)
    assert len(wanted) > 30 and missing() == []


def test_a_process_whose_loop_has_stopped_is_dead_unless_redis_is_away(cluster, monkeypatch):
    assert all(cluster.page(name, "/healthz") and cluster.page(name, "/readyz") for name in cluster.services)
    monkeypatch.setattr(probes, "STUCK_SECONDS", 0.5)
    elsewhere = cluster.runtime.settings.model_copy(update={"redis_url": SecretStr(f"redis://127.0.0.1:{free_port()}")})
    stuck, waiting = probes.Health(cluster.runtime.settings), probes.Health(elsewhere)
    time.sleep(1)
    assert (stuck.why_dead(), waiting.why_dead(), waiting.why_unready()) == (
        "the loop has stopped",
        None,
        "Redis is out of reach",
    )


def test_redis_restarts_empty(cluster):
    with cluster.in_mid_cycle():
        cluster.redis.close()
        time.sleep(2)
        cluster.redis.start()


def test_an_event_is_tracked_again_after_its_worker_is_killed(cluster):
    cluster.finish(cluster.begin_cycle())
    event = cluster.ok(
        "POST", "/events", {"group": "all", "kind": "charge", "kw": 3, "end": to_iso(int(time.time()) + HOUR)}
    )
    assert event["promise"]["shortfall_kw"] == 0
    cluster.services["vpp"].kill()
    cluster.execute(tables.event_minutes.delete())
    cluster.services["vpp"].start()
    minutes = wait_for(
        lambda: time.sleep(1) or cluster.get(f"/events/{event['id']}/delivery")["minutes"], PATIENCE, "tracking"
    )
    assert minutes[-1]["target_kw"] == -3
    cluster.ok("DELETE", f"/events/{event['id']}")


@pytest.mark.parametrize(("worker", "table"), [("optimiser", "plans"), ("dispatch", "books")])
def test_a_worker_is_killed(cluster, worker, table):
    with cluster.in_mid_cycle(table):
        cluster.services[worker].kill()
        cluster.services[worker].start()


def test_postgresql_crashes_and_restarts(cluster):
    with cluster.in_mid_cycle():
        cluster.postgres.crash()
        refused = cluster.call("GET", "/fleet")
        assert (
            refused.status_code,
            cluster.http.get("/readyz").status_code,
            cluster.http.get("/healthz").status_code,
        ) == (503, 503, 200)
        cluster.postgres.start()


def test_every_task_is_delivered_twice(cluster):
    """The ledger adds to what it holds, so an hour entered twice would show."""
    hour = int(time.time()) // HOUR * HOUR
    cluster.execute(tables.books.update().values(posted_until=hour - 3 * HOUR))
    before = sum(row.hours for row in cluster.rows(tables.ledger))
    with cluster.in_mid_cycle("books"):
        for queue, stage in zip(("ingestion", "dispatch", "forecast", "optimiser", "dispatch"), STAGES, strict=True):
            for first in (1, 3, 5) * 2:
                cluster.send_task("sunherd.stage", [stage, cluster.cycle_id, first], queue)
    entered = sum(row.hours for row in cluster.rows(tables.ledger)) - before
    assert entered == pytest.approx(len(SITES) * (cluster.homes[SITES[0]]._now - hour + 3 * HOUR) / HOUR)


def test_two_beats_run(cluster):
    with cluster.in_mid_cycle():
        second = cluster.start("second", like="beat")
        wait_for(lambda: cluster.page("second"), PATIENCE, "the second beat")
    assert second.process.poll() is None
    assert cluster.scalar("SELECT max(count) FROM (SELECT count(*) FROM cycles GROUP BY kind, at) AS repeats") == 1
    assert second.stop() == 0


def test_the_weather_is_taken_away(cluster):
    with cluster.in_mid_cycle("forecasts"):
        cluster.noaa.newest = 0
        for table in (tables.weather, tables.weather_runs):
            cluster.execute(table.delete())
        cluster.send_task("sunherd.job", ["weather"], "training")
        wait_for(lambda: re.search(r'failures_total{task="weather"} [1-9]', cluster.page("training")), what="a failure")
    assert cluster.get("/fleet")["weather_run"] is None
    assert cluster.get(f"/sites/{SITES[0]}/forecast")["basis"] in ("history", "recent_days")


def test_a_stopped_worker_finishes_its_block_and_no_cycle_waits_for_training(cluster):
    assert cluster.services.pop("training").stop() == 0
    optimiser = cluster.services.pop("optimiser")
    with cluster.in_mid_cycle():
        optimiser.process.terminate()
        time.sleep(2)
        assert optimiser.process.poll() is None, "it waits for the block in hand"
        cluster.services["optimiser"] = cluster.start("second-optimiser", like="optimiser")
    assert optimiser.process.wait(60) == 0


def test_the_processes_that_lived_through_all_that_still_have_a_pulse(cluster):
    time.sleep(max(cluster.redis.started_at + probes.STUCK_SECONDS + 5 - time.monotonic(), 0))
    assert [cluster.page(name, "/healthz") for name in ("beat", "ingestion", "forecast")] == ["ok"] * 3

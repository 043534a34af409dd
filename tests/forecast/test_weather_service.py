import time
from contextlib import ExitStack

import numpy as np
import pytest
from pytest import approx

from sunherd_core.storage import tables
from sunherd_core.timeline import DAY, HOUR, Timeline, to_datetime
from sunherd_forecast.gfs.grib import read_step
from sunherd_forecast.gfs.refresh import ATTEMPTS, USUAL_DELAY, refresh_weather
from sunherd_forecast.gfs.store import weather_at
from tests.support.gfs import Noaa, hour_file, sunshine
from tests.support.harness import MIDNIGHT, site_fields
from tests.support.web import serving

pytestmark = pytest.mark.xdist_group("weather")
PLACE = (-34.125, 151.125)
NOW = MIDNIGHT + 4 * HOUR
BEFORE = MIDNIGHT - 6 * HOUR
PATH = "gfs.{run:%Y%m%d}/gfs.t{run:%H}z.f{hour:03d}"


@pytest.fixture(scope="module")
def read_once():
    """Decoding takes nearly all the time, and the tests fetch the same files again and again."""
    known = {}

    def read(path, run, hour, cells):
        if (key := (path.read_bytes(), run, hour, cells.tobytes())) not in known:
            known[key] = read_step(path, run, hour, cells)
        return known[key].copy()

    return read


@pytest.fixture
def start(start_service, new_database, read_once, monkeypatch):
    monkeypatch.setattr("sunherd_forecast.gfs.refresh.read_step", read_once)
    with ExitStack() as stack:

        def started(database="sqlite", **settings):
            noaa = Noaa(newest=MIDNIGHT)
            url = stack.enter_context(serving(noaa))
            urls = {"weather_bucket_url": f"{url}/{PATH}", "weather_nomads_url": f"{url}/filter?file={PATH}"}
            quick = {
                "weather_hours": 12,
                "weather_backfill_days": 0,
                "weather_retry_seconds": 0,
                "weather_source": "bucket",
            }
            service = start_service(new_database(database), NOW, **urls | quick | settings)
            service.add_site(latitude=PLACE[0], longitude=PLACE[1])
            return service, noaa

        yield started


def stored(service, column, start=NOW, hours=8, place=PLACE):
    with service.runtime.engine.connect() as connection:
        return weather_at(connection, [place], 0.25, Timeline(start, HOUR, hours))[0].columns[column]


def true_sunshine(start=NOW, hours=8):
    return approx([sunshine(start + hour * HOUR) for hour in range(hours)], abs=0.1)


@pytest.mark.parametrize("database", ["sqlite", "postgres"])
def test_the_newest_run_is_fetched_once_de_averaged_and_weighted_to_the_site(start, database):
    service, noaa = start(database)
    refresh_weather(service.runtime)
    assert stored(service, "ghi_w_m2") == true_sunshine()
    assert (stored(service, "temperature_c")[0], stored(service, "pressure_hpa")[0]) == approx((22, 1013), abs=0.01)
    assert stored(service, "cloud_pct")[0] == approx(5)
    assert np.isnan(stored(service, "ghi_w_m2", MIDNIGHT, 4)).all(), "hours that had passed before the run was known"
    assert len({row.cell for row in service.rows(tables.weather)}) == 4
    assert [(row.run, row.known_at) for row in service.rows(tables.weather_runs)] == [(MIDNIGHT, NOW)]
    noaa.requests.clear()
    refresh_weather(service.runtime)
    assert noaa.requests == []
    assert "sunherd_weather_age_seconds 14400.0" in service.http.get("/metrics").text


def test_the_filter_is_asked_for_the_fleets_box_with_a_pause_after_each_request(start, monkeypatch):
    service, noaa = start(weather_source="nomads", weather_nomads_pause_seconds=10)
    pauses, sleep = [], time.sleep
    monkeypatch.setattr(time, "sleep", lambda seconds: pauses.append(seconds) if seconds == 10 else sleep(seconds))
    refresh_weather(service.runtime)
    assert stored(service, "ghi_w_m2") == true_sunshine()
    assert len(pauses) == len(noaa.requests) == 13
    assert all(
        part in noaa.requests[0][2]
        for part in ("var_DSWRF=on", "lev_2_m_above_ground=on", "toplat=-34&", "leftlon=151&")
    )


def test_a_folder_is_a_source(start, tmp_path):
    for hour in range(13):
        (tmp_path / f"{to_datetime(MIDNIGHT):%d%H}.{hour}").write_bytes(hour_file(MIDNIGHT, hour)[0])
    service, _ = start(weather_source="folder", weather_folder=tmp_path, weather_file="{run:%d%H}.{hour}")
    refresh_weather(service.runtime)
    assert stored(service, "ghi_w_m2") == true_sunshine()


def stale_inventory(reply, path):
    return (200, reply[1].replace(b"\n2:1", b"\n2:")) if path.endswith(".idx") else reply


FAULTS = {
    "missing hour": lambda *_: (404, b""),
    "stale inventory": stale_inventory,
    "yesterday's inventory": lambda reply, path: (reply[0], reply[1].replace(b"d=20260302", b"d=20260301")),
    "web page": lambda reply, _: (reply[0], b"<html>Busy</html>"),
    "truncated": lambda reply, path: reply if path.endswith(".idx") else (206, reply[1][:-9]),
    "range ignored": lambda reply, _: (200, reply[1]),
    "forbidden": lambda *_: (403, b""),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_broken_run_leaves_the_one_before_it_in_force_and_is_resumed(start, fault):
    service, noaa = start(weather_hours=18)
    noaa.faults[MIDNIGHT, 9] = FAULTS[fault]
    refresh_weather(service.runtime)
    assert stored(service, "ghi_w_m2") == true_sunshine()
    assert stored(service, "humidity_pct") == approx([68] * 8)

    noaa.faults.clear(), noaa.requests.clear()
    refresh_weather(service.runtime)
    assert stored(service, "humidity_pct") == approx([50] * 8)
    assert {hour for _, hour, _ in noaa.requests} == set(range(9, 18))
    assert service.rows(tables.weather_steps) == []


def test_a_passing_failure_is_retried_with_growing_waits(start, monkeypatch):
    service, noaa = start(weather_retry_seconds=2)
    failures, waits, sleep = iter([(503, b"")] * (ATTEMPTS - 1)), [], time.sleep
    noaa.faults[MIDNIGHT, 5] = lambda reply, _: next(failures, reply)
    monkeypatch.setattr(time, "sleep", lambda seconds: waits.append(seconds) if seconds > 1 else sleep(seconds))
    refresh_weather(service.runtime)
    assert (waits, stored(service, "humidity_pct")[0]) == ([2, 8], approx(50))


def test_a_run_that_is_not_out_costs_one_request(start):
    service, noaa = start()
    noaa.newest = BEFORE
    refresh_weather(service.runtime)
    assert [hour for run, hour, _ in noaa.requests if run == MIDNIGHT] == [12]
    assert service.get("/fleet")["weather_run"] == "2026-03-01T18:00:00Z"


def test_a_new_fleets_past_is_backfilled_and_old_runs_and_unused_cells_are_pruned(start):
    service, noaa = start(weather_backfill_days=1, weather_hours=28)
    refresh_weather(service.runtime)
    assert stored(service, "ghi_w_m2", NOW - DAY, 48) == true_sunshine(NOW - DAY, 48)
    assert service.rows(tables.weather_runs)[0].known_at == MIDNIGHT - DAY + USUAL_DELAY

    service.ok("PUT", "/sites/home", site_fields(latitude=-33.3, longitude=150.3))
    service.clock.now, noaa.newest = NOW + 5 * DAY, MIDNIGHT + 5 * DAY
    refresh_weather(service.runtime)
    assert [(row.run - MIDNIGHT) // DAY for row in service.rows(tables.weather_runs)] == [4, 5]
    assert np.isnan(stored(service, "ghi_w_m2")).all()
    assert stored(service, "ghi_w_m2", NOW + 5 * DAY, place=(-33.3, 150.3)) == true_sunshine()

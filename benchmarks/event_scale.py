"""An event for 10,000 made-up homes on PostgreSQL, and the allocation of 500 of them beside one plain LP's."""

import time
from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.cluster import cluster_of
from benchmarks.report import report
from sunherd_core.calendar import Calendar
from sunherd_core.timeline import DAY, HOUR, floor_to, to_iso
from sunherd_dispatch.schedules import publish_sites
from sunherd_vpp.allocation import allocate
from sunherd_vpp.offers import firm_level, offers_of
from sunherd_vpp.request import MARGIN_PCT, UP, Window
from sunherd_vpp.scheduling import roll_of
from sunherd_vpp.service import run_events
from sunherd_vpp.supply import supply_of
from tests.support.exact_allocation import least_cost

SITES, FEW = 10_000, 500


def timed(name: str, work, **target):
    began, result = time.perf_counter(), work()
    report(name, time.perf_counter() - began, "s", **target)
    return result


with cluster_of(SITES) as cluster:
    cluster.first_cycle()
    for name in ("beat", "ingestion", "forecast", "optimiser", "dispatch"):
        cluster.services[name].kill()
    now, runtime, http = int(time.time()), cluster.runtime, cluster.http
    hours = floor_to(now, HOUR) + HOUR * np.arange(2, 26)
    clock = Calendar("Australia/Sydney").local(hours) % DAY // HOUR
    for hour in (10, 18):  # By day the sun frees more energy in every slot, which makes the largest network.
        window = Window(start := int(hours[clock == hour][0]), start + 2 * HOUR)
        times = {"start": to_iso(window.start), "end": to_iso(window.end)}
        if hour == 10:
            http.get("/groups/all/flexibility", params=times)  # It compiles the kernels, on a first run.
        reply = timed(f"From {hour}:00, flexibility", partial(http.get, "/groups/all/flexibility", params=times))
        request, firm_kw = {"group": "all", "kind": "discharge", **times}, reply.json()["up"]["firm_kw"]
        with runtime.engine.connect() as connection:
            roll = roll_of(connection, runtime.settings, "all", window, now)
            offers = offers_of(roll, window, now, UP, firm_level(SITES))
        for share in (0.3, 1):
            asked, wanted_kwh = request | {"kw": share * firm_kw}, share * firm_kw * offers.hours
            name = f"  allocating {share:.0%} of the firm {firm_kw:,.0f} kW"
            timed(name, partial(allocate, supply_of(offers, MARGIN_PCT), wanted_kwh), most=5)
            timed(
                "    as a preview, with every home read and projected",
                partial(http.post, "/events/preview", json=asked),
            ).raise_for_status()
    timed("The same, with every home's commands stored", lambda: http.post("/events", json=asked).raise_for_status())

    with runtime.engine.connect() as connection:
        roll = roll_of(connection, runtime.settings, "all", window, now)
        offers = offers_of(replace(roll, members=roll.members[:FEW]), window, now, UP, firm_level(FEW))
    supply = supply_of(offers, MARGIN_PCT)
    for share in (0.3, 0.9):
        wanted_kwh = share * firm_kw * FEW / SITES * offers.hours
        allocation, exact = allocate(supply, wanted_kwh), least_cost(supply, wanted_kwh)
        assert np.allclose(allocation.given_kwh.sum(axis=0), wanted_kwh, rtol=1e-3)
        report(
            f"{FEW} homes at {share:.0%} of firm: cost beside the LP's",
            100 * abs(allocation.cost / exact - 1),
            "%",
            most=1,
        )

    http.put(
        "/events/1", json=request | {"kw": firm_kw / 3, "start": None, "end": to_iso(now + HOUR)}
    ).raise_for_status()
    cluster.upload(range(minute := int(time.time()), minute + 1), 60)
    timed("A minute's tracking, with commands and accounts", lambda: run_events(runtime, publish_sites))

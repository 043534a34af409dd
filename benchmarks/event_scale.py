"""An event for 10,000 made-up homes on PostgreSQL, and the allocation of 300 of them beside one plain LP's."""

import time
from dataclasses import replace

import numpy as np

from benchmarks.cluster import cluster_of
from benchmarks.report import report
from sunherd_core.timeline import FINEST_STEP, HOUR, floor_to, to_iso
from sunherd_dispatch.schedules import publish_sites
from sunherd_vpp.allocation import allocate
from sunherd_vpp.offers import firm_level, offers_of
from sunherd_vpp.request import MARGIN_PCT, UP, Window
from sunherd_vpp.scheduling import roll_of
from sunherd_vpp.service import run_events
from sunherd_vpp.supply import supply_of
from tests.support.exact_allocation import least_cost

SITES, FEW = 10_000, 300


def timed(name: str, work, **target):
    began, result = time.perf_counter(), work()
    report(name, time.perf_counter() - began, "s", **target)
    return result


with cluster_of(SITES) as cluster:
    cluster.first_cycle()
    for name in ("beat", "ingestion", "forecast", "optimiser", "dispatch"):
        cluster.services[name].kill()
    now, runtime, http = int(time.time()), cluster.runtime, cluster.http
    window = Window(start := floor_to(now, FINEST_STEP) + 2 * HOUR, start + 2 * HOUR)
    times = {"start": to_iso(window.start), "end": to_iso(window.end)}
    http.get("/groups/all/flexibility", params=times)  # It compiles the kernel, on a first run.
    firm_kw = timed("Flexibility, up and down", lambda: http.get("/groups/all/flexibility", params=times)).json()["up"][
        "firm_kw"
    ]
    request = {"group": "all", "kind": "discharge", **times}
    for share in (0.3, 1):
        asked = request | {"kw": share * firm_kw}
        timed(
            f"Allocation of {share * firm_kw:,.0f} kW, through the API",
            lambda asked=asked: http.post("/events/preview", json=asked).raise_for_status(),
            most=5,
        )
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

"""Readings as devices send them, and the intervals that come of them."""

import random

import pytest
from pytest import approx

from sunherd_core.timeline import DAY, HOUR, to_iso
from tests.support.harness import MIDNIGHT, at


def send(service, readings):
    service.clock.now = max(service.clock.now, MIDNIGHT + HOUR)
    return service.ok(
        "POST", "/telemetry", [{"site": "home", "at": to_iso(MIDNIGHT + when), **fields} for when, fields in readings]
    )


def intervals(service, column="load_kw", **query):
    items = service.get("/sites/home/telemetry", **query)["items"]
    return {(at(item["start"]) - MIDNIGHT) // 60: item[column] for item in items}


def energy(service, column="load_kw"):
    return sum(power for power in intervals(service, column).values() if power) / 12


def means(minutes, load_kw=2):
    return [(60 * minute, {"seconds": 60, "load_kw": load_kw, "pv_kw": 0}) for minute in minutes]


def counter(totals, first=300, name="load_total_kwh"):
    return [(first + 300 * index, {name: total}) for index, total in enumerate(totals)]


@pytest.fixture
def home(small_service):
    small_service.add_site()
    return small_service


def test_a_gap_stays_a_gap(service):
    service.add_site()
    send(service, means([*range(1, 11), 16, 21, 22, 23, 24]))
    assert intervals(service) == {0: 2, 5: 2, 15: None, 20: 2}
    assert intervals(service, "quality")[20] == ["partial"]
    assert intervals(service, minutes=60) == {0: None}


def test_repeats_and_any_order_of_arrival_give_the_same_intervals(service):
    service.add_site()
    readings = [(60 * minute, {"load_kw": minute / 10, "pv_kw": 0}) for minute in range(0, 61, 2)]
    for reading in random.Random(0).sample(readings * 2, 2 * len(readings)):
        send(service, [reading])
        intervals(service)
    assert send(service, readings) == {"stored": 0, "repeated": 31, "rejected": []}
    assert intervals(service, minutes=60) == {0: approx(3)}
    assert intervals(service)[0] == approx(0.26)


def test_samples_far_apart_are_not_joined(home):
    send(home, [(60 * minute, {"load_kw": 1, "pv_kw": 0}) for minute in (0, 10, 40, 45)])
    assert intervals(home) == {0: 1, 5: 1, 40: 1}


def test_load_is_worked_out_from_the_grid(home):
    send(home, [(300, {"seconds": 300, "grid_kw": -1, "pv_kw": 4, "battery_kw": -2})])
    assert intervals(home) == {0: 1}


def test_a_spike_and_a_failed_read_are_bridged_and_flagged(home):
    send(home, [(60 * minute, {"load_kw": {2: 6553.5, 7: 0}.get(minute, 1), "pv_kw": 0}) for minute in range(16)])
    assert intervals(home) == {0: 1, 5: 1, 10: 1}
    assert intervals(home, "quality") == {0: ["spike"], 5: ["repaired"], 10: []}


@pytest.mark.parametrize("one_by_one", [False, True])
@pytest.mark.parametrize(
    ("totals", "first", "kwh"),
    [
        ([1000.0, 0, 1000.2], 300, 0.2),
        ([12.4, 12.3, 12.5], 300, 0.1),
        ([24.9, 0.1], -150, 0.1),
        ([24.8, 24.9, 0.1, 0.3], -300, 0.4),
        ([24.8, 0.0, 0.1], -300, 0.1),
        ([0.3, 0.1, 0.2, 0.4], -300, 0.4),
        ([1000.0, 0, 1000.2, 1000.3], -300, 0.3),
        ([1000.0, 0, 0, 0, 1000.4], 300, 0.4),
        ([50.0, 50.1, 429496.7, 50.3], 300, 0.3),
        ([800.0, 800.1, 0.1, 0.2, 0.3], 300, 0.4),
        ([800.0, 800.1, 9000.0, 9000.1, 9000.2], 300, 0.3),
    ],
    ids=[
        "dropout",
        "jitter",
        "midnight",
        "after midnight",
        "midnight sharp",
        "small day",
        "dropout at midnight",
        "long dropout",
        "spike",
        "reset",
        "new meter",
    ],
)
def test_20_counters_that_jitter_drop_out_or_reset_count_only_real_energy(home, totals, first, kwh, one_by_one):
    readings = counter(totals, first + first % 300 - 300 * (first % 300 > 0))
    for batch in [[each] for each in readings] if one_by_one else [readings]:
        send(home, batch)
        intervals(home)
    assert energy(home) == approx(kwh, abs=1e-4)


def test_a_daily_counter_resets_at_the_sites_own_midnight(small_service):
    small_service.add_site(timezone="Australia/Adelaide")
    send(small_service, counter([24.8, 24.9, 0.1], first=13 * HOUR + 1500 - DAY))
    assert energy(small_service) == approx(0.2, abs=1e-4)
    assert not any("repaired" in flags for flags in intervals(small_service, "quality").values())


def test_counters_of_grid_solar_and_battery_give_the_load(home):
    names = [f"{name}_total_kwh" for name in ("import", "export", "pv", "charge", "discharge")]
    send(home, [(0, dict.fromkeys(names, 10)), (HOUR, dict(zip(names, (10.5, 11, 14, 12, 10.25), strict=True)))])
    assert (energy(home), energy(home, "pv_kw"), energy(home, "battery_kw")) == approx((1.75, 4, -1.75))


@pytest.mark.parametrize("last", [{"soc_pct": 0}, {"soc_kwh": 0}, {"load_kw": 1}, {"soc_kwh": 655}])
def test_a_missing_or_phantom_state_of_charge_is_never_empty(home, last):
    send(home, [(60, {"soc_pct": 80})])
    intervals(home)
    send(home, [(120, last)])
    intervals(home)
    assert home.get("/sites/home")["soc_kwh"] == 8

"""Urgent changes, staggered starts, and devices that do not follow."""

import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from pytest import approx

from sunherd_core.equipment import Battery, Grid, Limits
from sunherd_core.timeline import HOUR, MINUTE, to_iso
from sunherd_dispatch.following import Observed, judge
from tests.support.harness import BATTERY, MIDNIGHT, at


def hold(service, name="home", **band):
    service.ok(
        "PUT", f"/sites/{name}/override", {"band": band or {"reserve_kwh": 10}, "end": to_iso(MIDNIGHT + 9 * HOUR)}
    )


@pytest.mark.parametrize("change", [hold, lambda service: service.ok("PUT", "/fleet/automatic")], ids=["hold", "stop"])
def test_an_urgent_change_wakes_a_waiting_device(service, change):
    service.add_site(), service.cycle()
    known = service.schedule()["id"]
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(service.device().await_schedule, known, 50)
        time.sleep(0.7)
        assert not waiting.done()
        change(service)
        assert waiting.result(20).id > known


def test_a_routine_schedule_or_another_sites_waits_for_the_end_of_the_wait(small_service):
    small_service.add_site(), small_service.add_site("other")
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(small_service.device().await_schedule, 0, 50)
        time.sleep(0.3)
        hold(small_service, "other"), small_service.cycle()
        time.sleep(1.2)
        assert not waiting.done()
        assert small_service.device().await_schedule(0, 50).id, "a device that is behind does not wait"
        hold(small_service)
        assert waiting.result(20).commands


def test_routine_starts_are_spread_and_never_into_the_dearer_price(start_service, new_database):
    service = start_service(new_database("sqlite"), now=MIDNIGHT + 4 * HOUR, stagger_seconds=180)
    rates = [{"price": 0.1, "start": "05:00", "end": "06:00"}, {"price": 0.5}]
    service.ok("PUT", "/tariffs/night-and-day", {"name": "night-and-day", "import_rates": rates})
    for number in range(12):
        service.add_home(str(number), past_days=10)
    service.cycle()
    commands = [service.schedule(str(number))["commands"] for number in range(12)]
    late = np.sort([at(charge["start"]) - MIDNIGHT - 5 * HOUR for [charge] in commands])
    early = np.sort([MIDNIGHT + 6 * HOUR - at(charge["end"]) for [charge] in commands])
    assert late.tolist() == early.tolist()
    assert 0 <= late[0] < late[-1] < 180 and 5 < np.diff(late).min() <= np.diff(late).max() < 30


def test_staggering_costs_a_steady_home_next_to_nothing(start_service, new_database):
    service = start_service(new_database("sqlite"), stagger_seconds=180)
    service.add_home()
    service.run_hours(24), service.cycle()
    assert service.get("/fleet")["saving"] == approx(4, rel=0.005)


def test_17_a_device_that_does_not_follow_is_sent_it_again_then_flagged_and_cleared_when_it_does(service):
    service.add_site(), hold(service)

    def ten_minutes(battery_kw):
        schedule = service.schedule()
        service.device().answer(schedule["id"])
        now = service.clock.now = service.clock.now // 300 * 300 + 10 * MINUTE
        service.report(now - MIDNIGHT, seconds=600, load_kw=1, pv_kw=0, battery_kw=battery_kw, soc_kwh=5)
        service.cycle()
        alerts = [alert["detail"] for each in service.get("/alerts")["items"] for alert in each["alerts"]]
        return service.schedule()["resent"] and service.schedule()["id"] != schedule["id"], alerts

    service.cycle()
    flagged = ["The battery was discharging at 1.0 kW, and should have been idle"]
    assert [ten_minutes(power) for power in (0, 1, 1, 1)] == [
        (False, []),
        (True, []),
        (False, flagged),
        (False, flagged),
    ]
    assert service.get("/fleet")["alerts"] == {"not_following": 1}
    assert ten_minutes(0) == (False, [])
    assert service.get("/sites/home")["followed_share"] == approx(0.4, abs=0.01)


@pytest.mark.parametrize(
    ("bands", "seen", "followed", "telling"),
    [
        ([{"charge_to_kwh": 9}], (1, 0, -5, 5), True, True),
        ([{"charge_to_kwh": 9}], (1, 0, -1, 5), True, True),
        ([{"charge_to_kwh": 9}], (1, 0, 1, 5), False, True),
        ([{"charge_to_kwh": 9}], (1, 0, 0, 5), False, True),
        ([{"charge_to_kwh": 9}], (1, 0, 0, 8.8), True, False),
        ([{"charge_to_kwh": 9}, {}], (1, 0, 0, 5), True, False),
        ([{"discharge_to_kwh": 2}], (1, 0, 1, 5), False, True),
        ([{"reserve_kwh": 9}], (1, 4, -3, 5), True, False),
        ([{}], (1, 0, 0, 5), True, False),
        ([{}], (1, 0, -3, 5), False, False),
    ],
)
def test_what_counts_as_following(bands, seen, followed, telling):
    verdict = judge(Limits.of(Battery(**BATTERY), Grid()), bands, Observed(*map(float, seen)))
    assert (verdict.followed, verdict.telling) == (followed, telling)


def test_a_commands_life_cycle(small_service):
    service, states = small_service, []
    service.add_site()

    def look():
        states.append(
            [each["state"] for row in service.get("/sites/home/commands")["items"] for each in row["commands"]]
        )

    times = {"start": to_iso(MIDNIGHT + 100), "end": to_iso(MIDNIGHT + 200)}
    for reserve in (1, 2):
        service.ok("PUT", "/sites/home/override", {"band": {"reserve_kwh": reserve}, **times})
    look()
    service.clock.now += 200
    look()
    service.clock.now -= 200
    schedule = service.schedule()["id"]
    look(), service.device().answer(schedule), look()
    for _ in range(2):
        service.clock.now += 100
        look()
    service.device().answer(schedule, "No"), look()
    assert [each[0] for each in states] == [
        "pending",
        "expired",
        "delivered",
        "acknowledged",
        "active",
        "done",
        "refused",
    ]
    assert {each[1] for each in states} == {"superseded"}

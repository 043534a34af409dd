"""The agent on a simulated inverter: 10 kWh, 5 kW, lossless, half full, with 1 kW of load unless a test says."""

import json

import pytest
from pytest import approx

from sunherd_agent.limits import LocalLimits
from sunherd_agent.store import Store
from sunherd_core.errors import InputError
from sunherd_core.storage import tables
from sunherd_core.timeline import DAY, HOUR, MINUTE
from tests.support.harness import BATTERY, MIDNIGHT


@pytest.mark.parametrize(
    ("band", "pv_kw", "battery_kw", "grid_kw"),
    [
        ({}, 0, 1, 0),
        ({"reserve_kwh": 6}, 0, 0, 1),
        ({"reserve_kwh": 6}, 3, -2, 0),
        ({"charge_to_kwh": 9}, 0, -5, 6),
        ({"charge_to_kwh": 9, "max_charge_kw": 2}, 0, -2, 3),
        ({"charge_to_kwh": 9, "import_limit_kw": 4}, 0, -3, 4),
        ({"store_to_kwh": 4}, 3, 0, -2),
        ({"discharge_to_kwh": 1, "max_discharge_kw": 3}, 2, 3, -4),
        ({"discharge_to_kwh": 1, "export_limit_kw": 2}, 0, 3, -2),
        ({"reserve_kwh": 6, "import_limit_kw": 0.4}, 0, 0.6, 0.4),
        ({"export_limit_kw": 0}, 8, -5, 0),
    ],
)
def test_a_band_becomes_the_right_power(wired, dialect, band, pv_kw, battery_kw, grid_kw):
    home = wired(dialect=dialect, pv_kw=pv_kw)
    home.command(**band)
    home.run(3 * MINUTE)
    assert (home.battery_kw, home.inverter.grid_kw) == approx((battery_kw, grid_kw), abs=0.06)
    assert home.alerts == {}


def test_a_charge_stops_at_its_level_and_is_held_there_with_two_writes_in_all(wired, dialect):
    home = wired(dialect=dialect)
    home.command(seconds=50 * MINUTE, charge_to_kwh=6)
    home.run(45 * MINUTE)
    assert (home.inverter.soc_kwh, home.battery_kw) == approx((6, 0), abs=0.05)
    home.run(6 * MINUTE)
    assert (home.battery_kw, home.store.writes_today(MIDNIGHT)) == (1, 2)


def test_a_command_starts_and_ends_on_the_second(wired):
    home = wired()
    home.command(after=77, seconds=100, reserve_kwh=10)
    home.turn()
    for expected_wait, battery_kw in ((77, 0), (100, 1)):
        wait = home.agent.control()
        assert wait == approx(expected_wait, abs=1)
        home.service.clock.now += wait
        home.agent.control()
        assert home.battery_kw == battery_kw


def test_16_flash_wear_an_unchanged_or_jittering_setting_is_not_written(wired, dialect):
    home = wired(dialect=dialect)
    home.command(charge_to_kwh=10, max_charge_kw=2)
    home.turn()
    written = home.inverter.registers_written
    for power_kw in (2, 2.02, 2, 2.02):
        home.command(seconds=HOUR - 10 * MINUTE, charge_to_kwh=10, max_charge_kw=power_kw)
        home.run(2 * MINUTE)
    assert (home.battery_kw, home.inverter.registers_written) == (-2, written)


def test_16_flash_wear_a_spent_budget_means_automatic_even_after_a_restart_until_a_day_has_passed(wired):
    home = wired(budget=6)
    for power_kw in (1, 2, 3, 4, 5, 1, 2):
        home.command(seconds=2 * DAY, charge_to_kwh=10, max_charge_kw=power_kw)
        home.turn()
    home.crash(), home.start(), home.turn()
    assert (home.battery_kw, home.store.writes_today(MIDNIGHT)) == (1, 6)
    assert "budget of writes is spent" in home.alerts["device_fault"]
    home.service.clock.now += DAY + 1
    home.run(5 * MINUTE)
    assert (home.battery_kw, home.alerts) == (-2, {})


def test_17_a_hold_that_the_inverter_lost_is_written_again(wired, dialect):
    home = wired(dialect=dialect)
    home.command(reserve_kwh=10)
    home.run(5 * MINUTE)
    home.inverter.restart()
    assert home.battery_kw == 1
    home.turn()
    assert home.battery_kw == 0


@pytest.mark.parametrize("dies", ["cloud", "agent"])
def test_17_self_use_resumes_unaided_at_the_holds_end(wired, dialect, dies):
    home = wired(dialect=dialect)
    home.command(seconds=80 * MINUTE, reserve_kwh=10)
    home.run(75 * MINUTE, step=60)
    home.line.online = False
    for seconds, battery_kw in ((298, 0), (2, 1)):
        home.service.clock.now += seconds
        if dies == "cloud":
            home.turn()
        assert (home.battery_kw, home.inverter.soc_kwh) == approx((battery_kw, 5), abs=0.01)


def test_a_forced_discharge_does_not_run_far_past_its_level_when_the_agent_dies(wired):
    home = wired(load_kw=0)
    home.command(discharge_to_kwh=4)
    home.turn()
    home.service.clock.now += HOUR
    assert (home.battery_kw, home.inverter.soc_kwh) == approx((0, 4 - 5 * 5 / 60), abs=0.01)


@pytest.mark.parametrize("minutes", [25, -25])
def test_18_clock_skew_is_measured_reported_and_corrected(wired, minutes):
    home = wired()
    home.skew = minutes * MINUTE
    home.crash(), home.start()
    home.line.online = False
    home.run(10 * MINUTE)
    home.line.online = True
    home.command(after=5 * MINUTE, seconds=10 * MINUTE, charge_to_kwh=10, max_charge_kw=4)
    home.run(20 * MINUTE)
    intervals = home.service.get("/sites/home/telemetry")["items"]
    assert [each["battery_kw"] for each in intervals[:6]] == approx([1, 1, 1, -4, -4, 1], abs=0.55)
    assert f"25 minutes {'ahead' if minutes > 0 else 'behind'}" in home.alerts["clock_skew"]


def test_a_restart_while_offline_goes_on_with_the_schedule_and_its_skew(wired):
    home = wired()
    home.skew = HOUR
    home.crash(), home.start()
    home.command(after=10 * MINUTE, reserve_kwh=10)
    home.turn()
    home.line.online = False
    home.crash(), home.start(), home.run(9 * MINUTE)
    assert home.battery_kw == 1
    home.run(MINUTE)
    assert home.battery_kw == 0


def test_a_clock_that_wakes_in_the_past_means_automatic_until_the_server_is_heard(wired):
    home = wired()
    home.command(reserve_kwh=10)
    home.run(20 * MINUTE, step=60)
    home.skew, home.line.online = -10 * MINUTE, False
    home.crash(), home.start(), home.turn()
    assert home.battery_kw == 1
    home.line.online = True
    home.turn()
    assert home.battery_kw == 0


def test_readings_wait_on_disk_through_an_outage_and_a_restart(wired):
    home = wired()
    home.turn()
    home.line.online = False
    home.run(15 * MINUTE)
    home.crash(), home.start(), home.run(15 * MINUTE)
    assert home.service.rows(tables.readings) == []
    home.line.online = True
    home.turn()
    intervals = home.service.get("/sites/home/telemetry")["items"]
    assert [(each["load_kw"], each["battery_kw"]) for each in intervals[:6]] == [(1, 1)] * 6
    assert home.store.oldest_readings(10)[1] == []


def test_19_a_phantom_zero_starts_no_grid_charge(wired, monkeypatch):
    home = wired()
    home.command(charge_to_kwh=3)
    home.turn()
    read = home.driver.read
    monkeypatch.setattr(home.driver, "read", lambda: read()._replace(soc_pct=0))
    home.run(10 * MINUTE)
    assert (home.battery_kw, home.inverter.registers_written) == (1, 0)
    assert "no believable state of charge" in home.alerts["device_fault"]
    assert all(row.soc_pct is None for row in home.service.rows(tables.readings))


@pytest.mark.parametrize(
    ("limits", "band", "battery_kw"),
    [
        ({"max_charge_kw": 2}, {"charge_to_kwh": 10}, -2),
        ({"max_discharge_kw": 1.5}, {"discharge_to_kwh": 0}, 1.5),
        ({"min_soc_pct": 49}, {"discharge_to_kwh": 0}, 0),
        ({"allow_grid_charging": False}, {"charge_to_kwh": 10}, 0),
        ({"allow_battery_export": False}, {"discharge_to_kwh": 0}, 1),
    ],
)
def test_local_limits_hold_whatever_the_server_says(wired, dialect, limits, band, battery_kw):
    home = wired(dialect=dialect, local=LocalLimits(**limits))
    home.command(**band)
    home.run(8 * MINUTE, step=20)
    assert home.battery_kw == battery_kw
    assert home.inverter.soc_kwh > limits.get("min_soc_pct", 0) / 10 - 0.01


def test_the_inverters_own_rating_and_reserve_hold_too(wired):
    home = wired(site={"battery": BATTERY | {"max_discharge_kw": 50}})
    home.inverter.models[124].points["MinRsvPct"].value = 4500
    home.command(discharge_to_kwh=0)
    home.turn()
    assert home.battery_kw == 5
    home.run(10 * MINUTE, step=10)
    assert (home.battery_kw, home.inverter.soc_kwh) == approx((0, 4.5), abs=0.02)


@pytest.mark.parametrize(
    ("commands", "cause"),
    [
        (json.dumps([[MIDNIGHT, MIDNIGHT + 9 * DAY, "plan", {"reserve_kwh": 9}]]), "more than 8 days"),
        (json.dumps([[MIDNIGHT, MIDNIGHT + 99, "plan", {"reserve_kwh": 9}]] * 2), "overlap"),
    ],
)
def test_an_unsound_schedule_is_refused_and_leaves_automatic(wired, commands, cause):
    home = wired()
    home.command(reserve_kwh=9)
    home.turn()
    home.command(reserve_kwh=8)
    home.service.execute(tables.schedules.update().values(commands=commands))
    home.turn()
    home.service.cycle()
    assert (home.battery_kw, cause in home.alerts["refused"]) == (1, True)


def test_a_replaced_token_ends_the_schedule(wired):
    home = wired()
    home.command(reserve_kwh=9)
    home.turn()
    home.service.ok("POST", "/sites/home/token")
    with pytest.raises(Exception, match="401"):
        home.agent.listen(0)
    home.agent.control()
    assert home.battery_kw == 1


def test_a_reversed_sign_is_noticed_and_ends_in_automatic(wired):
    home = wired(dialect="704")
    home.driver._wiring = home.driver._wiring._replace(setpoint_sign=-1)
    home.command(charge_to_kwh=9)
    home.run(5 * MINUTE)
    assert (home.battery_kw, "opposite way" in home.alerts["device_fault"]) == (1, True)


def test_a_write_that_does_not_stick_is_a_fault_and_is_not_retried_without_end(wired, monkeypatch):
    home = wired()
    monkeypatch.setattr(home.inverter, "write", lambda *_: True)
    home.command(reserve_kwh=9)
    home.turn()
    assert "OutWRte was set to 0 and reads 10000" in home.alerts["device_fault"]
    home.run(10 * MINUTE, step=10)
    assert home.store.writes_today(MIDNIGHT) == 2 * 6, "a hold and its release, every two minutes"


def test_stopping_returns_to_automatic_and_leaves_the_networks_cap_as_it_was(wired):
    home = wired(pv_kw=9, soc_kwh=10)
    cap = home.inverter.models[123].points
    cap["WMaxLim_Ena"].value, cap["WMaxLimPct"].value = 1, 7000
    home.command(export_limit_kw=1)
    home.run(MINUTE)
    home.crash(), home.start(), home.turn()
    assert (home.battery_kw, home.inverter.grid_kw) == approx((0, -1))
    home.agent.controller.stop()
    home.service.clock.now += 2 * HOUR
    assert (home.battery_kw, home.inverter.grid_kw) == approx((0, -6))
    assert home.service.rows(tables.readings)[-1].curtailed


def test_a_mode_left_over_is_cleared_at_the_start_but_one_that_the_owner_sets_later_stays(wired):
    home = wired()
    storage = home.inverter.models[124].points
    for battery_kw in (1, 0):
        storage["StorCtl_Mod"].value, storage["OutWRte"].value = 2, 0
        home.turn()
        assert home.battery_kw == battery_kw


def test_a_state_folder_serves_one_agent_and_a_damaged_one_is_set_aside(tmp_path):
    (tmp_path / "agent.db").write_text("not a database " * 100)
    store = Store(tmp_path)
    with pytest.raises(InputError, match="in use by another agent"):
        Store(tmp_path)
    store.close()
    assert (tmp_path / "agent.damaged").exists()

"""Telemetry in, commands out and savings counted, on homes simple enough to work out by hand."""

import gc

import numpy as np
import pytest
from pytest import approx

from sunherd import cycle
from sunherd.cycle import STAGES, run_stage, sweep
from sunherd_core.storage import tables
from sunherd_core.storage.fleet import PriceBook
from sunherd_core.timeline import DAY, HOUR, to_iso
from tests.support.harness import BATTERY, MIDNIGHT, NIGHT_AND_DAY, at, site_fields, steady_home


def test_a_steady_home_saves_its_batterys_worth_of_the_price_gap(service):
    """10 kWh bought at 0.10 instead of 0.50, against a day of 6 x 0.10 + 18 x 0.50."""
    service.add_home()
    service.run_hours(24)
    service.cycle()
    [day] = service.get("/sites/home/ledger")["items"]
    assert day == {
        "date": "2026-03-02",
        "hours": 24,
        "bill": approx(5.6),
        "automatic_bill": approx(9.6),
        "saving": approx(4),
    }
    assert service.get("/fleet")["saving"] == approx(4)


def test_a_plan_says_why_it_charges(small_service):
    small_service.add_home()
    small_service.run_hours(5)
    small_service.cycle()
    plan = small_service.get("/sites/home/plan")
    assert plan["reason"] == "Charging from the grid to 10.0 kWh at 0.100, because power costs 0.500 from 06:00."
    assert (plan["planner"], len(plan["steps"]), plan["steps"][0]["battery_kw"]) == ("stochastic", 24, -5)


def test_a_new_site_is_in_automatic_and_says_why(service):
    service.add_site()
    assert (service.schedule()["commands"], service.schedule()["automatic_reason"]) == ([], "no_plan")
    service.cycle()
    assert (service.schedule()["commands"], service.schedule()["automatic_reason"]) == ([], "stale_data")
    assert "not been reported lately" in service.get("/sites/home/plan")["reason"]


def test_when_cycles_stop_the_home_is_in_automatic_within_three_hours(small_service):
    small_service.add_home()
    small_service.run_hours(4)
    assert max(at(command["end"]) for command in small_service.schedule()["commands"]) == MIDNIGHT + 6 * HOUR
    small_service.clock.now += 2 * HOUR
    assert small_service.schedule()["commands"] == []
    assert small_service.get("/sites/home")["automatic_reason"] == "no_plan"


def test_a_silent_site_goes_to_automatic_and_returns_with_its_late_readings_counted(service):
    home = service.add_home()
    service.run_hours(3)
    service.cycle(after=2 * HOUR + 20)
    assert service.schedule()["automatic_reason"] == "stale_data"
    service.clock.now = MIDNIGHT + 6 * HOUR
    service.device().report(home.run_until(MIDNIGHT + 6 * HOUR))
    service.cycle()
    assert service.get("/sites/home")["mode"] == "planned"
    assert service.get("/sites/home/ledger")["total"]["hours"] == 6


@pytest.mark.parametrize("load_kw", [0, [1, np.nan, np.nan]], ids=["dead meter", "mostly gaps"])
def test_doubtful_data_means_automatic(small_service, load_kw):
    small_service.add_home(history=steady_home(load_kw))
    small_service.report(0, soc_kwh=0)
    small_service.cycle()
    site = small_service.get("/sites/home")
    assert (site["automatic_reason"], site["data_quality"] < 0.5) == ("doubtful_data", True)


def test_a_site_that_omits_its_batterys_power_has_no_ledger_and_so_no_commands(small_service):
    small_service.add_home()
    small_service.cycle()
    small_service.clock.now += HOUR
    small_service.report(HOUR, seconds=3600, load_kw=1, pv_kw=0, soc_kwh=0)
    small_service.cycle()
    assert small_service.schedule()["automatic_reason"] == "doubtful_data"


def test_a_flat_tariff_offers_nothing(small_service):
    small_service.ok("PUT", "/tariffs/flat", {"name": "flat", "import_rates": [{"price": 0.3}]})
    small_service.add_home(tariff="flat")
    small_service.cycle()
    assert small_service.schedule()["automatic_reason"] == "nothing_to_gain"


def reasons_by_day(service, days):
    reasons = []
    for _ in range(days):
        service.cycle()
        reasons.append(service.schedule()["automatic_reason"])
        service.run_hours(24)
    return reasons


def test_a_losing_home_is_stopped_and_comes_back_when_its_plans_would_win(small_service):
    """Its real battery keeps a tenth of what it is given, which its settings do not say."""
    home = small_service.add_home()
    leaky = home.site.battery.model_copy(update={"charge_efficiency": 0.1})
    home.site = home.site.model_copy(update={"battery": leaky})
    reasons = reasons_by_day(small_service, 16)
    stopped = reasons.index("losing_money")
    savings = [day["saving"] for day in small_service.get("/sites/home/ledger")["items"]][::-1]
    assert -7 < sum(savings[:stopped]) < -4, "from one batteryful, 10 kWh at 0.40, to one and a half and a day"
    assert (savings[stopped], None in reasons[stopped:]) == (0, True)


def test_a_home_with_too_little_history_proves_its_plans_on_trial_first(small_service):
    small_service.add_home(history=steady_home(0.3), past_days=1)
    assert reasons_by_day(small_service, 4) == ["on_trial"] * 3 + [None]
    savings = [day["saving"] for day in small_service.get("/sites/home/ledger")["items"]]
    assert savings == [approx(2, abs=0.3), 0, 0, 0]


@pytest.mark.parametrize("minutes", [5, 15, 30])
def test_finer_steps_save_the_same(small_service, minutes):
    small_service.add_home(step_minutes=minutes)
    small_service.run_hours(7)
    small_service.cycle()
    assert len(small_service.get("/sites/home/plan")["steps"]) == 24 * 60 // minutes
    assert small_service.homes["home"].soc_kwh == approx(9, abs=0.05)


@pytest.mark.parametrize(
    ("zone", "start", "date", "hours"),
    [
        ("Australia/Adelaide", "2026-10-03T14:00Z", "2026-10-04", 23),
        ("Europe/Berlin", "2026-10-24T22:00Z", "2026-10-25", 25),
    ],
)
def test_the_ledgers_days_are_the_sites_own(start_service, new_database, zone, start, date, hours):
    service = start_service(new_database("sqlite"), now=at(start))
    service.add_home(history=steady_home(start=at(start) - 3 * DAY), timezone=zone)
    service.run_hours(26)
    service.cycle()
    day = next(day for day in service.get("/sites/home/ledger")["items"] if day["date"] == date)
    assert (day["hours"], day["automatic_bill"], day["saving"]) == approx((hours, 9 + 0.1 * (hours - 18), 4), abs=0.01)


class TestReplanning:
    @pytest.fixture
    def planned(self, service):
        service.add_home()
        service.run_hours(4)
        service.cycle()
        return service

    def replans(self, service):
        before = service.get("/sites/home/plan")["made_at"]
        service.cycle(after=600)
        return service.get("/sites/home/plan")["made_at"] != before

    def test_nothing_new_leaves_the_plan_and_the_schedule_alone(self, planned):
        schedule = planned.schedule()["id"]
        assert not self.replans(planned)
        assert planned.schedule()["id"] == schedule

    def test_stored_energy_that_strays_brings_a_new_plan(self, planned):
        planned.clock.now += 300
        planned.device().report([{"at": to_iso(planned.clock.now - lag), "soc_kwh": 8} for lag in (60, 0)])
        assert self.replans(planned)

    def test_new_prices_bring_new_commands(self, planned):
        planned.ok(
            "PUT",
            "/tariffs/night-and-day",
            NIGHT_AND_DAY | {"import_rates": [{"price": 0.5, "end": "06:00"}, {"price": 0.1}]},
        )
        assert self.replans(planned)
        assert not any(command["band"]["charge_to_kwh"] for command in planned.schedule()["commands"])

    def test_new_limits_void_the_standing_plan(self, planned):
        planned.ok("PUT", "/sites/home", site_fields(battery=BATTERY | {"capacity_kwh": 4}))
        assert self.replans(planned)
        assert max(command["band"]["charge_to_kwh"] or 0 for command in planned.schedule()["commands"]) == 4


def test_a_market_tariff_waits_for_prices_and_labels_its_estimates(service):
    service.ok("PUT", "/tariffs/spot", {"name": "spot", "import_rates": [{"series": "nsw", "price": 0.1}]})
    service.add_home(tariff="spot", past_days=7)
    service.cycle()
    assert service.schedule()["automatic_reason"] == "no_prices"
    prices = [
        {"start": to_iso(MIDNIGHT + hour * HOUR), "minutes": 60, "price": 0.5 * (hour % 24 > 0)}
        for hour in range(-7 * 24, 2)
    ]
    service.ok("POST", "/prices/nsw", prices)
    service.ok("POST", "/cycles")
    service.cycle()
    steps = service.get("/sites/home/plan")["steps"]
    assert [(step["import_price"], step["price_estimated"]) for step in steps[1:5]] == [
        (0.1, False),
        (0.6, False),
        (0.6, False),
        (0.6, True),
    ]
    assert service.schedule()["commands"][0]["band"]["charge_to_kwh"] > 0


def test_a_tariffs_export_limit_reaches_the_device(small_service):
    small_service.ok(
        "PUT", "/tariffs/night-and-day", NIGHT_AND_DAY | {"export_limits": [{"limit_kw": 1.5, "end": "01:00"}]}
    )
    small_service.add_home()
    small_service.cycle()
    first = small_service.schedule()["commands"][0]
    assert (first["band"]["export_limit_kw"], at(first["end"])) == (1.5, MIDNIGHT + HOUR)


@pytest.mark.parametrize(
    "damage",
    [
        tables.sites.update().where(tables.sites.c.id == 2).values(spec="{}"),
        tables.books.update().where(tables.books.c.site == 2).values(state="{"),
        tables.books.update().where(tables.books.c.site == 2).values(state='{"real": 1}'),
    ],
    ids=["settings", "unreadable books", "wrong books"],
)
def test_one_bad_site_ends_in_automatic_and_its_block_goes_on(service, damage):
    for name in "abc":
        service.add_home(name)
    service.run_hours(4)
    service.execute(damage)
    service.cycle()
    assert [service.schedule(name)["automatic_reason"] for name in "abc"] == [None, "no_plan", None]
    assert service.get("/cycles")["items"][0]["state"] == "done"


def test_a_stage_frees_its_blocks_data_without_waiting_for_the_collector(small_service):
    """Or a worker's memory would grow with the number of blocks."""

    def price_books():
        return sum(type(each) is PriceBook for each in gc.get_objects())

    small_service.add_home()
    small_service.run_hours(2)  # Compiling a kernel leaves cycles of its own.
    gc.collect(), gc.disable()
    try:
        before = price_books()
        small_service.run_hours(2)
        assert price_books() == before
    finally:
        gc.enable()


def test_a_late_cycle_never_overwrites_a_newer_one(service):
    service.add_home()
    service.clock.now += 20
    waiting = []
    sweep(service.runtime, waiting.append)
    while waiting[-1].stage != "plan":
        run_stage(service.runtime, waiting[-1], waiting.append)
    service.ok("POST", "/cycles")
    service.cycle(after=5)
    newer = service.rows(tables.plans), service.rows(tables.schedules)
    run_stage(service.runtime, waiting[-1], waiting.append)
    with service.runtime.engine.begin() as connection:  # As if it had been in mid-stage all along.
        STAGES["plan"].work(connection, service.runtime.settings, cycle.Block(waiting[-1].cycle, 1, 1, MIDNIGHT + 20))
    assert (service.rows(tables.plans), service.rows(tables.schedules)) == newer
    assert [each["state"] for each in service.get("/cycles")["items"]] == ["done", "superseded"]


def test_a_block_that_keeps_failing_is_given_up_and_the_others_finish(start_service, database_url, monkeypatch):
    service = start_service(database_url, block_sites=1)
    service.add_home("a"), service.add_home("b")
    plan = STAGES["plan"]
    monkeypatch.setitem(
        STAGES, "plan", plan._replace(work=lambda *given: 1 / (given[2].first - 1) and plan.work(*given))
    )
    for _ in range(4):
        service.cycle()
    detail = service.get("/cycles/1")
    assert (detail["state"], detail["blocks"], detail["errors"]) == (
        "partial",
        {"failed": 1, "done": 1},
        ["plan: ZeroDivisionError"],
    )
    assert [service.schedule(name)["automatic_reason"] for name in "ab"] == ["no_plan", None]

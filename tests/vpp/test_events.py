"""Events on homes simple enough to work out by hand."""

import json

import numpy as np
import pytest
from pytest import approx

from sunherd_core.storage import tables
from sunherd_core.timeline import DAY, HOUR, MINUTE, to_iso
from sunherd_vpp.projection import project
from tests.support.harness import BATTERY, at, site_fields
from tests.vpp.conftest import FLAT, NOON, event

NO_CHARGING = {"allow_grid_charging": False}


def create(fleet, *arguments, **fields):
    return fleet.service.ok("POST", "/events", event(*arguments, **fields))


def flexibility(fleet, start=0, hours=2, group="all", **query):
    window = {name: value for name, value in event(0, start, hours).items() if name in ("start", "end")}
    return fleet.service.get(f"/groups/{group}/flexibility", **window, **query)


def test_24_an_event_starts_and_ends_on_time_because_its_commands_go_out_ahead(plant):
    fleet = plant([8])
    create(fleet, 4)
    fleet.take_schedules()
    fleet.serving = False
    fleet.run_until(NOON + 70 * MINUTE)
    assert fleet.import_kw(NOON - 5 * MINUTE, NOON + 65 * MINUTE) == approx([0] + [-4] * 12 + [0], abs=0.01)


@pytest.mark.parametrize(
    "second", [1, 0.5, 0, -1.5, 8], ids=["after", "overlapping", "together", "before", "much later"]
)
def test_25_two_events_never_pledge_the_same_energy_and_declare_the_shortfall(plant, second):
    fleet = plant([6], before=2 * HOUR, grid=NO_CHARGING, battery=BATTERY | {"max_discharge_kw": 10})
    first, other = create(fleet, 4, margin_pct=0), create(fleet, 4, second, margin_pct=0)
    assert fleet.service.get("/events/1")["promise"] == first["promise"]
    promises = [each["promise"][name] for each in (first, other) for name in ("firm_kwh", "shortfall_kwh")]
    assert promises == approx([4, 0, 2, 2], abs=0.03)
    assert np.ptp([step["firm_kw"] for step in other["promise"]["steps"]]) < 0.02


def test_overlapping_events_are_both_delivered_and_settled_apart(plant):
    fleet = plant([10, 10])
    create(fleet, 2), create(fleet, 4, 0.5)
    fleet.run_until(NOON + 100 * MINUTE)
    assert fleet.import_kw(NOON, NOON + 90 * MINUTE, 30) == approx([-2, -6, -4], abs=0.05)
    delivered = [fleet.service.get(f"/events/{n}/settlement")["total"]["delivered_kwh"] for n in (1, 2)]
    assert delivered == approx([2, 4], abs=0.06)


def test_a_higher_priority_takes_the_first_claim_and_cancelling_gives_it_back(plant):
    fleet = plant([6], grid=NO_CHARGING)
    create(fleet, 4, margin_pct=0), create(fleet, 4, 1, margin_pct=0, priority=1)
    assert fleet.service.get("/events/1")["promise"]["shortfall_kwh"] == approx(2, abs=0.03)
    fleet.service.ok("DELETE", "/events/2")
    assert fleet.service.get("/events/1")["promise"]["shortfall_kwh"] == 0


def test_flexibility_is_the_energy_above_reserves_less_the_margin_with_a_cost_for_each_kwh(plant):
    """Sold at 0.10, energy is bought back at 0.30. Taken in at 0.30, it saves as much later."""
    fleet = plant([10, 6, 2], before=0, each={1: {"event_reserve_kwh": 4}, 2: {"event_reserve_kwh": 3}})
    found = flexibility(fleet)
    assert (found["sites"], found["available_sites"]) == (3, 3)
    assert (found["up"]["expected_kwh"], found["up"]["firm_kw"]) == approx((12, 5.4), abs=0.05)
    assert (found["down"]["expected_kw"], found["down"]["firm_kwh"]) == approx((6, 10.8), abs=0.02)
    assert found["up"]["cost_curve"][-1] == approx({"kw": 6, "marginal_cost": 0.2, "cost": 2.4}, abs=0.01)
    assert found["down"]["cost_curve"][-1]["cost"] == approx(0, abs=0.01)
    assert flexibility(fleet, hours=0.25, margin_pct=0)["up"]["firm_kw"] == approx(10, abs=0.02)


def test_flexibility_counts_on_preparing_and_keeps_to_each_sites_limits(plant):
    limited = {
        1: {"grid": {"export_limit_kw": 1}},
        2: {"grid": NO_CHARGING},
        3: {"grid": {"allow_battery_export": False}},
    }
    fleet = plant([0, 10, 2, 10], before=3 * HOUR, each=limited)
    assert flexibility(fleet)["up"]["expected_kw"] == approx(5 + 1 + 1 + 0, abs=0.03)


def test_a_poor_record_lowers_what_is_counted_on_and_an_override_or_stale_data_rules_a_home_out(plant):
    fleet = plant([10] * 4, before=0)
    fleet.service.execute(tables.conduct.insert().values(site=1, checked_until=0, misses=0, checks=40, passes=20))
    fleet.service.execute(tables.latest.update().where(tables.latest.c.site == 2).values(soc_at=NOON - 2 * HOUR))
    fleet.service.ok("PUT", "/sites/h2/override", {"end": to_iso(NOON + HOUR)})
    found = flexibility(fleet)
    assert (found["available_sites"], found["up"]["firm_kw"]) == (2, approx(5 * 0.6 + 5 * 0.9, abs=0.02))


def test_groups_are_by_tag_and_region_among_those_who_opted_in(plant):
    labels = [
        {"tags": ["a"], "region": "north"},
        {"tags": ["a", "b"], "region": "south"},
        {"tags": ["a"], "opted_in": False},
    ]
    service = plant([5] * 3, load_kw=1, each=dict(enumerate(labels)), database="postgres").service
    for name, fields in {
        "a": {"tags": ["a", "x"]},
        "south": {"tags": ["a"], "regions": ["south"]},
        "none": {"tags": ["x"]},
    }.items():
        service.ok("PUT", f"/groups/{name}", {"name": name, **fields})
    assert {each["name"]: each["sites"] for each in service.get("/groups")["items"]} == {
        "all": 2,
        "a": 2,
        "south": 1,
        "none": 0,
    }
    service.ok("PUT", "/sites/h1", site_fields("h1", tariff="flat", opted_in=True))
    assert service.get("/groups/a/sites")["items"] == ["h0"]
    steps = service.get("/groups/all/forecast")["items"]
    assert [(steps[n]["net_load_kw"], steps[n]["grid_kw"]) for n in (0, -1)] == [(2, 0), (2, 2)]
    assert service.get("/groups/none/flexibility")["up"]["firm_kw"] == 0
    assert service.ok("POST", "/events", event(3, group="none"))["promise"]["shortfall_kw"] == 3
    assert service.call("DELETE", "/groups/none").status_code == 409


def test_a_preview_stores_nothing_and_matches_the_event(plant):
    fleet = plant([5, 5], before=0)
    promise = fleet.service.ok("POST", "/events/preview", event(12), key=fleet.service.keys["viewer"])
    assert (fleet.service.get("/events")["items"], promise["shortfall_kw"]) == ([], approx(3, abs=0.02))
    assert create(fleet, 12)["promise"] == promise


def test_a_reserve_that_is_left_unstated_does_not_compile_the_projection_a_second_time(plant):
    """That would stall the event's request for seconds."""
    flexibility(plant([5, 5], each={1: {"event_reserve_kwh": 1.5}}))
    assert len(project.signatures) == 1


def test_the_cheapest_homes_go_first_and_like_homes_take_turns(plant):
    fleet = plant([10] * 3, each={0: {"battery": BATTERY | {"wear_cost": 0.1}}})
    givers = []
    for number in (1, 2):
        start = (fleet.service.clock.now - NOON) / HOUR + 1 / 6
        create(fleet, 3, start, 1 / 6)
        fleet.run_until(round(NOON + start * HOUR) + 30 * MINUTE)
        givers += [each["site"] for each in fleet.service.get(f"/events/{number}/settlement")["items"]]
    assert sorted(givers) == ["h1", "h2"]


def test_homes_charge_ahead_and_no_event_touches_a_reserve(plant):
    fleet = plant([3, 3], before=3 * HOUR, event_reserve_kwh=3)
    assert create(fleet, 6, hours=1)["promise"]["shortfall_kw"] == 0
    fleet.run_until(NOON, step=5 * MINUTE)
    assert sum(home.soc_kwh for home in fleet.service.homes.values()) == approx(6 + 6 / 0.9, abs=0.1)
    assert fleet.import_kw(NOON - 3 * HOUR, NOON).max() < 4.5
    fleet.service.ok("PUT", "/events/1", event(20, hours=1))
    fleet.run_until(NOON + HOUR)
    assert min(fleet.lowest_kwh.values()) >= 3 - 1e-6


def test_preparing_never_raises_a_demand_charge(plant):
    fleet = plant([0], load_kw=1, before=3 * HOUR)
    fleet.service.ok("PUT", "/tariffs/flat", FLAT | {"demand_charges": [{"price_per_kw": 10, "above_kw": 2}]})
    assert create(fleet, 5)["promise"]["firm_kwh"] == approx(0.8 * 3 * 0.9, abs=0.05)
    assert fleet.service.schedule("h0")["commands"][0]["band"]["import_limit_kw"] == 2


@pytest.mark.parametrize(
    ("kind", "kw", "charge_kwh", "pv_kw", "import_kw"),
    [
        ("charge", 4, 3, 0, 4),
        ("setpoint", -3, 8, 0, -3),
        ("setpoint", 5, 3, 0, 5),
        ("import_cap", 1, 0, 0, 1),
        ("export_cap", 1, 10, 3, -1),
    ],
)
def test_each_kind_of_event_holds_the_groups_import_where_it_should_be(plant, kind, kw, charge_kwh, pv_kw, import_kw):
    fleet = plant([charge_kwh] * 2, load_kw=1, pv_kw=pv_kw, before=HOUR)
    assert create(fleet, kw, hours=0.5, kind=kind)["promise"]["shortfall_kw"] == 0
    fleet.run_until(NOON, step=5 * MINUTE), fleet.run_until(NOON + 30 * MINUTE)
    assert fleet.import_kw(NOON, NOON + 30 * MINUTE) == approx([import_kw] * 6, abs=0.1)


def test_an_immediate_event_is_changed_as_it_runs_and_then_cancelled(plant):
    fleet = plant([10, 10], before=0, database="postgres")
    service = fleet.service
    assert service.ok("POST", "/events", event(3) | {"start": None})["state"] == "running"
    fleet.run_until(NOON + 10 * MINUTE)
    service.ok("PUT", "/events/1", event(6, hours=2) | {"start": None})
    assert "cannot change" in service.call("PUT", "/events/1", event(6, kind="charge")).json()["detail"]
    fleet.run_until(NOON + 20 * MINUTE)
    service.ok("DELETE", "/events/1")
    fleet.run_until(NOON + 30 * MINUTE)
    assert fleet.import_kw(NOON, NOON + 30 * MINUTE) == approx([-2.8, -3, -6, -6, 0, 0], abs=0.1), "it began 20 s in"
    assert service.get("/events/1/settlement")["total"]["delivered_kwh"] == approx(1.5, abs=0.03)
    assert (service.get("/events/1")["state"], service.call("DELETE", "/events/1").status_code) == ("cancelled", 409)


def test_a_home_that_opts_out_is_let_go_at_once_and_its_share_moves(plant):
    fleet = plant([10, 10], each={1: {"battery": BATTERY | {"wear_cost": 0.1}}})
    create(fleet, 3)
    fleet.run_until(NOON + 5 * MINUTE)
    fleet.service.ok("PUT", "/events/1/opt-outs/h0")
    assert (fleet.service.schedule("h0")["commands"], fleet.service.get("/events/1")["opted_out"]) == ([], ["h0"])
    fleet.run_until(NOON + 10 * MINUTE)
    assert [fleet.battery_kw[NOON + minute * MINUTE].round().tolist() for minute in (3, 8)] == [[3, 0], [0, 3]]


@pytest.mark.parametrize("fault", ["dead", "deaf", "cut off"])
def test_the_share_of_a_home_that_fails_moves_to_others(plant, fault):
    fleet = plant([10] * 5, load_kw=1)
    create(fleet, 12)
    fleet.run_until(NOON + 5 * MINUTE)
    fleet.faults[f"h{fleet.battery_kw[NOON + MINUTE].argmax()}"] = fault
    fleet.run_until(NOON + HOUR)
    exports_kw = -fleet.import_kw(NOON, NOON + HOUR)
    assert exports_kw[6:] == approx([12] * 6, rel=0.02), "once its lease has run out"
    assert exports_kw == approx([12] * 12, rel=0.05 if fault == "deaf" else 0.25)
    last = fleet.service.get("/events/1/delivery")["minutes"][-1]
    assert (last["lost"], last["target_kw"], last["delivered_kw"]) == (1, 12, approx(12, rel=0.03))


def test_an_event_goes_on_through_a_restart_of_the_whole_service(plant, start_service):
    fleet = plant([10] * 2, database="postgres")
    create(fleet, 5, hours=0.75)
    fleet.run_until(NOON + 10 * MINUTE)
    old, fleet.serving = fleet.service, False
    old.server.close()
    fleet.run_until(NOON + 20 * MINUTE)
    fleet.service = start_service(old.runtime.engine.url.render_as_string(False), now=old.clock.now)
    fleet.service.homes, fleet.serving = old.homes, True
    fleet.run_until(NOON + 55 * MINUTE)
    assert fleet.import_kw(NOON, NOON + 50 * MINUTE) == approx([-5] * 9 + [0], abs=0.06)
    assert fleet.service.get("/events/1/settlement")["total"]["delivered_kwh"] == approx(3.75, abs=0.02)


def test_stopping_the_fleet_ends_an_events_commands_too(plant):
    fleet = plant([10])
    create(fleet, 3)
    fleet.run_until(NOON + 5 * MINUTE)
    fleet.service.ok("PUT", "/fleet/automatic")
    fleet.run_until(NOON + 10 * MINUTE)
    assert fleet.service.call("POST", "/events", event(1, 2)).status_code == 409
    fleet.service.ok("DELETE", "/fleet/automatic")
    fleet.run_until(NOON + 20 * MINUTE)
    assert fleet.import_kw(NOON, NOON + 20 * MINUTE)[[0, 1, 3]] == approx([-3, 0, -3], abs=0.05)


def test_enough_is_kept_back_that_import_does_not_rebound_and_homes_are_let_go_one_by_one(plant):
    """Left alone, the two empty homes import 2 kW throughout, and the full ones nothing."""
    fleet = plant([0, 0, 10, 10], load_kw=1, before=0, grid=NO_CHARGING)
    firm_kw = flexibility(fleet)["up"]["firm_kw"]
    create(fleet, firm_kw, hours=2)
    fleet.run_until(NOON + 2 * HOUR + 5 * MINUTE)
    releases = {fleet.service.schedule(name)["commands"][-1]["end"] for name in ("h2", "h3")}
    fleet.run_until(NOON + 3 * HOUR)
    assert firm_kw == approx((0.9 * 16 - 0.9 * 2) / 2, abs=0.05)
    assert fleet.import_kw(NOON, NOON + 2 * HOUR)[1:] == approx([2 - firm_kw] * 23, abs=0.1)
    assert fleet.import_kw(NOON + 2 * HOUR, NOON + 3 * HOUR).max() <= 2.2
    assert len(releases) == 2 and all(NOON + 3 * HOUR <= at(end) <= NOON + 4 * HOUR for end in releases)


def test_settlement_repays_the_cost_with_the_reward_and_the_guard_does_not_count_it(plant):
    """4 kWh sold at 0.10 are bought back at 0.30. The 1 kW of load is served by the battery in both worlds, and on
    earlier days by the grid: 10-of-10 sees that in the hours before too, and adjusts for it."""
    fleet = plant(
        [10], load_kw=1, before=4 * HOUR, past_days=20, battery=BATTERY | {"capacity_kwh": 20}, grid=NO_CHARGING
    )
    service = fleet.service
    fleet.run_until(NOON - 5 * MINUTE, step=5 * MINUTE)
    create(fleet, 4, reward_per_kwh=0.5, margin_pct=0)
    fleet.run_until(NOON + HOUR), fleet.run_until(NOON + 14 * HOUR, step=HOUR)
    settlement = service.get("/events/1/settlement")
    expected = {"battery_kwh": 5, "delivered_kwh": 4, "ten_of_ten_kwh": 4, "cost": 0.8, "payment": 2.8}
    assert (settlement["total"], settlement["final"]) == (approx(expected, abs=0.03), True)
    assert (service.get("/events/1")["state"], service.rows(tables.shadows)) == ("settled", [])
    header, row = service.call("GET", "/events/1/settlement.csv").text.splitlines()
    assert header == "site,metered_hours,battery_kwh,delivered_kwh,ten_of_ten_kwh,cost,payment,currency,final"
    assert row.startswith("h0,1.0,") and row.endswith(",AUD,true")

    ledger = service.get("/sites/h0/ledger")
    assert (ledger["total"]["saving"], ledger["event_payments"]) == approx((-0.8, 2.8), abs=0.03)
    [books] = service.rows(tables.books)
    assert json.loads(books.state)["evidence"]["long_run"] == approx(0, abs=0.01)


def test_an_event_cancelled_after_homes_prepared_still_repays_them(plant):
    """Energy bought at 0.30 fills the battery, so that the sun's surplus is sold at 0.10."""
    fleet = plant([0], load_kw=1, pv_kw=np.r_[[1] * 12, [11] * 12], before=3 * HOUR)
    create(fleet, 2, -1, margin_pct=0)
    fleet.run_until(NOON - HOUR - 5 * MINUTE, step=5 * MINUTE)
    fleet.service.ok("DELETE", "/events/1")
    fleet.run_until(NOON + 5 * MINUTE, step=5 * MINUTE), fleet.run_until(NOON + 4 * HOUR, step=5 * MINUTE)
    total = fleet.service.get("/events/1/settlement")["total"]
    assert (total["delivered_kwh"], total["payment"]) == approx((0, 0.4), abs=0.02)


def test_an_event_days_away_is_promised_now_and_commanded_only_in_its_last_day(plant):
    fleet = plant([10])
    assert create(fleet, 3, 72)["promise"]["firm_kwh"] == 3
    assert fleet.service.schedule("h0")["commands"] == []


@pytest.mark.parametrize(
    ("request_", "status", "cause"),
    [
        (event(-1), 422, "its kind gives the direction"),
        (event(1, hours=13), 422, "12 hours at most"),
        (event(1, 8 * 24), 422, "within 7 days"),
        (event(1, -3), 422, "after now"),
        (event(1, 1, -0.5), 422, "after start"),
        (event(1, changes=[{"at": to_iso(NOON + DAY), "kw": 2}]), 422, "time order"),
        (event(1, group="nobody"), 404, "no group nobody"),
    ],
)
def test_a_bad_request_names_its_cause_and_stores_nothing(plant, request_, status, cause):
    service = plant([]).service
    reply = service.call("POST", "/events", request_)
    assert (reply.status_code, cause in reply.json()["detail"], service.rows(tables.events)) == (status, True, [])


@pytest.mark.parametrize(("start", "end"), [(299, 3600), (0, 3601)])
def test_a_window_that_takes_one_second_of_an_interval_is_as_firm_as_any(plant, start, end):
    service = plant([10, 10]).service
    asked = event(3, start / HOUR, (end - start) / HOUR)
    assert service.ok("POST", "/events/preview", asked)["shortfall_kw"] == 0
    flexibility = service.get("/groups/all/flexibility", start=asked["start"], end=asked["end"])
    assert flexibility["up"]["firm_kw"] == approx(2 * 5 * 0.9, abs=0.02)

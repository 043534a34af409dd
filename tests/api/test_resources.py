import json

import pytest
from prometheus_client.parser import text_string_to_metric_families
from pytest import approx

from sunherd_core.timeline import DAY, HOUR, to_iso
from tests.support.harness import MIDNIGHT, at, site_fields, steady_home


def test_lists_are_paged_without_loss_or_repeat(service):
    names = sorted(f"home{number}" for number in range(7))
    service.ok("POST", "/sites/import", [site_fields(name) for name in names])
    pages = [service.get("/sites", limit=3)]
    while pages[-1]["next"]:
        pages.append(service.get("/sites", limit=3, after=pages[-1]["next"]))
    assert [[item["site"]["id"] for item in page["items"]] for page in pages] == [names[:3], names[3:6], names[6:]]


@pytest.mark.parametrize(
    ("last", "status"), [({"id": "a"}, 409), ({"tariff": "none"}, 422), ({"timezone": "Mars"}, 422)]
)
def test_an_import_stores_all_its_sites_or_none(service, last, status):
    assert service.call("POST", "/sites/import", [site_fields("a"), site_fields("b") | last]).status_code == status
    assert service.get("/sites")["items"] == []


def test_a_users_text_stays_text(service):
    name = "=1+1'); DROP TABLE sites; <b>é 家 %s"
    service.ok("POST", "/sites/import", [site_fields(each) | {"name": name} for each in "ab"])
    assert service.get("/sites/b")["site"]["name"] == name


def test_a_tariff_in_use_cannot_be_deleted_and_one_read_can_be_stored_again(service):
    service.add_site()
    assert "used by 1 site" in service.call("DELETE", "/tariffs/night-and-day").json()["detail"]
    copy = service.get("/tariffs/bean-khan-6") | {"name": "copy"}
    service.ok("PUT", "/tariffs/copy", copy)
    assert service.get("/tariffs/copy") == copy
    service.ok("DELETE", "/tariffs/copy")
    assert service.call("GET", "/tariffs/copy").status_code == 404


def test_a_retail_plan_is_imported_with_what_it_leaves_out(small_service, reference):
    plan = json.loads(next((reference / "data/tariffs").glob("plan_red*")).read_text())
    imported = small_service.ok("POST", "/tariffs/import?name=red&feed_in=2", plan)
    assert "Fees are left out." in imported["unmodelled"]
    assert small_service.get("/tariffs/red") == imported["tariff"]


def test_a_settled_price_replaces_a_forecast_but_not_the_reverse(service):
    def upload(price, provisional):
        service.clock.now += 10
        service.ok(
            "POST",
            "/prices/spot",
            [{"start": to_iso(MIDNIGHT), "minutes": 5, "price": price, "provisional": provisional}],
        )
        first = service.get("/prices/spot")["items"][0]
        return first["price"], first["estimated"], at(first["known_at"]) - MIDNIGHT

    assert [upload(0.3, True), upload(0.2, False), upload(0.9, True)] == [
        (0.3, True, 10),
        (0.2, False, 20),
        (0.2, False, 20),
    ]


class TestCommands:
    @pytest.fixture
    def fleet(self, service):
        service.add_home()
        service.run_hours(4)
        service.cycle()
        return service

    def states(self, fleet, index=0):
        return [command["state"] for command in fleet.get("/sites/home/commands")["items"][index]["commands"]]

    def test_a_command_goes_through_its_life(self, fleet):
        fleet.ok(
            "PUT", "/sites/home/override", {"start": to_iso(MIDNIGHT + 8 * HOUR), "end": to_iso(MIDNIGHT + 9 * HOUR)}
        )
        seen = [self.states(fleet)[-1]]
        schedule = fleet.schedule()["id"]
        seen.append(self.states(fleet)[-1])
        fleet.device().answer(schedule)
        for hour in (7, 8, 9):
            fleet.clock.now = MIDNIGHT + hour * HOUR
            seen.append(self.states(fleet)[-1])
        assert seen == ["pending", "delivered", "acknowledged", "active", "done"]

    def test_an_unanswered_command_expires_and_a_refused_one_says_why(self, fleet):
        fleet.clock.now += 3 * HOUR
        assert set(self.states(fleet)) == {"expired"}
        fleet.device().answer(fleet.schedule()["id"], "no storage control")
        assert set(self.states(fleet)) == {"refused"}
        assert fleet.get("/fleet")["schedules"] == {"refused": 1}

    def test_an_override_outranks_the_plan_for_its_span_and_outlives_cycles(self, fleet):
        old, span = fleet.schedule()["id"], {"start": "2026-03-02T04:20:00Z", "end": "2026-03-02T05:10:00Z"}
        fleet.ok("PUT", "/sites/home/override", span | {"band": {"discharge_to_kwh": 2}})
        assert [command["priority"] for command in fleet.schedule()["commands"]] == ["plan", "operator", "plan"]
        assert set(self.states(fleet, 1)) == {"superseded"}
        assert fleet.call("POST", f"/device/schedule/{old}/ack", key=fleet.tokens["home"]).status_code == 409
        fleet.cycle(after=HOUR)
        assert fleet.schedule()["commands"][0]["band"]["discharge_to_kwh"] == 2
        fleet.ok("DELETE", "/sites/home/override")
        assert "operator" not in {command["priority"] for command in fleet.schedule()["commands"]}

    @pytest.mark.parametrize(
        ("override", "cause"),
        [
            ({"end": to_iso(MIDNIGHT + 30 * DAY)}, "within 7 days"),
            ({"end": to_iso(MIDNIGHT)}, "after now"),
            ({"band": {"charge_to_kwh": 11}}, "above the battery's capacity"),
            ({"band": {"charge_to_kwh": 8, "discharge_to_kwh": 2}}, "would cycle"),
        ],
    )
    def test_an_unsafe_override_is_refused(self, small_service, override, cause):
        small_service.add_site()
        assert (
            cause in small_service.call("PUT", "/sites/home/override", {"end": to_iso(MIDNIGHT + DAY)} | override).text
        )

    def test_the_fleet_returns_to_automatic_at_once_and_stays_until_resumed(self, fleet):
        fleet.ok("PUT", "/sites/home/override", {"band": {"reserve_kwh": 5}, "end": to_iso(MIDNIGHT + DAY)})
        fleet.ok("PUT", "/fleet/automatic")
        for _ in range(2):
            assert (fleet.schedule()["commands"], fleet.schedule()["automatic_reason"]) == ([], "fleet_stopped")
            fleet.run_hours(1)
        assert fleet.get("/fleet")["automatic"] == {"fleet_stopped": 1}
        assert "an operator has returned the whole fleet" in fleet.get("/sites/home/plan")["reason"]
        fleet.ok("DELETE", "/fleet/automatic")
        fleet.cycle()
        assert fleet.schedule()["commands"]


def test_accuracy_is_tracked_by_lead_against_persistence(service):
    """Load doubles on one day in eight, so the median stays at 1 kW, and on the day after, persistence is 100% out."""
    service.add_home(history=steady_home([1] * 24 * 7 + [2] * 24, start=MIDNIGHT - 8 * DAY), past_days=8)
    service.run_hours(26)
    service.cycle()
    every, first, *_, last = service.get("/sites/home/accuracy")["load"]
    assert (every["lead_hours"], first["lead_hours"], last["lead_hours"]) == (None, 1, 24)
    assert (first["hours"], last["hours"]) == approx((26, 3), rel=0.04)  # Less a day of fading.
    assert (first["nmae"], first["coverage"], first["persistence_nmae"]) == approx((0, 1, 24 / 26), abs=0.01)


def test_metrics_describe_the_fleet_and_name_no_site(service):
    service.add_home("somebody"), service.add_site("nobody")
    service.run_hours(1)
    service.cycle()
    text = service.http.get("/metrics").text
    samples = {
        (each.name, *sorted(each.labels.values())): each.value
        for family in text_string_to_metric_families(text)
        for each in family.samples
    }
    assert samples["sunherd_sites", "", "planned"] == samples["sunherd_sites", "automatic", "stale_data"] == 1
    assert samples["sunherd_forecasts", "recent_days"] == samples["sunherd_database_up",] == 1
    assert samples["sunherd_solver_seconds_count", "stochastic"] >= 2
    assert ("sunherd_cycle_age_seconds",) in samples
    assert "body" not in text

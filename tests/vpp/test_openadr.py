from contextlib import closing
from dataclasses import replace

import httpx
import pytest
from pytest import approx

from sunherd_core.settings import Settings
from sunherd_core.storage import tables
from sunherd_core.timeline import DAY, HOUR, MINUTE, to_iso
from sunherd_dispatch.schedules import publish_sites
from sunherd_vpp.openadr.polling import poll_openadr
from tests.support.harness import at
from tests.support.vtn import Vtn, load_specification
from tests.vpp.conftest import NOON

pytestmark = pytest.mark.filterwarnings("ignore:Unsupported scheme type")  # The stand-in checks tokens itself.


@pytest.fixture(scope="module")
def specification(reference):
    return load_specification(reference / "data/openadr/3.1.0")


@pytest.fixture
def vtn(specification):
    with closing(Vtn(specification)) as vtn:
        yield vtn
    assert vtn.violations == []


@pytest.fixture
def poll(vtn):
    def poll(service, secret="secret", **programme):
        programs = {"7": {"group": "all", "price_series": "utility"} | programme}
        settings = Settings(
            openadr_url=vtn.url, openadr_client_id="ven", openadr_client_secret=secret, openadr_programs=programs
        )
        poll_openadr(replace(service.runtime, settings=settings), publish_sites)
        return [
            (
                each["state"],
                each["request"]["kind"],
                each["request"]["kw"],
                *((at(each["request"][edge]) - NOON) / MINUTE for edge in ("start", "end")),
            )
            for each in service.get("/events")["items"][::-1]
        ]

    return poll


def intervals(payload, *values, start=NOON, duration="PT30M", units=None):
    described = [{"objectType": "EVENT_PAYLOAD_DESCRIPTOR", "payloadType": payload, "units": units}] if units else None
    return {
        "intervalPeriod": {"start": start if isinstance(start, str) else to_iso(start), "duration": duration},
        "intervals": [{"id": n, "payloads": [{"type": payload, "values": [value]}]} for n, value in enumerate(values)],
        "payloadDescriptors": described,
    }


def problems(service):
    return [problem for each in service.get("/openadr/events")["items"] for problem in each["problems"]]


def test_the_stand_in_server_does_notice_traffic_that_breaks_the_specification(vtn):
    vtn.tokens.append("t"), vtn.post("bad", priority=-1)
    for method, path in (("GET", "/events?programID=7&skip=0&limit=51"), ("POST", "/reports"), ("GET", "/events/bad")):
        httpx.request(
            method, vtn.url + path, json={"eventID": "1"}, headers={"Authorization": "Bearer t"}, trust_env=False
        )
    assert len(vtn.violations) == 3
    vtn.violations.clear()


def test_a_dispatch_is_delivered_and_reported(plant, vtn, poll):
    fleet = plant([10, 10], load_kw=1, database="postgres")
    asked = [{"payloadType": "DELTA_USAGE"}, {"payloadType": "BASELINE"}]
    asked += [{"payloadType": "DEMAND", "startInterval": 0, "numIntervals": 1, "repeat": -1}]
    vtn.post("e1", **intervals("DISPATCH_SETPOINT_RELATIVE", 3, 6, duration="PT10M"), reportDescriptors=asked)
    assert poll(fleet.service, positive_reduces=True) == [("preparing", "discharge", 3, 0, 20)]
    fleet.run_until(NOON + 18 * MINUTE), poll(fleet.service, positive_reduces=True)
    assert [each["reportName"] for each in vtn.reports] == ["e1-DEMAND-2-0"]
    fleet.run_until(NOON + 21 * MINUTE)
    vtn.unlisted.add("e1")
    for minutes in (22, 30, 35):
        fleet.run_until(NOON + minutes * MINUTE), poll(fleet.service, positive_reduces=True)
    assert fleet.import_kw(NOON, NOON + 20 * MINUTE, 10) == approx([-3, -6], abs=0.05)
    values = [
        [each["payloads"][0]["values"][0] for each in report["resources"][0]["intervals"]] for report in vtn.reports
    ]
    assert values == [[0], approx([-0.5, -1], abs=0.02), approx([0, 0], abs=0.01), [0]]
    assert (vtn.requests.count("POST /auth/token"), fleet.service.get("/events/1")["state"]) == (1, "recovering")


def test_changes_and_both_kinds_of_cancellation_are_followed(plant, vtn, poll):
    service = plant([10]).service
    (
        vtn.post("cap", **intervals("IMPORT_CAPACITY_LIMIT", 5)),
        vtn.post("set", **intervals("DISPATCH_SETPOINT", 2, units="KWH")),
    )
    assert (
        poll(service) == poll(service) == [("preparing", "import_cap", 5, 0, 30), ("preparing", "setpoint", 4, 0, 30)]
    )
    vtn.post("cap", **intervals("IMPORT_CAPACITY_LIMIT", 6, 7)), vtn.unlisted.add("set")
    assert poll(service) == [("preparing", "import_cap", 6, 0, 60), ("preparing", "setpoint", 4, 0, 30)]
    vtn.post("cap", **intervals("IMPORT_CAPACITY_LIMIT", 6, duration="PT0S")), vtn.events.pop("set")
    assert [each[0] for each in poll(service)] == ["cancelled"] * 2
    assert service.schedule("h0")["commands"] == []
    assert [each["action"] for each in service.get("/audit")["items"] if each["actor"] == "OpenADR"].count(
        "cancel event"
    ) == 2
    vtn.post("cap", **intervals("IMPORT_CAPACITY_LIMIT", 6))
    assert poll(service)[2][0] == "preparing"
    service.ok("DELETE", "/events/3")
    assert [each[0] for each in poll(service)] == ["cancelled"] * 3, "the operator has the last word"


def test_a_relative_setpoint_is_split_where_its_sign_turns(plant, vtn, poll):
    vtn.post("e", **intervals("DISPATCH_SETPOINT_RELATIVE", -2, -3, 0, 1))
    assert poll(plant([]).service) == [("preparing", "discharge", 2, 0, 60), ("preparing", "charge", 1, 90, 120)]


def test_an_event_from_now_without_end_runs_in_pieces_that_do_not_move(plant, vtn, poll):
    service = plant([]).service
    vtn.post("e", **intervals("EXPORT_CAPACITY_LIMIT", 9, start="0001-01-01T00:00:00Z", duration="P9999Y"))
    first = poll(service)
    assert [each[3:] for each in first] == [(approx(-10, abs=1), 0), *((720 * n, 720 * (n + 1)) for n in range(4))]
    service.clock.now += HOUR
    assert [each[3:] for each in poll(service)] == [each[3:] for each in first] + [(2880, 3600)]


def test_prices_repeat_for_the_events_duration_yield_to_priority_and_go_when_cancelled(plant, vtn, poll):
    service = plant([]).service
    vtn.post("daily", **intervals("PRICE", 0.1, 0.2, duration="PT1H", units="KWH"), duration="PT5H")
    vtn.post("critical", **intervals("PRICE", 3, start=NOON + HOUR, duration="PT1H"), priority=0)

    def prices():
        poll(service)
        listed = service.get("/prices/utility", start=to_iso(NOON), end=to_iso(NOON + DAY))["items"]
        return [each["price"] for each in listed if not each["estimated"]][::12]

    assert prices() == [0.1, 3, 0.1, 0.2, 0.1]
    del vtn.events["critical"]
    assert prices() == [0.1, 0.2, 0.1, 0.2, 0.1]
    del vtn.events["daily"]
    poll(service)
    assert "has no prices" in service.call("GET", "/prices/utility", params={"start": to_iso(NOON)}).json()["detail"]


def test_every_page_is_read_and_only_the_programmes_own_events(plant, vtn, poll):
    for number in range(120):
        vtn.post(f"p{number}", **intervals("PRICE", 0.1, start=NOON + number * 300, duration="PT5M"))
    (
        vtn.post("last", **intervals("DISPATCH_SETPOINT", 1)),
        vtn.post("other", **intervals("DISPATCH_SETPOINT", 2), programID="8"),
    )
    assert (poll(plant([]).service), vtn.requests.count("GET /events")) == ([("preparing", "setpoint", 1, 0, 30)], 3)


def test_a_lapsed_token_is_renewed_and_a_server_that_fails_cancels_nothing(plant, vtn, poll, caplog):
    service = plant([]).service
    vtn.post("e", **intervals("DISPATCH_SETPOINT", 1))
    assert (poll(service, secret="wrong"), "check the client's id and secret" in caplog.text) == ([], True)
    first, vtn.failing = poll(service), True
    assert poll(service) == first
    vtn.failing, vtn.tokens = False, []
    vtn.post("e", **intervals("DISPATCH_SETPOINT", 2))
    assert poll(service)[0][2] == 2


def test_the_secret_is_not_sent_to_another_server_unless_the_operator_says(plant, vtn, poll, specification, caplog):
    with closing(Vtn(specification)) as other:
        vtn.token_url = other.token_url
        poll(plant([]).service)
    assert (other.requests, "SUNHERD_OPENADR_TOKEN_URL" in caplog.text) == ([], True)


@pytest.mark.parametrize(
    ("fields", "problem"),
    [
        (intervals("SIMPLE", 2), "SIMPLE is not supported"),
        (intervals("DISPATCH_SETPOINT", 2, units="AMPS"), "is in AMPS"),
        (intervals("DISPATCH_SETPOINT", "high"), "not a number"),
        (intervals("EXPORT_PRICE", 0.1), "export_price_series"),
        (intervals("IMPORT_CAPACITY_LIMIT", -2), "kw is negative"),
        (intervals("DISPATCH_SETPOINT", 2, duration="soon"), "not an ISO 8601 duration"),
        (intervals("DISPATCH_SETPOINT", 2) | {"intervalPeriod": None}, "no start or no duration"),
        ({"reportDescriptors": [{"payloadType": "READING"}]}, "a report of READING"),
    ],
)
def test_what_cannot_be_used_is_named_and_spoils_no_other_event(plant, vtn, poll, fields, problem):
    service, vtn.strict = plant([]).service, False
    vtn.post("bad", **fields), vtn.post("good", **intervals("DISPATCH_SETPOINT", 1))
    assert poll(service) == poll(service) == [("preparing", "setpoint", 1, 0, 30)]
    assert [problem in each for each in problems(service)] == [True]
    assert len(service.rows(tables.notices)) == 2

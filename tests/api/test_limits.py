import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import schemathesis
from hypothesis import Phase, given, settings
from schemathesis.checks import not_a_server_error
from schemathesis.generation import GenerationMode

from sunherd_core.storage import tables
from sunherd_core.timeline import to_iso
from tests.support.harness import MIDNIGHT, site_fields

JSON = {"Content-Type": "application/json"}


@pytest.mark.parametrize(
    ("method", "path", "content", "status", "cause"),
    [
        ("GET", "/sites/nowhere", None, 404, "there is no site nowhere"),
        ("GET", "/nothing", None, 404, "Not Found"),
        ("PATCH", "/sites", None, 405, "Method Not Allowed"),
        ("GET", "/sites?limit=5000", None, 422, "query.limit"),
        ("POST", "/sites", '{"id": "a b"}', 422, "body.id"),
        ("POST", "/sites", '{"id": ', 422, "JSON"),
        ("POST", "/sites", "[" * 100_000, 400, "parsing the body"),
        ("POST", "/telemetry", "[" * 100_000, 422, "recursion limit"),
        ("POST", "/telemetry", json.dumps([{}] * 10_001), 413, "at most 10,000 readings"),
        ("POST", "/keys", '{"name": "\\ud800", "role": "viewer"}', 422, "body.name"),
        ("DELETE", "/tariffs/bean-khan-1", None, 409, "built in"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_errors_are_problem_json_and_name_the_cause(small_service, method, path, content, status, cause):
    reply = small_service.call(method, path, content=content, headers=JSON)
    assert (reply.status_code, reply.headers["content-type"]) == (status, "application/problem+json")
    assert cause in reply.json()["detail"]


@pytest.mark.parametrize("path", ["/telemetry", "/sites"])
@pytest.mark.parametrize("chunked", [False, True])
def test_a_body_past_the_limit_is_refused(start_service, new_database, path, chunked):
    service, body = start_service(new_database("sqlite"), max_body_mb=1), b" " * (2**20 + 1)
    assert service.call("POST", path, content=iter([body]) if chunked else body, headers=JSON).status_code == 413


def test_a_device_that_calls_too_often_is_told_to_wait_and_others_are_not(start_service, new_database):
    service = start_service(new_database("sqlite"), device_requests_per_second=0.001)
    eager, calm = service.add_site("eager"), service.add_site("calm")
    first, second, other = (service.call("GET", "/device/schedule", key=token) for token in (eager, eager, calm))
    assert [reply.status_code for reply in (first, second, other)] == [200, 429, 200]
    assert int(second.headers["retry-after"]) > 0


def test_a_batch_keeps_its_good_readings_and_names_the_others(service):
    service.add_site()
    good = {"site": "home", "at": to_iso(MIDNIGHT), "load_kw": 1}
    faults = [
        {"load_kw": "1"},
        {"site": "other"},
        {"at": to_iso(MIDNIGHT + 3600)},
        {"at": "2012-01-01T00:00Z"},
        {"load_w": 5},
        {"load_kw": None},
    ]
    receipt = service.ok("POST", "/telemetry", [good, *(good | fault for fault in faults), good])
    assert (receipt["stored"], receipt["repeated"], len(service.rows(tables.readings))) == (1, 1, 1)
    causes = ["load_kw", "no site other", "60 minutes in the future", "400 days ago", "load_w", "no measurement"]
    for index, (rejected, cause) in enumerate(zip(receipt["rejected"], causes, strict=True), 1):
        assert rejected["index"] == index and cause in rejected["cause"]


def test_schemathesis_finds_no_server_error(start_service, new_database):
    """Making the cases takes longer than answering them, so each goes to both databases."""
    services = [start_service(new_database(kind)) for kind in ("sqlite", "postgres")]
    for service in services:
        service.add_home()
        service.run_hours(2)
    schema = schemathesis.openapi.from_dict(services[0].http.get("/openapi.json").json())
    operations = sorted((each.ok() for each in schema.get_all_operations()), key=lambda each: each.method == "delete")
    known = {"site": "home", "name": "night-and-day", "key": 1}
    for operation in operations:
        for mode in GenerationMode:

            @settings(max_examples=12, phases=[Phase.generate])
            @given(case=operation.as_strategy(generation_mode=mode))
            def check(case):
                for name in known.keys() & (case.path_parameters or {}).keys():
                    case.path_parameters[name] = known[name]
                if case.path.endswith("/next"):
                    case.query = (case.query or {}) | {"wait": 0}
                for service in services:
                    key = service.tokens["home"] if "/device/" in case.path else service.keys["admin"]
                    headers = {"Authorization": f"Bearer {key}"}
                    reply = case.call(timeout=120, base_url=str(service.http.base_url), headers=headers)
                    case.validate_response(reply, checks=[not_a_server_error])

            if mode is GenerationMode.POSITIVE or operation.query or operation.body:
                check()


def test_many_devices_at_once_each_get_their_own_answers(service):
    tokens = {
        each["id"]: each["token"]
        for each in service.ok("POST", "/sites/import", [site_fields(f"h{n}") for n in range(40)])
    }
    service.cycle()

    def visit(number):
        token = tokens[f"h{number % 40}"]
        readings = [{"at": to_iso(MIDNIGHT - n), "load_kw": 1} for n in range(number % 40 + 1)]
        stored = service.ok("POST", "/device/telemetry", readings, key=token)["stored"]
        schedule = service.ok("GET", "/device/schedule", key=token)["id"]
        return (
            stored,
            schedule,
            service.call("POST", f"/device/schedule/{schedule + number // 40}/ack", key=token).status_code,
        )

    with ThreadPoolExecutor(16) as pool:
        first, again = np.array(list(pool.map(visit, range(80)))).reshape(2, 40, 3)
    assert (first[:, 0] + again[:, 0]).tolist() == first[:, 1].tolist() == list(range(1, 41))
    assert (set(first[:, 2]), set(again[:, 2])) == ({204}, {404})
    assert service.get("/fleet")["schedules"] == {"acknowledged": 40}

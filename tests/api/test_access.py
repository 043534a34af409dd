import re

import pytest

from sunherd_core.storage import tables
from tests.support.harness import ROLES, site_fields

ADMIN_ONLY = {"GET /keys", "POST /keys", "DELETE /keys/{key}", "GET /audit", "DELETE /sites/{site}"}


def allowed(route):
    if " /device/" in route:
        return {"device"}
    if route in ADMIN_ONLY:
        return {"admin"}
    return (
        set(ROLES)
        if route.startswith("GET") or route in ("POST /plan", "POST /events/preview")
        else {"operator", "admin"}
    )


def routes_of(service):
    paths = service.http.get("/openapi.json").json()["paths"]
    assert {path for path in paths if not path.startswith("/v1/")} == {"/healthz", "/readyz", "/metrics"}
    return [
        f"{method.upper()} {path[3:]}" for path, methods in paths.items() if path[:3] == "/v1" for method in methods
    ]


def test_every_route_admits_exactly_its_roles(small_service):
    service = small_service
    callers = service.keys | {"device": service.add_site()}
    revoked = service.ok("POST", "/keys", {"name": "gone", "role": "admin"})
    service.ok("DELETE", f"/keys/{revoked['id']}")
    for route in routes_of(service):
        method, path = re.sub(r"\{\w+\}", "999", route).split()
        for role, key in callers.items():
            status = service.call(method, path, key=key, params={"wait": 0}).status_code
            assert status < 500 and status != 401
            assert (status != 403) == (role in allowed(route)), f"{role}: {route}"
        assert service.http.request(method, f"/v1{path}", content="{").status_code == 401, route
        for unknown in (revoked["key"], "shd_" + "x" * 43, "nonsense"):
            assert service.call(method, path, key=unknown).status_code == 401, route


def test_a_device_reaches_only_its_own_site(service):
    service.add_home("mine"), service.add_home("theirs")
    service.cycle()
    mine, theirs, readings = service.tokens["mine"], service.schedule("theirs")["id"], service.rows(tables.readings)
    assert service.ok("GET", "/device/site", key=mine)["id"] == "mine"
    assert service.call("POST", f"/device/schedule/{theirs}/ack", key=mine).status_code == 404
    assert "only for its own site" in service.report(10, "mine", site="theirs", load_kw=1).json()["detail"]
    assert service.rows(tables.readings) == readings
    for path in ("", "/plan", "/telemetry", "/commands", "/ledger"):
        assert service.call("GET", f"/sites/theirs{path}", key=mine).status_code == 403


def test_a_replaced_token_stops_working(small_service):
    old = small_service.add_site()
    new = small_service.ok("POST", "/sites/home/token")["token"]
    assert [small_service.call("GET", "/device/schedule", key=token).status_code for token in (old, new)] == [401, 200]


def test_no_secret_is_stored_or_logged(small_service):
    secrets = [small_service.add_site(), small_service.ok("POST", "/keys", {"name": "k", "role": "viewer"})["key"]]
    stored = repr([small_service.rows(table) for table in tables.metadata.sorted_tables])
    assert not any(secret[4:] in stored for secret in secrets)


def test_the_audit_log_says_who_changed_what_and_omits_what_failed(service):
    service.ok("POST", "/sites", site_fields(), key=service.keys["operator"])
    assert service.call("POST", "/sites", site_fields()).status_code == 409
    service.ok("PUT", "/fleet/automatic", {"reason": "storm"})
    entries = [(each["actor"], each["action"], each["subject"]) for each in service.get("/audit", limit=2)["items"]]
    assert entries == [
        ("admin (key 3)", "return fleet to automatic", "fleet"),
        ("operator (key 2)", "add site", "home"),
    ]


@pytest.mark.parametrize("path", ["/healthz", "/readyz", "/metrics"])
def test_probes_need_no_key(small_service, path):
    assert small_service.http.get(path).status_code == 200

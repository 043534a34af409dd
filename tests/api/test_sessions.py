import httpx
import pytest

from sunherd_api.console import overview
from sunherd_core.storage import tables
from sunherd_core.timeline import HOUR
from tests.support.harness import site_fields

CSRF = "X-CSRF-Token"


@pytest.fixture
def browser(small_service):
    with httpx.Client(base_url=small_service.http.base_url, trust_env=False) as client:
        yield client


def sign_in(browser, key, **headers):
    return browser.post("/console/session", json={"key": key}, headers={CSRF: "none"} | headers)


def test_a_session_is_a_cookie_that_scripts_and_other_sites_cannot_use(small_service, browser):
    key = small_service.keys["operator"]
    assert browser.post("/console/session", json={"key": key}).status_code == 403
    assert sign_in(browser, small_service.add_site("device")).status_code == 401
    reply = sign_in(browser, key)
    assert {"HttpOnly", "SameSite=strict"} <= set(reply.headers["set-cookie"].split("; "))
    assert browser.cookies["sunherd_session"] not in repr(small_service.rows(tables.sessions)) + reply.text
    assert browser.get("/v1/fleet").headers["cache-control"] == "no-store"
    statuses = [
        browser.post("/v1/sites", json=site_fields(), headers=given).status_code
        for given in ({}, {CSRF: "x"}, {CSRF: reply.json()["csrf"]})
    ]
    assert statuses == [403, 403, 201]
    assert browser.get("/v1/keys").status_code == 403
    assert "Secure" in sign_in(browser, key, **{"X-Forwarded-Proto": "https"}).headers["set-cookie"]


@pytest.mark.parametrize("ending", ["sign out", "revoke", "expire"])
def test_a_session_ends(small_service, browser, ending):
    csrf = sign_in(browser, small_service.keys["viewer"]).json()["csrf"]
    kept = {"Cookie": f"sunherd_session={browser.cookies['sunherd_session']}"}
    assert browser.get("/console/data/fleet", headers=kept).status_code == 200
    if ending == "sign out":
        browser.delete("/console/session", headers={CSRF: csrf})
    elif ending == "revoke":
        small_service.ok("DELETE", "/keys/1")
    else:
        small_service.clock.now += 12 * HOUR
    assert browser.get("/console/data/fleet", headers=kept).status_code == 401
    assert browser.get("/console/session", headers=kept).json() is None


def test_the_consoles_own_routes_honour_the_roles(small_service, browser):
    csrf = {CSRF: sign_in(browser, small_service.keys["viewer"]).json()["csrf"]}
    assert [
        browser.post(f"/console/data/{part}?file_name=a", headers=csrf).status_code for part in ("sites", "tariffs")
    ] == [403, 403]


def test_sites_are_searched_filtered_and_counted(service):
    service.add_home("elm")
    service.ok("PUT", "/sites/elm", site_fields("elm") | {"name": "100% Elm Street", "tags": ["north"]})
    service.add_site("oak", region="south")
    service.run_hours(1)
    service.cycle()

    def found(**query):
        page = service.get("/sites", **query)
        return [each["site"]["id"] for each in page["items"]], page["total"]

    assert (
        found(search="elm STREET")
        == found(search="%")
        == found(search="north")
        == found(mode="planned")
        == (["elm"], 1)
    )
    assert found(search="sou") == found(attention=True) == (["oak"], 1)
    assert (found(limit=1), found(search="timezone")) == ((["elm"], 2), ([], 0))
    overview = service.http.get(
        "/console/data/fleet", headers={"Authorization": f"Bearer {service.keys['viewer']}"}
    ).json()
    assert (overview["power"]["load_kw"], overview["power"]["reporting"], overview["capacity_kwh"]) == (1, 1, 10)


def test_a_large_fleets_figures_are_scaled_up_from_a_sample(small_service, monkeypatch):
    for number in range(4):
        small_service.add_home(f"home{number}", opted_in=True)
    small_service.run_hours(1)
    small_service.cycle()

    def figures():
        headers = {"Authorization": f"Bearer {small_service.keys['viewer']}"}
        fleet, flexibility = (
            small_service.http.get(f"/console/data/{part}", headers=headers).json() for part in ("fleet", "flexibility")
        )
        return flexibility["sampled"], fleet["day"]["load_kw"][-1], flexibility["windows"][0]["down_kw"]

    sampled, load_kw, down_kw = figures()
    monkeypatch.setattr(overview, "MOST_CHARTED", 2)
    assert (sampled, load_kw) == (False, 4) and down_kw > 1
    assert figures() == (True, 4, pytest.approx(down_kw, rel=0.05))

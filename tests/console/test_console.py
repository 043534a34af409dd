"""The main flows in real Chromium, against the real service."""

import json
import re

import pytest
from playwright.sync_api import expect

from sunherd.embedded import run_due_cycles
from sunherd_core.timeline import HOUR, MINUTE
from sunherd_dispatch.schedules import publish_sites
from sunherd_studies.uploads import run_studies
from sunherd_vpp.service import run_events
from tests.support.days import TIME_OF_USE, write_days
from tests.support.harness import site_fields

pytestmark = pytest.mark.xdist_group("console")
NASTY = '=1+1<img src=x onerror="console.log(1)">'


@pytest.fixture
def fleet(small_service, sign_in):
    """Three planned homes at 06:00 with full batteries, and one that has never reported."""
    for name in ("ash", "elm", "oak"):
        small_service.add_home(name, opted_in=True)
    small_service.ok("POST", "/sites", site_fields("quiet") | {"name": NASTY})
    small_service.run_hours(6)
    small_service.cycle()
    return small_service


def press(page, name):
    """In the dialog, if one is open."""
    scope = page.locator("dialog[open]").last if page.locator("dialog[open]").count() else page
    scope.get_by_role("button", name=name, exact=True).click()


def enter(page, fields):
    for label, value in fields.items():
        page.get_by_label(label).first.fill(str(value))


def tile(page, label):
    return page.locator(".tile").filter(has=page.get_by_text(label, exact=True)).first


def choose_file(page, name, content):
    page.locator("input[type=file]").set_input_files(
        {"name": name, "mimeType": "text/plain", "buffer": content.encode()}
    )


def test_the_fleet_leads_to_the_site_that_needs_attention_and_its_name_stays_text(fleet, sign_in):
    page = sign_in(fleet)
    expect(tile(page, "Load")).to_contain_text("3.0 kW")
    expect(tile(page, "Stored")).to_contain_text("30.0 kWh")
    expect(page.get_by_role("region", name="Firm flexibility")).to_contain_text("kW")
    expect(page.locator(".list")).to_contain_text("No believable state of charge")
    page.get_by_role("link", name=NASTY).click()
    expect(page.get_by_role("heading", level=1)).to_have_text(NASTY)
    expect(page.get_by_text("The ledger starts")).to_be_visible()
    assert page.locator("main img").count() == 0 and page.evaluate("document.cookie") == ""


def test_a_sites_page_explains_its_plan_on_one_axis_and_takes_an_override(fleet, sign_in):
    page = sign_in(fleet, "operator", "/sites/elm")
    expect(page.locator(".reason")).to_have_text(fleet.get("/sites/elm/plan")["reason"])
    expect(page.get_by_role("region", name="Commands")).to_contain_text("Charge to")
    page.locator("canvas").first.hover()
    axes = page.evaluate("""Object.values(Chart.instances).slice(0, 4).map(
        ({scales: {x}, chartArea: area}) => [x.min, x.max, Math.round(area.left), Math.round(area.right)].join())""")
    assert len(axes) == 4 and len(set(axes)) == 1
    press(page, "Override")
    page.get_by_label("Action").select_option("reserve")
    enter(page, {"Level": 8, "Reason": "Storm"})
    press(page, "Start the override")
    expect(page.locator(".banner")).to_contain_text("Keep 8.0 kWh (Storm)")
    assert fleet.schedule("elm")["commands"][0]["band"]["reserve_kwh"] == 8
    press(page, "End it now")
    expect(page.locator(".banner")).to_have_count(0)


def test_sites_are_added_imported_searched_and_paged(small_service, sign_in):
    page = sign_in(small_service, "operator", "/sites", expected=["422"])
    expect(page.get_by_text("There are no sites yet.")).to_be_visible()
    press(page, "Add a site")
    enter(page, {"Usable capacity": 10, "Most charge": 5, "Most discharge": 5, "Time zone": "Mars/Olympus"})
    page.locator("dialog [name=id]").fill("first")
    press(page, "Add the site")
    expect(page.locator("dialog .banner")).to_contain_text("unknown time zone")
    enter(page, {"Time zone": "Europe/Berlin"})
    press(page, "Add the site")
    line = page.get_by_label("Agent's command").text_content()
    token, server = re.fullmatch(r"SUNHERD_TOKEN=(\S+) sunherd agent --server (\S+) --device INVERTER", line).groups()
    assert (server, small_service.ok("GET", "/device/site", key=token)["id"]) == (
        str(small_service.http.base_url),
        "first",
    )
    press(page, "Done")

    press(page, "Import a file")
    header = "site;timezone;tariff;capacity_kwh;max_charge_kw;max_discharge_kw\n"
    choose_file(page, "sites.csv", header + "".join(f"h{n:03};UTC;bean-khan-2;13,5;5;5\n" for n in range(120)))
    press(page, "Import")
    with page.expect_download() as download:
        page.get_by_role("button", name="Download the tokens").click()
    assert len(download.value.path().read_text().splitlines()) == 121
    press(page, "Done")
    expect(page.get_by_text("121 sites")).to_be_visible()
    press(page, "Next")
    expect(page.locator("tbody tr").first).to_contain_text("h049")
    page.get_by_label("Search").fill("h11")
    expect(page.locator("tbody tr")).to_have_count(10)


def test_an_event_is_previewed_called_watched_cancelled_and_settled(fleet, sign_in):
    page = sign_in(fleet, "operator", "/events")
    page.get_by_role("link", name="Call an event").click()
    enter(page, {"Name": NASTY, "Start": "", "Power, kW": 500})
    expect(page.locator(".banner")).to_contain_text("Short by up to")
    enter(page, {"Power, kW": 3})
    expect(page.locator(".banner")).to_contain_text("All of it is firm")
    press(page, "Call the event")
    expect(page.get_by_role("heading", level=1)).to_have_text(NASTY)
    for _ in range(16):
        until = int(fleet.clock.now) // MINUTE * MINUTE + MINUTE
        for name, home in fleet.homes.items():
            schedule = fleet.device(name).fetch_schedule()
            fleet.device(name).answer(schedule.id)
            home.take(schedule.id, schedule.commands, int(fleet.clock()))
        fleet.clock.now = until
        for name, home in fleet.homes.items():
            fleet.device(name).report(home.run_until(until))
        run_due_cycles(fleet.runtime)
        run_events(fleet.runtime, publish_sites)
    expect(tile(page, "Delivered")).to_contain_text("3.0 kW")
    press(page, "Cancel")
    press(page, "Cancel the event")
    expect(page.get_by_role("button", name="Cancel", exact=True)).to_have_count(0)
    fleet.clock.now += 10 * MINUTE
    run_events(fleet.runtime, publish_sites)
    with page.expect_download() as download:
        page.get_by_role("link", name="Download CSV").click()
    assert download.value.path().read_bytes() == fleet.call("GET", "/events/1/settlement.csv").content


def test_a_tariff_is_imported_and_its_picture_follows_an_edit(small_service, sign_in):
    page = sign_in(small_service, "operator", "/tariffs")
    press(page, "Import a plan")
    choose_file(page, "tang.json", json.dumps(TIME_OF_USE | {"supply_charges": [{"price_per_day": 1}]}))
    press(page, "Import")
    monday_at_four = page.locator(".week i").nth(32)
    expect(monday_at_four).to_have_attribute("title", "16:00: 0.450 AUD/kWh")
    page.get_by_label("Price", exact=True).first.fill("0.6")
    page.keyboard.press("Tab")
    expect(monday_at_four).to_have_attribute("title", "16:00: 0.600 AUD/kWh")
    press(page, "Save the tariff")
    expect(page.get_by_role("status").last).to_contain_text("Saved")
    stored = small_service.get("/tariffs/tang")
    assert (stored["import_rates"][0]["price"], stored["supply_charges"][0]["price_per_day"]) == (0.6, 1)


def test_a_meter_file_becomes_a_report(small_service, sign_in, tmp_path):
    page = sign_in(small_service, "operator", "/studies")
    press(page, "Size a battery")
    choose_file(page, "<b>.csv", write_days(tmp_path, days=3).read_text())
    press(page, "Start")
    expect(page.get_by_text("Waiting its turn")).to_be_visible()
    run_studies(small_service.runtime)
    report = page.frame_locator("iframe")
    expect(report.get_by_text("uses 8,760 kWh a year")).to_be_visible()
    expect(report.locator("svg .series .line").first).to_have_css("stroke-width", "2px")


def test_the_fleet_is_stopped_by_keyboard_alone_and_only_after_a_confirmation(fleet, sign_in):
    page = sign_in(fleet, path="/admin")
    expect(page.get_by_role("button", name="Stop the fleet")).to_be_visible()
    for key in ("Tab", "Enter", "Escape"):
        page.keyboard.press(key)
    assert fleet.get("/fleet")["stopped_since"] is None
    page.keyboard.press("Enter")
    page.keyboard.type("Recall\n")
    expect(page.get_by_role("region", name="Audit log")).to_contain_text("Return fleet to automatic")
    assert (fleet.get("/fleet")["stop_reason"], fleet.schedule("elm")["commands"]) == ("Recall", [])

    press(page, "New key")
    enter(page, {"Name": "night shift"})
    press(page, "Create the key")
    key = page.get_by_label("Key", exact=True).text_content()
    press(page, "Done")
    page.get_by_role("row", name="night shift Viewer").get_by_role("button", name="Revoke").click()
    assert fleet.call("GET", "/fleet", key=key).status_code == 200
    press(page, "Revoke the key")
    expect(page.get_by_text("Revoked")).to_be_visible()
    assert fleet.call("GET", "/fleet", key=key).status_code == 401


def test_a_viewer_on_a_dark_phone_can_read_every_page_and_change_nothing(fleet, sign_in):
    page = sign_in(fleet, "viewer", viewport={"width": 360, "height": 700}, color_scheme="dark")
    expect(page.locator("body")).to_have_css("background-color", "rgb(17, 21, 28)")
    for path in (
        "fleet",
        "sites",
        "sites/elm",
        "sites/quiet",
        "events",
        "tariffs",
        "tariffs/night-and-day",
        "studies",
        "admin",
        "events/+",
    ):
        page.evaluate(
            "(path) => new Promise((done) => { addEventListener('hashchange', done); location.hash = path; })",
            f"/{path}",
        )
        expect(page.locator("main h1")).to_be_visible()
        expect(page.locator(".loading")).to_have_count(0)
        assert page.evaluate("document.documentElement.scrollWidth") <= 360, path
        assert page.locator("main .primary, main .danger").count() == 0, path
    expect(page.get_by_role("heading", level=1)).to_have_text("Not allowed")


def test_a_failure_is_shown_with_a_way_to_retry_and_an_ended_session_returns_to_sign_in(small_service, sign_in):
    page = sign_in(small_service, path="/sites/later", expected=["404", "401"])
    expect(page.get_by_role("alert")).to_have_text("There is no site later")
    small_service.ok("POST", "/sites", site_fields("later"))
    press(page, "Try again")
    expect(page.get_by_role("heading", level=1)).to_have_text("later")
    small_service.clock.now += 13 * HOUR
    page.get_by_role("link", name="Events").click()
    expect(page.get_by_role("button", name="Sign in")).to_be_visible()

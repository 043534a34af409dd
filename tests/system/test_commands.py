"""The commands as a user runs them."""

import json
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path

import httpx
import pytest
from pytest import approx

import sunherd
from sunherd.homes import read_homes
from sunherd_core.timeline import HOUR, Timeline, to_iso
from tests.support.harness import site_fields
from tests.support.histories import write_history
from tests.support.servers import Service, wait_for
from tests.support.servers import sunherd as command

ROOT = Path(__file__).parents[2]


def printed(service, pattern):
    return wait_for(lambda: re.search(pattern, service.log.read_text()), 240, pattern)


@pytest.fixture
def start(tmp_path):
    services = []
    yield (
        lambda *arguments, **settings: services.append(Service(arguments, tmp_path / "log", **settings)) or services[-1]
    )
    for service in services:
        service.kill()


@pytest.fixture
def from_a_wheel(tmp_path_factory, monkeypatch):
    """Commands run the packages of a built wheel, outside the checkout."""
    folder = tmp_path_factory.mktemp("wheel")
    subprocess.run(
        [sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, ROOT], check=True, capture_output=True
    )
    shutil.unpack_archive(next(folder.glob("*.whl")), installed := folder / "installed", "zip")
    packages = [*ROOT.glob("services/*/sunherd*"), *ROOT.glob("shared/*")]
    assert {path.name for path in installed.iterdir() if "." not in path.name} == {path.name for path in packages}
    for package in packages:
        for source in (path for path in package.rglob("*") if path.is_file()):
            copy = installed / source.relative_to(package.parent)
            if "__pycache__" not in source.parts:
                assert copy.read_bytes() == source.read_bytes()
            if source.suffix in (".py", ".nbi", ".nbc"):  # With the same times, the kernels need no second compiling.
                copy.parent.mkdir(exist_ok=True)
                shutil.copy2(source, copy)
    monkeypatch.setenv("PYTHONPATH", str(installed))
    asked = [sys.executable, "-c", "import sunherd_core as core; print(core.__file__)"]
    assert subprocess.check_output(asked, cwd=folder, text=True).startswith(str(installed))


def test_the_demo_on_real_homes_bills_within_one_percent_of_the_backtest(reference, tmp_path):
    history, sites = reference / "data/homes/ausgrid-hourly.csv", reference / "data/homes/sites.csv"
    demo = command("demo", "--no-serve", "--json", "--history", history, "--sites", sites, "--tariff", "bean-khan-6")
    homes = json.loads(demo.stdout)["homes"]
    same_days = [each.on(Timeline(each.timeline.start, HOUR, 33 * 24)) for each in read_homes(history).histories]
    results = sunherd.backtest(write_history(tmp_path / "days.csv", same_days), "bean-khan-6", sites=sites)
    automatic, default, _ = results["summary"]
    assert [home["hours"] for home in homes] == [72] * 9
    assert sum(home["automatic_bill"] for home in homes) == approx(automatic["bill"], abs=0.01)
    assert sum(home["bill"] for home in homes) == approx(default["bill"], rel=0.01)
    assert default["bill"] < 0.95 * automatic["bill"]


@pytest.mark.usefixtures("from_a_wheel")
def test_the_demo_says_that_it_is_simulated_leaves_the_api_up_and_touches_no_real_database(start, tmp_path):
    demo = start("demo", "--homes", 2, "--days", 1, "--port", 0, database_url=f"sqlite:///{tmp_path}/real.db")
    key, address = printed(demo, r"Bearer (\S+)' (\S+)").groups()
    fleet = httpx.get(address, headers={"Authorization": f"Bearer {key}"}, trust_env=False).json()
    assert (fleet["sites"], fleet["planned"] + fleet["automatic"].get("on_trial", 0)) == (2, 2)
    asked, delivered = re.search(r"asked for (\d+) kW.* delivered ([\d.]+) kW", demo.log.read_text()).groups()
    assert float(delivered) == approx(float(asked), rel=0.05)
    assert "The homes are simulated" in demo.log.read_text()
    assert demo.stop() == 0
    assert [path.name for path in tmp_path.iterdir()] == ["log"]


def test_serve_runs_a_users_own_site_on_the_wall_clock(start, tmp_path):
    serve = start("serve", "--port", 0, cycle_delay_seconds=0, device_requests_per_second=100)
    key, address = printed(serve, r"once: (\S+)\nThe API is at (\S+)").groups()
    with httpx.Client(
        base_url=address, headers={"Authorization": f"Bearer {key}"}, timeout=120, trust_env=False
    ) as http:
        token = http.post("/sites", json=site_fields(tariff="bean-khan-9")).json()["token"]
        device, now = {"Authorization": f"Bearer {token}"}, int(time.time())
        readings = [
            {"at": to_iso(now - back * HOUR), "seconds": HOUR, "load_kw": 1, "pv_kw": 0, "battery_kw": 0, "soc_kwh": 0}
            for back in range(168)
        ]
        assert http.post("/device/telemetry", json=readings, headers=device).json()["stored"] == 168
        wait_for(lambda: http.get("/cycles", params={"kind": "hourly"}).json()["items"], 120, "the first cycle")
        http.post("/cycles").raise_for_status()
        wait_for(lambda: http.get("/device/schedule", headers=device).json()["automatic_reason"] is None, 120, "a plan")
    serve.stop()
    assert [path.name for path in tmp_path.glob("*.db")] == ["sunherd.db"]


def test_keys_sites_and_backups_are_managed_from_the_command_line(tmp_path, database_url, start_service):
    def run(*arguments):
        return command(*arguments, cwd=tmp_path, database_url=database_url)

    (tmp_path / "sites.csv").write_text(
        "site,timezone,tariff,capacity_kwh,max_charge_kw,max_discharge_kw\na,UTC,bean-khan-1,10,5,5\n"
    )
    key = run("keys", "create", "[b]night shift", "--role", "operator").stdout.strip()
    assert run("sites", "import", "sites.csv", "--tokens", "tokens.csv").stdout == "Added 1 sites.\n"
    assert "already a site a" in run("sites", "import", "sites.csv", "--tokens", "again.csv").stderr
    assert not (tmp_path / "again.csv").exists()
    service, token = start_service(database_url), (tmp_path / "tokens.csv").read_text().split()[1].removeprefix("a,")
    assert service.ok("GET", "/device/site", key=token)["id"] == service.ok("GET", "/sites/a", key=key)["site"]["id"]
    run("keys", "revoke", 1)
    assert service.call("GET", "/sites", key=key).status_code == 401
    run("db", "backup", "backup")
    command("db", "restore", "backup", cwd=tmp_path)
    assert "[b]night shift" in command("keys", "list", cwd=tmp_path).stdout


@pytest.mark.parametrize(
    ("arguments", "settings", "cause"),
    [
        (["worker", "forecast"], {}, "workers need PostgreSQL"),
        (["db", "upgrade"], {"database_url": "sqlite:///no/such/folder.db"}, "cannot use the database"),
        (["db", "upgrade"], {"database_url": "mysql://db/fleet"}, "must be PostgreSQL"),
    ],
)
def test_a_service_that_cannot_start_says_why_in_one_line(tmp_path, arguments, settings, cause):
    result = command(*arguments, cwd=tmp_path, **settings)
    assert result.returncode == 1 and cause in result.stderr and len(result.stderr.splitlines()) == 1


def test_the_api_and_the_workers_that_never_forecast_load_none_of_its_large_libraries():
    check = (
        "import sys, sunherd_api.app, sunherd.distributed\n"
        "print(*{'pandas', 'pvlib', 'sklearn', 'xarray'} & sys.modules.keys())"
    )
    assert subprocess.check_output([sys.executable, "-c", check], text=True) == "\n"

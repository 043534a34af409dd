"""From the cycle to the battery and back to the ledger."""

import subprocess
import sys
import time

import httpx
from pytest import approx

from sunherd_agent.simulation.inverter import SimulatedInverter
from sunherd_agent.simulation.server import serving_modbus
from sunherd_core.equipment import Battery
from sunherd_core.timeline import HOUR, MINUTE, to_iso
from tests.support.harness import BATTERY, site_fields
from tests.support.servers import Service, free_port, sunherd, wait_for


def test_a_plan_moves_the_battery_the_ledger_counts_it_and_automatic_returns_when_the_server_stops(
    wired, small_service
):
    """Between 04:00 and 05:00 it buys 5 kWh at 0.10. The server then stops, an hour before the charge should."""
    home, service = wired(soc_kwh=0, past_days=3), small_service
    service.clock.now += 3 * HOUR
    service.report(3 * HOUR, seconds=3600, load_kw=1, pv_kw=0, battery_kw=0, soc_kwh=0)
    home.run(2 * HOUR + MINUTE, cycles=True)
    ledger, site = service.get("/sites/home/ledger"), service.get("/sites/home")
    assert (ledger["total"]["saving"], ledger["extra_stored_kwh"]) == approx((-0.5, 5), rel=0.02)
    assert (site["alerts"], site["followed_share"]) == ([], 1)
    assert site["agent"]["device"] == "Sunherd Simulator 124, by SunSpec model 124"

    service.server.close()
    home.run(55 * MINUTE, step=60)
    assert home.battery_kw == -5
    home.run(5 * MINUTE, step=60)
    assert (home.battery_kw, home.driver.read().setting.mode) == (1, "automatic")
    assert home.inverter.soc_kwh == approx(10, abs=0.1)


def test_real_processes_pass_an_urgent_change_at_once_and_end_in_automatic(tmp_path):
    port, url = free_port(), f"sqlite:///{tmp_path}/fleet.db"
    key = sunherd("keys", "create", "test", "--role", "admin", database_url=url).stdout.strip()
    server = Service(["api", "--port", port], tmp_path / "server.log", database_url=url)
    inverter = SimulatedInverter("124", Battery(**BATTERY), lambda _: (1.0, 0.0), time.time, 5.0)
    api = httpx.Client(
        base_url=f"http://127.0.0.1:{port}/v1", headers={"Authorization": f"Bearer {key}"}, trust_env=False
    )
    agent = None

    def hold(seconds):
        override = {"band": {"reserve_kwh": 9}, "end": to_iso(int(time.time()) + seconds)}
        api.put("/sites/home/override", json=override).raise_for_status()
        # A routine schedule would take 35 seconds or more.
        wait_for(lambda: inverter.battery_kw == 0, 20)

    try:
        with serving_modbus(inverter) as modbus:
            wait_for(lambda: "The API is at" in server.log.read_text())
            token = api.post("/sites", json=site_fields(tariff="bean-khan-1"), timeout=60).json()["token"]
            options = "--server", f"http://127.0.0.1:{port}", "--device", f"127.0.0.1:{modbus}", "--turn-seconds", 0.5
            agent = Service(["agent", *options], tmp_path / "agent.log", token=token)
            wait_for(lambda: api.get("/sites/home").json()["agent"])
            hold(HOUR)
            assert (agent.stop(), inverter.battery_kw) == (0, 1)
            agent.start()
            hold(HOUR)
            api.delete("/sites/home/override")
            wait_for(lambda: inverter.battery_kw == 1, 20)
            hold(12)
            server.stop()
            wait_for(lambda: inverter.battery_kw == 1, 20)
            assert agent.process.poll() is None
    finally:
        server.kill(), agent and agent.kill(), api.close()


def test_the_agent_imports_no_forecaster_solver_or_database_library():
    modules = "sunherd.cli, sunherd_agent.running, sunherd_agent.probe, sunherd_agent.mqtt.driver"
    loaded = subprocess.check_output([sys.executable, "-c", f"import sys, {modules}; print(*sys.modules)"], text=True)
    heavy = {"numba", "scipy", "pandas", "sklearn", "ortools", "xarray", "pvlib", "sqlalchemy", "celery", "fastapi"}
    assert heavy & set(loaded.split()) == set()


def test_anyone_can_probe_the_simulator(tmp_path):
    simulator = Service(["agent", "simulate", "--model", "704", "--port", port := free_port()], tmp_path / "log")
    try:
        wait_for(lambda: "simulated inverter is at" in simulator.log.read_text())
        assert "Simulator 704" in sunherd("agent", "probe", f"127.0.0.1:{port}").stdout
        assert simulator.stop() == 0
    finally:
        simulator.kill()

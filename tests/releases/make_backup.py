"""Run once for each release that changes the schema: python -m tests.releases.make_backup"""

from pathlib import Path
from tempfile import TemporaryDirectory

from sunherd_core.storage.backup import back_up
from sunherd_core.storage.schema import revisions
from sunherd_core.timeline import HOUR, MINUTE, to_iso
from sunherd_studies.uploads import run_studies
from tests.support.days import write_days
from tests.support.fleets import Fleet
from tests.support.harness import MIDNIGHT, running_service

with TemporaryDirectory() as folder, running_service(f"sqlite:///{folder}/fleet.db", MIDNIGHT) as service:
    service.add_home("home", opted_in=True, tags=["north"])
    service.add_home("held", timezone="Australia/Sydney")
    service.ok("PUT", "/groups/north", {"name": "north", "tags": ["north"]})
    service.ok(
        "PUT", "/device/status", {"device": "An inverter", "clock_skew_seconds": 500}, key=service.tokens["held"]
    )
    service.run_hours(1)
    window = {"start": to_iso(MIDNIGHT + HOUR + 10 * MINUTE), "end": to_iso(MIDNIGHT + HOUR + 20 * MINUTE)}
    service.cycle()
    service.ok("POST", "/events", {"group": "north", "kind": "charge", "kw": 1, "reward_per_kwh": 1, **window})
    Fleet(service).run_until(MIDNIGHT + 3 * HOUR, step=5 * MINUTE)
    service.run_hours(2)
    override = {"band": {"reserve_kwh": 8}, "end": to_iso(MIDNIGHT + 11 * HOUR), "reason": "Storm"}
    service.ok("PUT", "/sites/held/override", override)
    options = {"tariff": "night-and-day", "timezone": "UTC", "strategy": "unregulated", "battery_kwh": 5}
    service.ok("POST", "/studies/size", content=write_days(Path(folder), days=2).read_bytes(), params=options)
    run_studies(service.runtime)
    service.http.post("/console/session", json={"key": service.keys["viewer"]}, headers={"X-CSRF-Token": "none"})
    back_up(service.runtime.engine, Path(__file__).with_name(f"schema-{revisions()[0]}.backup"))

"""A two-hour evening event at the firm capacity, with a tenth of the devices failing, beside a run without it.

Each real home is used several times: with its own day's sun, which a fleet shares, and its load from other weeks. The
hourly load gets 20% of seeded noise each minute. An argument such as `ausgrid:200` chooses the homes and a day.
"""

import sys
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.report import report
from sunherd.homes import read_homes
from sunherd_agent.simulation.home import SimulatedHome
from sunherd_core.calendar import weekday
from sunherd_core.equipment import PAPER_BATTERY
from sunherd_core.storage.backup import back_up
from sunherd_core.timeline import DAY, FINEST_STEP, HOUR, MINUTE, Timeline, to_iso
from sunherd_forecast.training import train_if_due
from sunherd_vpp.allocation import deliverable_kwh
from sunherd_vpp.flow import Supply
from tests.support.fleets import Fleet
from tests.support.harness import running_service
from tests.support.reference import REFERENCE

HOMES = 100
EVENINGS = ["ausgrid:40", "ausgrid:200", "fontana:40", "fontana:150"]
FAULTS = ("dead", "deaf", "cut off")


def fleet_of(name: str, day: int) -> tuple[list, int]:
    """The homes, and 18:00 on the first weekday from `day`."""
    folder = REFERENCE / "data/homes"
    real = read_homes(folder / f"{name}-hourly.csv", folder / "sites.csv").histories
    starts = real[0].timeline.starts[day * 24 :]
    clock = real[0].calendar.local(starts)
    start = int(starts[(clock % DAY == 18 * HOUR) & (weekday(clock) < 5)][0])
    weeks = [(number // len(real) + 1) // 2 * (-1) ** (number // len(real)) for number in range(HOMES)]
    homes = [real[number % len(real)] for number in range(HOMES)]
    return [
        replace(home, load_kw=np.roll(home.load_kw, 168 * week)) for home, week in zip(homes, weeks, strict=True)
    ], start


def warm_up(url: str, histories: list, noon: int, backup: Path) -> list:
    """A month of history, and then a day under their plans."""
    with running_service(url, noon - DAY) as service:
        for number, history in enumerate(histories):
            calendar, (latitude, longitude) = history.calendar, history.location
            place = {
                "timezone": calendar.timezone,
                "holidays": calendar.holidays,
                "latitude": latitude,
                "longitude": longitude,
            }
            equipment = {
                "tariff": f"bean-khan-{number % 10 + 1}",
                "battery": PAPER_BATTERY.model_dump(),
                "opted_in": True,
            }
            service.add_home(str(number), history, 30, **place, **equipment)
        service.cycle()
        train_if_due(service.runtime)
        service.clock.now = noon - DAY
        Fleet(service).run_until(noon, step=HOUR)
        back_up(service.runtime.engine, backup)
        return list(service.homes.values())


def evening(database: Path, warm: list, histories: list, start: int, called: bool) -> tuple[Fleet, float]:
    rng, noon, end, firm_kw = np.random.default_rng(0), start - 6 * HOUR, start + 2 * HOUR, 0.0
    with running_service(f"sqlite:///{database}", noon) as service:
        for old, history in zip(warm, histories, strict=True):
            fine = history.on(Timeline(noon, MINUTE, 12 * 60))
            noisy = replace(fine, load_kw=fine.load_kw * rng.lognormal(-0.02, 0.2, fine.timeline.count))
            home = service.homes[old.site.id] = SimulatedHome(old.site, noisy, noon)
            home.soc_kwh = old.soc_kwh
        fleet = Fleet(service)
        fleet.run_until(start - 4 * HOUR + FINEST_STEP, step=FINEST_STEP)
        failures = {}
        if called:
            window = {"start": to_iso(start), "end": to_iso(end)}
            firm_kw = service.get("/groups/all/flexibility", **window)["up"]["firm_kw"]
            service.ok("POST", "/events", {"group": "all", "kind": "discharge", "kw": firm_kw, **window})
            failures = dict(zip(rng.permutation(HOMES), rng.integers(start, end, HOMES // 10), strict=False))
        fleet.run_until(start - FINEST_STEP, step=FINEST_STEP)
        for minute in range(start, end + HOUR + 1, MINUTE):
            fleet.run_until(minute)
            fleet.faults = {
                str(home): FAULTS[n % len(FAULTS)] for n, (home, at) in enumerate(failures.items()) if at <= minute
            }
        fleet.run_until(start + 4 * HOUR, step=FINEST_STEP)
        return fleet, firm_kw


def perfect_kw(calm: Fleet, start: int, recovery_kwh: float) -> float:
    """With every battery full at the start and empty at the end, and the true baseline known."""
    minutes = [calm.battery_kw[at] for at in range(start, start + 2 * HOUR, MINUTE)]
    baseline_kw, battery = np.reshape(minutes, (24, 5, -1)).mean(axis=1).T, PAPER_BATTERY
    energy_kwh = battery.capacity_kwh * battery.discharge_efficiency - baseline_kw.sum(axis=1, keepdims=True) / 12
    most_kwh, nothing = (battery.max_discharge_kw - baseline_kw) / 12, np.zeros(len(baseline_kw))
    supply = Supply(most_kwh, np.maximum(energy_kwh, 0) * np.ones(24), nothing, nothing, nothing, recovery_kwh)
    return 12 * deliverable_kwh(supply, np.full(24, most_kwh.sum() / 24)).min()


def measure(choice: str) -> None:
    name, day = choice.split(":")
    histories, start = fleet_of(name, int(day))
    end = start + 2 * HOUR
    with TemporaryDirectory() as folder:
        warm = warm_up(f"sqlite:///{folder}/warm.db", histories, start - 6 * HOUR, calm_file := Path(folder, "calm.db"))
        (event_file := Path(folder, "event.db")).write_bytes(calm_file.read_bytes())
        calm, _ = evening(calm_file, warm, histories, start, called=False)
        fleet, firm_kw = evening(event_file, warm, histories, start, called=True)
    errors = (calm.import_kw(start, end) - fleet.import_kw(start, end)) / firm_kw - 1
    peak_kw = calm.import_kw(start - HOUR, start + 4 * HOUR).max()
    serving_kw = (
        np.array([calm.battery_kw[at].sum() for at in range(end, end + HOUR, MINUTE)]).reshape(12, 5).mean(axis=1)
    )
    recovery_kwh = np.maximum(serving_kw + calm.import_kw(end, end + HOUR) - 1.1 * peak_kw, 0).sum() / 12
    report(f"{choice}, firm capacity", firm_kw, "kW")
    report("  worst five minutes' error", 100 * np.abs(errors).max(), "%", most=5)
    report(
        "  of what perfect knowledge could promise",
        100 * firm_kw / perfect_kw(calm, start, recovery_kwh),
        "%",
        least=75,
    )
    report("  the same, if that were free to cause a rebound", 100 * firm_kw / perfect_kw(calm, start, 0), "%")
    rebound = fleet.import_kw(end, end + HOUR).max() / peak_kw - 1
    report("  the next hour's peak, above that from 17:00 to 22:00 without it", 100 * rebound, "%", most=10)


if __name__ == "__main__":
    for choice in sys.argv[1:] or EVENINGS:
        measure(choice)

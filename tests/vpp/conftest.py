import pytest

from sunherd_core.timeline import HOUR, to_iso
from tests.support.fleets import Fleet
from tests.support.harness import MIDNIGHT, steady_home

FLAT = {"name": "flat", "import_rates": [{"price": 0.3}], "export_rates": [{"price": 0.1}]}
NOON = MIDNIGHT + 12 * HOUR


def event(kw, start=0.0, hours=1.0, kind="discharge", **fields):
    """`start` is in hours from noon."""
    window = {"start": to_iso(round(NOON + start * HOUR)), "end": to_iso(round(NOON + (start + hours) * HOUR))}
    return {"group": "all", "kind": kind, "kw": kw, **window, **fields}


@pytest.fixture
def plant(start_service, new_database):
    """Lossless 10 kWh, 5 kW batteries in automatic on a flat tariff, under a steady load, shortly before noon."""

    def start(charges_kwh, load_kw=0.001, pv_kw=0.0, before=10 * 60, database="sqlite", past_days=3, each=None, **site):
        service = start_service(new_database(database), now=NOON - before)
        service.ok("PUT", "/tariffs/flat", FLAT)
        for number, charge_kwh in enumerate(charges_kwh):
            fields = {"tariff": "flat", "opted_in": True} | site | (each or {}).get(number, {})
            history = steady_home(load_kw, pv_kw, MIDNIGHT - 30 * 24 * HOUR, 60)
            service.add_home(f"h{number}", history, past_days, soc_kwh=charge_kwh, **fields)
        service.cycle()
        return Fleet(service)

    return start

"""A home whose every day is the same, so that a year can be worked out by hand."""

import json

import numpy as np

from tests.support.harness import MIDNIGHT, steady_home
from tests.support.histories import write_history

HOURS = np.arange(24)
SUN_KW = 3.0 * ((HOURS >= 10) & (HOURS < 14))
LOSSLESS = {"charge_efficiency": 1, "discharge_efficiency": 1, "timezone": "UTC"}
TIME_OF_USE = {
    "name": "tang",
    "import_rates": [
        {"price": 0.45, "start": "15:00", "end": "21:00"},
        {"price": 0.1, "start": "22:00", "end": "07:00"},
        {"price": 0.2},
    ],
    "export_rates": [{"price": 0.06}],
}
FLAT = {"name": "flat", "import_rates": [{"price": 0.3}], "export_rates": [{"price": 0.06}]}


def write_days(folder, load_kw=1.0, pv_kw=SUN_KW, days=365):
    """By default it uses 24 kWh a day and generates 12, of which 8 are surplus."""
    return write_history(folder / "home.csv", [steady_home(load_kw, pv_kw, MIDNIGHT, days)])


def write_tariff(folder, tariff):
    (path := folder / f"{tariff['name']}.json").write_text(json.dumps(tariff))
    return path

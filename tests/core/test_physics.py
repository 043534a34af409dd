import numpy as np
import pytest
from pytest import approx

from sunherd_core.band import Band
from sunherd_core.equipment import PAPER_BATTERY, Battery, Grid, Limits
from sunherd_core.physics import follow_band
from tests.support.harness import BATTERY


@pytest.mark.parametrize(
    ("band", "load", "pv", "battery_kw", "curtailed_kw"),
    [
        ({}, 2, 0.5, 1.5, 0),
        ({}, 1, 4, -3, 0),
        ({"charge_to_kwh": 7}, 1, 0, -2, 0),
        ({"charge_to_kwh": 7}, 0, 4, -4, 0),
        ({"reserve_kwh": 4.5}, 2, 0, 0.5, 0),
        ({"reserve_kwh": 8}, 0, 1, -1, 0),
        ({"store_to_kwh": 6}, 0, 4, -1, 0),
        ({"discharge_to_kwh": 2}, 1, 0, 3, 0),
        ({"charge_to_kwh": 10, "max_charge_kw": 1.5}, 1, 0, -1.5, 0),
        ({"reserve_kwh": 5, "import_limit_kw": 3}, 4, 0, 1, 0),
        ({"export_limit_kw": 0}, 1, 9, -5, 3),
        ({"pv_limit_kw": 1}, 1, 4, 0, 3),
    ],
)
def test_an_hour_under_a_band_from_half_full(band, load, pv, battery_kw, curtailed_kw):
    limits = Limits.of(Battery(**BATTERY), Grid())
    hour = follow_band(limits, Band(**band).to_record(), 5.0, float(load), float(pv), np.inf, 1.0)
    assert hour == approx((battery_kw, curtailed_kw, 5 - battery_kw))


@pytest.mark.parametrize(("load", "pv", "soc_kwh"), [(0.0, 1.0, 3.92), (1.0, 0.0, 1.92)])
def test_the_papers_battery_stores_92_percent_and_draws_108(load, pv, soc_kwh):
    assert follow_band(Limits.of(PAPER_BATTERY, Grid()), Band().to_record(), 3.0, load, pv, np.inf, 1.0)[2] == approx(
        soc_kwh
    )

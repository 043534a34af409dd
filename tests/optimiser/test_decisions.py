import numpy as np
import pytest
from pytest import approx

from sunherd_core.band import is_automatic
from sunherd_core.calendar import Calendar
from sunherd_core.equipment import Battery, Grid, Limits
from sunherd_core.quantiles import LEVELS, Quantiles
from sunherd_core.tariffs.billing import Tally
from sunherd_core.tariffs.model import Tariff
from sunherd_core.tariffs.prices import prices_on
from sunherd_core.timeline import HOUR, Timeline
from sunherd_optimiser.planner import Expectation, decide
from tests.support.harness import BATTERY, MIDNIGHT


def decision(rates, load_at_noon=None, soc=0.0, planner="stochastic", tallies=None, battery=None, grid=None, **tariff):
    """The only load is at noon, uniform from 0 to 5 kWh unless given."""
    load_kw = np.zeros((24, len(LEVELS)))
    load_kw[12] = np.array(LEVELS) * 5 if load_at_noon is None else load_at_noon
    tariff = Tariff.parse({"name": "t", "import_rates": rates} | tariff)
    prices = prices_on(tariff, Calendar(), Timeline(MIDNIGHT, HOUR, 24))
    limits = Limits.of(Battery(**BATTERY | (battery or {})), Grid(**grid or {}))
    return decide(limits, soc, Expectation.of(Quantiles(load_kw, 0 * load_kw)), prices, tallies or {}, planner)


def peak_at_noon(price):
    return [
        {"price": 0.2, "start": "11:00", "end": "12:00"},
        {"price": price, "start": "12:00", "end": "13:00"},
        {"price": 0.21},
    ]


@pytest.mark.parametrize(("peak", "level"), [(0.3, 0.5), (0.6, 0.8)])
def test_it_buys_up_to_the_newsvendors_quantile(peak, level):
    """What is left over is worth 0.10, so the best level is (peak - 0.2) / (peak - 0.1)."""
    bands = decision(peak_at_noon(peak)).bands
    assert bands["charge_to_kwh"][11] == approx(5 * level, abs=0.5)


def test_the_lp_plans_for_the_60th_percentile_of_load():
    assert decision(peak_at_noon(0.6), planner="lp").bands["charge_to_kwh"][11] == approx(3)


@pytest.mark.parametrize("planner", ["stochastic", "lp"])
def test_a_flat_tariff_leaves_the_home_in_automatic(planner):
    battery = {"charge_efficiency": 0.92, "discharge_efficiency": 0.92}
    made = decision([{"price": 0.3}], soc=4, planner=planner, battery=battery, export_rates=[{"price": 0.05}])
    assert is_automatic(made.bands).all()


@pytest.mark.parametrize("planner", ["stochastic", "lp"])
def test_a_site_that_may_not_charge_from_the_grid_is_never_told_to(planner):
    assert (
        not decision(peak_at_noon(0.6), planner=planner, grid={"allow_grid_charging": False})
        .bands["charge_to_kwh"]
        .any()
    )


@pytest.mark.parametrize("planner", ["stochastic", "lp"])
def test_a_battery_below_its_backup_reserve_recharges_at_once(planner):
    assert decision([{"price": 0.3}], planner=planner, battery={"min_soc_kwh": 3}).bands["charge_to_kwh"][0] >= 3


def test_the_lp_takes_over_under_a_negative_import_price():
    made = decision([{"price": -0.1, "end": "02:00"}, {"price": 0.3}])
    assert (made.planner, made.bands["charge_to_kwh"][1]) == ("lp", approx(10))


def test_a_demand_charge_caps_import_at_the_peak_so_far():
    month = (2026 - 1970) * 12 + 2
    made = decision(
        [{"price": 0.2}], 8, tallies={"demand-0": Tally(month, 6, 0)}, demand_charges=[{"price_per_kw": 10}]
    )
    assert (made.planner, made.bands["import_limit_kw"][12]) == ("lp", approx(6))

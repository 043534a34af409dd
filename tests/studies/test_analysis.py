import math

import numpy as np
import pytest
from pytest import approx

import sunherd
from sunherd_core.history import History
from sunherd_core.timeline import HOUR, Timeline, to_iso
from sunherd_studies.analysis import operation
from sunherd_studies.analysis.balance import type_of
from tests.support.days import FLAT, LOSSLESS, SUN_KW, write_days, write_tariff
from tests.support.harness import MIDNIGHT
from tests.support.histories import write_history


def analysed(home, *tariff, **options):
    return sunherd.analyse(home, *tariff, **{"capacity_kwh": 4, "power_kw": 2} | LOSSLESS | options)["homes"][0]


def test_a_day_by_hand(tmp_path):
    """The battery takes 2 kW for two hours, and gives 1 kW for four."""
    home = analysed(write_days(tmp_path, days=5))
    balance, use = home["balance"], home["operation"]
    shares = [
        balance[name][share]
        for name in ("without_battery", "with_battery")
        for share in ("self_consumption", "self_sufficiency")
    ]
    assert shares == approx([4 / 12, 4 / 24, 8 / 12, 8 / 24])
    assert (balance["ratio"], balance["with_battery"]["ratio"], balance["type"]) == approx((0.5, 0.5, 2))
    assert [use[f"peak_{name}"] for name in operation.Peaks._fields] == [1, 2, 1, 2, 1, 1, 2]
    assert (use["utilisation"], use["charge"]["mean_kw"], use["discharge"]["share_of_time"]) == approx(
        (6 / 24, 2, 4 / 24)
    )
    assert (use["discharge"]["energy"]["shares"][5], use["charge"]["time"]["shares"][9]) == approx((1, 2 / 24))
    assert (use["full_swing_cycles"], use["throughput_cycles"]) == approx((365, 365))
    cycling_pct = 0.0008 * 1.5 * 365 * (math.exp(0.3903 * 0.5) + math.exp(0.3903 * 0.25))
    assert use["health_loss_pct"] == approx(cycling_pct + 14876 * 19.105 * math.exp(-24500 / 2437.38), abs=0.01)
    assert use["saving"] / 365 == approx(0.2 + 3 * 0.45 - 4 * 0.06)
    # The LP also buys 3 kWh at night for the morning, and spends the 4 of sun in the peak.
    assert home["resolution"]["lp"][0]["values"]["saving"] / 365 == approx(3 * 0.1 + 4 * 0.45 - 4 * 0.06)


@pytest.mark.parametrize(
    ("ratio", "kind", "factor"), [(0.2004, 1, 4.99), (0.538, 2, 1.86), (0.724, 3, 1.38), (1.256, 4, 0.80)]
)
def test_heos_four_households_have_their_types_and_the_factors_of_table_vi(tmp_path, ratio, kind, factor):
    balance = analysed(write_days(tmp_path, pv_kw=SUN_KW * 2 * ratio, days=2))["balance"]
    assert (balance["type"], balance["ratio_one"]["pv_factor"]) == (kind, approx(factor, abs=0.005))


def test_a_type_begins_at_its_edge():
    assert [type_of(ratio) for ratio in (0, 0.399, 0.4, 0.7, 0.999, 1)] == [1, 1, 2, 3, 3, 4]


def test_the_best_split_buys_just_the_battery_that_its_panels_fill(tmp_path):
    """With x kW, 4x - 4 kWh are surplus. At 1 for a kWh and 4 for a kW, 28 buys x = 4 and 12 kWh."""
    costs = {"budget": 28, "battery_cost": 1, "inverter_cost": 0, "pv_cost": 4}
    best = analysed(write_days(tmp_path, days=30), installed_kw=3, **costs)["balance"]["best_split"]
    assert (best["pv_kw"], best["battery_kwh"], best["self_consumption"], best["cost"]) == approx(
        (4, 12, 1, 28), abs=0.06
    )


def test_only_swings_of_94_percent_count_as_full_cycles():
    charge = np.array([0, 50, 50, 100, 5, 98, 98, 40, 41, 0])
    assert operation.swings_pct(charge).tolist() == [100, -95, 93, -58, 1, -41]
    assert (operation.full_swing_cycles(operation.swings_pct(charge)), operation.throughput_cycles(charge)) == (1, 1.94)


def test_coarse_data_hides_a_load_that_flickers(tmp_path):
    """Each minute the home swings between 1 kW of surplus and 1 kW of need. At two minutes it seems to need nothing."""
    minutes = Timeline(MIDNIGHT, 60, 24 * 60)
    home = History("home", minutes, np.resize([0.0, 2.0], minutes.count), np.ones(minutes.count))
    tariff = write_tariff(tmp_path, FLAT | {"supply_charges": [{"price_per_day": 1}]})
    resolution = analysed(write_history(tmp_path / "home.csv", [home]), tariff)["resolution"]
    for finest, *coarser in resolution.values():
        assert (finest["values"]["saving"], finest["values"]["cost"]) == approx((365 * 12 * 0.24, 365), rel=1e-3)
        assert [row["step_minutes"] for row in coarser] == [2, 5, 15, 30, 60, 120]
        errors = coarser[0]["errors"]
        assert (errors["saving"], errors["cost"], errors["peak_load_kw"]) == approx((-1, 0, -0.5), abs=1e-3)


def test_a_constant_efficiency_is_compared_with_the_one_that_a_log_shows(tmp_path):
    battery_kw = np.resize([-1.0] * 4 + [0.8 * 0.8] * 4, 400)
    soc_kwh = np.append(0, np.cumsum(np.where(battery_kw < 0, 0.8, -0.8))).round(6) + 0.0
    lines = (f"{to_iso(MIDNIGHT + n * HOUR)},{kw},{soc_kwh[n]}\n" for n, kw in enumerate(battery_kw))
    (log := tmp_path / "log.csv").write_text("start,battery_kw,soc_kwh\n" + "".join(lines))
    home = analysed(write_days(tmp_path, days=3), write_tariff(tmp_path, FLAT), battery_log=log)
    dual, single, constant = home["efficiency"]["rule-based"]
    assert (dual["charge_efficiency"], single["discharge_efficiency"]) == approx((0.8, 0.8), abs=1e-3)
    assert constant["errors"]["saving"] == approx((4 * 0.3 - 4 * 0.06) / (3.2 * 0.3 - 5 * 0.06) - 1, abs=0.01)

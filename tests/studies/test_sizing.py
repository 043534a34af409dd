import json
import re

import numpy as np
import pytest
from pytest import approx

import sunherd
from sunherd_core.calendar import Calendar
from sunherd_core.tariffs.builtin import BUILT_IN
from sunherd_core.tariffs.prices import prices_on
from sunherd_core.timeline import HOUR, Timeline, to_iso
from sunherd_studies.options import Sizing, Terms
from sunherd_studies.panels import output_per_kw
from sunherd_studies.rules import off_peak_of
from sunherd_studies.sizing.economics import Appraiser, annuity
from tests.support.days import FLAT, HOURS, LOSSLESS, SUN_KW, TIME_OF_USE, write_days, write_tariff
from tests.support.harness import MIDNIGHT
from tests.support.servers import sunherd as command

PLAIN = {"upkeep": 0, "discount_pct": 0, "inflation_pct": 0, "fade_pct": 0}


def sized(folder, tariffs=(TIME_OF_USE,), home=None, **options):
    options = {"battery_kwh": 10, "strategy": "unregulated", "kw_per_kwh": 1} | LOSSLESS | options
    [studied] = sunherd.size(home or write_days(folder), [write_tariff(folder, each) for each in tariffs], **options)[
        "homes"
    ]
    return studied


def test_each_way_of_charging_saves_what_a_day_by_hand_does(tmp_path):
    """With no battery: 9 off-peak hours at 0.10, 5 shoulder at 0.20 and 6 peak at 0.45, less 8 kWh at 0.06."""
    home = sized(tmp_path, strategy="unregulated,static-50,static-100,dynamic")
    daily = {each["strategy"]: each["bill"] / 365 for each in home["designs"] if each["battery_kwh"]}
    assert home["tariffs"][0]["bill"] / 365 == approx(0.9 + 1.0 + 2.7 - 0.48)
    assert daily == approx(
        {
            "unregulated": 0.9 + 0.6,  # The 8 kWh of surplus serve 14:00 to 22:00.
            "static-50": 0.9 + 0.3,  # 2 kWh are left at 22:00, and 3 are bought to serve the morning.
            "static-100": 0.9 + 0.8 - 5 * 0.06,  # 8 are bought, and only 3 of the surplus find room.
            "dynamic": 0.9 + 0.3,  # From 07:00 to 22:00 the gap is 15 - 12.
        },
        abs=0.001,
    )


def test_off_peak_is_the_cheapest_price_before_a_dearer_one_and_the_night_on_a_flat_tariff():
    week = Timeline(MIDNIGHT, HOUR, 14 * 24)
    prices = prices_on(BUILT_IN["bean-khan-7"], Calendar(), week).import_price
    by_day = off_peak_of(prices, week.starts, 1).reshape(14, 24)
    assert np.flatnonzero(by_day[1]).tolist() == [0, 1, 2, 3, 4, 5, 6, 22, 23]
    assert not by_day[5].any() and np.flatnonzero(by_day[6]).tolist() == [19, 20, 21, 22, 23]
    assert off_peak_of(np.ones(24), 3600 * HOURS, 1).tolist() == by_day[1].tolist()


def test_payback_npv_and_the_loan_match_a_hand_calculation():
    plain = Appraiser(Terms(**PLAIN, loan_pct=0)).appraise(5, 0, 1000, 0)
    assert plain == approx((1000, 8500, 6500, 8.5, 8.5, 850, 150))
    terms = Terms(
        battery_cost=100,
        inverter_cost=0,
        installation_cost=50,
        upkeep=10,
        discount_pct=10,
        inflation_pct=25,
        fade_pct=20,
        years=2,
    )
    worth = Appraiser(terms).appraise(1, 0, 120, 0)  # Inflation and fade cancel, and 110 a year is left.
    assert (worth.npv, worth.payback_years) == approx((100 + 100 / 1.1 - 150, 1.55))
    assert Appraiser(Terms()).appraise(5, 0, 160, 0).payback_years is None
    assert annuity(10_000, 5, 10) == approx(1295.05, abs=0.005)  # As in any table of annuities.


def test_the_balance_of_burgios_table_4():
    """Their instalments, as loans at no interest for one year."""
    terms = Terms(
        battery_cost=3214.79,
        inverter_cost=0,
        installation_cost=0,
        pv_cost=15077.46,
        upkeep=0,
        pv_upkeep=0,
        loan_pct=0,
        loan_years=1,
    )
    assert Appraiser(terms).appraise(1, 1, 0, 11769.39 - 3562.33).balance == approx(-10085.18, abs=0.011)


def test_the_smallest_system_meets_both_targets_exactly(tmp_path):
    """Twice the panels make 24 kWh, of which 4 are used at once; 70% is 16.8, so 12.8 are stored."""
    smallest = sized(tmp_path, installed_kw=3)["smallest_system"]
    assert (smallest["pv_kw"], smallest["battery_kwh"], smallest["self_consumption"]) == approx(
        (6, 12.8, 0.7), abs=0.011
    )
    assert sized(tmp_path, self_generation_pct=300)["smallest_system"] is None


def test_tariffs_are_ranked_with_the_best_purchase_on_each(tmp_path):
    dear, cheap = (
        sized(
            tmp_path,
            (FLAT | {"import_rates": [{"price": 0.2}]}, TIME_OF_USE),
            battery_cost=cost,
            inverter_cost=0,
            **PLAIN,
        )
        for cost in (5000, 0)
    )
    assert [(each["tariff"], each["highest_npv"]["battery_kwh"]) for each in dear["tariffs"]] == [
        ("flat", 0),
        ("tang", 0),
    ]
    assert [(each["tariff"], each["highest_npv"]["battery_kwh"]) for each in cheap["tariffs"]] == [
        ("tang", 10),
        ("flat", 10),
    ]
    assert cheap["tariffs"][0]["lifetime_cost"] == approx(15 * 365 * 1.5 + 500, rel=1e-3)


@pytest.mark.parametrize(("busy_hour", "kind"), [(5, "I"), (6, "II"), (17, "II"), (18, "I")])
def test_the_type_turns_on_when_most_is_used(tmp_path, busy_hour, kind):
    assert sized(tmp_path, home=write_days(tmp_path, 1.0 + (busy_hour == HOURS), days=2))["type"] == kind


def test_a_home_without_panels_takes_them_from_the_weather_of_any_year(tmp_path):
    per_kw = 0.8 * (1 - 0.004982 * (20 + 0.05 * 800 - 25)) * 0.86
    assert output_per_kw(np.array([1000.0]), np.array([-10.0]), "ground", 0) == approx(1)
    start, weather = MIDNIGHT - 365 * 24 * HOUR, tmp_path / "weather.csv"
    lines = (f"{to_iso(start + hour * HOUR)},{800 * (hour % 24 == 12)},20\n" for hour in range(240))
    weather.write_text("start,ghi_w_m2,temperature_c\n" + "".join(lines))
    home = write_days(tmp_path, pv_kw=0.0, days=10)
    designs = sized(tmp_path, [FLAT], home, weather=weather, pv_kw=[1], battery_kwh=0)["designs"]
    assert [(each["saving"], each["capital"]) for each in designs] == [(0, 0), (approx(365 * 0.3 * per_kw), 1200)]
    with pytest.raises(sunherd.InputError, match="give --weather"):
        sized(tmp_path, home=home, pv_kw=5)


def test_a_grid_meter_is_enough_for_the_battery_and_says_what_it_cannot_tell(tmp_path):
    gross = sized(tmp_path)
    meter = write_days(tmp_path, np.maximum(1 - SUN_KW, 0), np.maximum(SUN_KW - 1, 0))
    meter.write_text(meter.read_text().replace("load_kwh,pv_kwh", "import_kwh,export_kwh"))
    net = sized(tmp_path, home=meter)
    assert net["designs"][1]["saving"] == approx(gross["designs"][1]["saving"])
    assert (net["type"], net["designs"][1]["self_consumption"], net["smallest_system"]) == (None, None, None)
    with pytest.raises(sunherd.InputError, match="needs gross PV"):
        sized(tmp_path, home=meter, pv_kw=9)


def test_sunherds_scheduling_finds_the_best_of_a_day_that_repeats(tmp_path):
    """Without panels, 10 kWh bought at night serve the six hours of peak and four of the nine of shoulder."""
    designs = sized(tmp_path, home=write_days(tmp_path, pv_kw=0.0, days=40), strategy="sunherd")["designs"]
    assert designs[1]["bill"] / 365 == approx(0.9 + 1.0 + 5 * 0.2, abs=0.06)


def test_sizes_are_lists_or_ranges_within_a_limit():
    assert Sizing.parse({"battery_kwh": ["1:2:0.5", "13.5, 5"]}).battery_kwh == (1, 1.5, 2, 13.5, 5)
    for wrong in ("0:1e9", "nan", "-1", "1:2:0", "big"):
        with pytest.raises(sunherd.InputError, match="battery_kwh"):
            Sizing.parse({"battery_kwh": wrong})


@pytest.mark.parametrize("study", ["size", "analyse"])
def test_a_command_prints_json_or_tables_and_writes_a_report_that_stands_alone(tmp_path, run_here, study):
    home = write_days(tmp_path, days=3)
    home.write_text(home.read_text().replace("home,", "<script>x</script>,"))
    given = study, home, "--tariff", "bean-khan-6", "--timezone", "UTC"
    assert json.loads(run_here(*given, "--json").stdout)["homes"][0]["load_kwh"] == approx(8760)
    printed = command(*given, "--report", tmp_path / "report.html")
    assert "uses 8,760 kWh a year" in printed.stdout and "3 days of data" in printed.stderr
    page = (tmp_path / "report.html").read_text()
    assert page.count("<svg") >= 3 and "&lt;script&gt;" in page and not re.search("<script|https?:", page)

"""Faults reported against other schedulers. Unless stated: 10 kWh, 5 kW, lossless, one-hour steps."""

import numpy as np
import pytest
from pytest import approx

import sunherd
from sunherd_core.band import automatic_bands
from sunherd_core.calendar import Calendar
from sunherd_core.equipment import Battery, Grid, Limits
from sunherd_core.tariffs.model import Tariff
from sunherd_core.tariffs.prices import prices_on
from sunherd_core.timeline import HOUR, Timeline, resample
from sunherd_optimiser.planner import keep_unless_beaten
from sunherd_optimiser.problem import Problem
from tests.support.harness import BATTERY, at


def plan(load, pv, buy, sell, soc=0, leftover=0, battery=None, **more):
    steps = max(np.size(each) for each in (load, pv, buy, sell))
    lists = (np.resize(each, steps).tolist() for each in (load, pv, buy, sell))
    request = dict(zip(("load_kw", "pv_kw", "import_price", "export_price"), lists, strict=True))
    request |= {"start": "2026-01-05T00:00:00Z", "step_minutes": 60, "leftover_value": leftover}
    reply = sunherd.plan(request | {"battery": BATTERY | {"soc_kwh": soc} | (battery or {})} | more)
    return reply | {name: [step[name] for step in reply["steps"]] for name in reply["steps"][0]}


@pytest.mark.parametrize(
    ("start", "end", "quarters", "edge"),
    [
        ("2026-03-28T00:00+01:00", "2026-03-29T00:00+01:00", 96, "2026-03-28T06:00Z"),
        ("2026-03-29T00:00+01:00", "2026-03-30T00:00+02:00", 92, "2026-03-29T05:00Z"),
        ("2026-10-25T00:00+02:00", "2026-10-26T00:00+01:00", 100, "2026-10-25T06:00Z"),
    ],
)
def test_01_a_clock_change_inside_the_horizon_moves_the_tariff_edge(start, end, quarters, edge):
    day = Timeline.covering(at(start), at(end), 900)
    tariff = Tariff.parse({"name": "t", "import_rates": [{"price": 0.2, "end": "07:00"}, {"price": 0.4}]})
    prices = prices_on(tariff, Calendar("Europe/Berlin"), day).import_price
    reply = plan(1, 0, prices, 0, step_minutes=15, start=start)
    assert day.count == quarters
    assert day.starts[np.argmax(prices > 0.3)] == at(edge)
    assert sum(reply["grid_kw"]) / 4 == approx(quarters / 4)


@pytest.mark.parametrize("minutes", [5, 15, 30, 60])
def test_02_an_hourly_mean_keeps_its_hour_and_its_energy_at_any_step(minutes, small_service):
    small_service.add_site()
    small_service.report(-15 * HOUR, seconds=3600, load_kw=0, pv_kw=1.2)
    stored = small_service.get("/sites/home/telemetry")["items"]
    assert (stored[0]["start"], stored[-1]["start"]) == ("2026-03-01T08:00:00Z", "2026-03-01T08:55:00Z")
    target = Timeline.covering(at("2026-03-01T08:00Z"), at("2026-03-01T09:00Z"), minutes * 60)
    pv_kw = resample(np.array([each["pv_kw"] for each in stored]), Timeline(target.start, 300, 12), target)
    assert pv_kw.sum() * target.step_hours == approx(1.2)


def test_03_a_full_battery_does_not_burn_energy_at_negative_prices():
    reply = plan(0, 0, -0.2, -0.3, soc=10, battery={"charge_efficiency": 0.9, "discharge_efficiency": 0.9})
    assert (reply["battery_kw"], reply["cost"]) == ([0], 0)


def test_04_export_above_import_is_no_money_machine():
    reply = plan(1, 0, 0.10, 0.15, battery={"capacity_kwh": 0}, grid={"import_limit_kw": 10, "export_limit_kw": 10})
    assert (reply["grid_kw"], reply["cost"]) == ([1], 0.10)


def test_05_a_start_below_the_reserve_is_planned_from_where_it_is():
    reply = plan([0, 0, 0], 0, 0.2, 0.05, soc=0.5, battery={"min_soc_kwh": 3, "max_charge_kw": 2})
    assert reply["soc_kwh"] == approx([2.5, 3, 3])
    assert reply["breaches"] == [{"kind": "min_soc", "step": 0, "amount": 2.5}]


def test_06_an_unreachable_target_is_approached_and_reported():
    reply = plan([0, 0], 0, 0.2, 0.05, soc=2, battery={"target_soc_kwh": 9, "max_charge_kw": 2})
    assert reply["soc_kwh"][-1] == approx(6)
    assert reply["breaches"] == [{"kind": "target_soc", "step": 1, "amount": 3}]


@pytest.mark.parametrize(("leftover", "kept"), [(0, 0), (0.2, 4), (None, 4)])
def test_07_leftover_energy_is_not_dumped_at_the_horizon(leftover, kept):
    assert plan(1, 0, 0.30, 0.05, soc=5, leftover=leftover)["soc_kwh"] == approx([kept])


@pytest.mark.parametrize(("leftover", "stored"), [(0.080, 0), (0.085, 3), (None, 3)])
def test_08_sun_is_stored_once_leftovers_beat_export_over_efficiency(leftover, stored):
    assert plan(0, 3, 0.3, 0.08, leftover=leftover, battery={"charge_efficiency": 0.95})["battery_kw"] == approx(
        [-stored]
    )


def test_09_a_hybrid_inverter_limits_its_own_output_and_not_the_site():
    hybrid = {"inverter_limit_kw": 5}
    evening, noon = plan(12, 4, 0.5, 0.1, soc=10, battery=hybrid), plan(0, 7, 0.5, 0.1, leftover=0.05, battery=hybrid)
    assert (evening["battery_kw"], evening["grid_kw"]) == ([1], [7])
    assert (noon["battery_kw"], noon["grid_kw"], noon["curtailed_kw"]) == ([-2], [-5], [0])


def test_10_an_export_cap_is_filled_with_sun_and_met_by_curtailing():
    capped = plan(1, 4, 0.6, 0.5, soc=5, leftover=0.1, grid={"export_limit_kw": 3})
    closed = plan(1, 4, 0.6, 0.5, soc=10, leftover=0.1, grid={"export_limit_kw": 0})
    assert (capped["grid_kw"], capped["battery_kw"]) == ([-3], [0])
    assert (closed["curtailed_kw"], closed["breaches"]) == ([3], [])


def test_11_a_negative_export_price_is_met_by_curtailing():
    reply = plan(1, 5, 0.3, -0.05, soc=10, leftover=0.1)
    assert (reply["curtailed_kw"], reply["cost"]) == ([4], 0)


def test_12_a_battery_that_may_not_export_does_not_free_the_sun_for_sale():
    reply = plan(0.8, 0.3, 0.6, 0.5, soc=10, grid={"allow_battery_export": False})
    assert (reply["battery_kw"], reply["grid_kw"]) == ([0.5], [0])


@pytest.mark.parametrize(("later", "delivered"), [(0.25, 0), (0.271, 0), (0.273, 2), (0.30, 2)])
def test_13_wear_stops_cycling_for_a_trivial_gain(later, delivered):
    battery = {"charge_efficiency": 0.95, "discharge_efficiency": 0.95, "wear_cost": 0.05}
    assert plan([0, 2], 0, [0.2, later], 0, battery=battery)["battery_kw"][1] == approx(delivered)


def test_14_demand_is_shaved_only_to_the_peak_already_set():
    reply = plan(8, 0, 0.2, 0, soc=10, leftover=0.25, demand_charge={"price_per_kw": 10, "peak_so_far_kw": 6})
    assert (reply["battery_kw"], reply["cost"]) == ([2], approx(1.2))


@pytest.mark.parametrize(("gain", "switches"), [(0.004, False), (0.30, True)])
def test_15_the_standing_plan_yields_only_to_a_clear_gain(gain, switches):
    load_kw, buy = np.array([[0.0], [0], [1]]), np.array([0.1 + gain, 0.1, 0.5])
    problem = Problem(
        Limits.of(Battery(**BATTERY), Grid()), 1.0, 0.0, load_kw, 0 * load_kw, buy, 0 * buy, buy + np.inf, 0.0
    )
    standing, fresh = automatic_bands(3), automatic_bands(3)
    standing["charge_to_kwh"][0] = fresh["charge_to_kwh"][1] = 1
    chosen = keep_unless_beaten(problem, standing, fresh, margin=0.02)
    assert chosen["charge_to_kwh"].tolist() == ([0, 1, 0] if switches else [1, 0, 0])

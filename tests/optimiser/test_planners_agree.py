"""Two independent methods and one simulator, held against each other on random days."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from sunherd_core.band import automatic_bands
from sunherd_core.equipment import Battery, Grid, Limits
from sunherd_core.physics import simulate
from sunherd_optimiser import stochastic
from sunherd_optimiser.lp import solve_lp
from sunherd_optimiser.lp_bands import bands_for
from sunherd_optimiser.problem import Problem, bill_of

seeds = st.integers(0, 2**32)


def random_day(seed, awkward=False):
    rng = np.random.default_rng(seed)

    def sometimes(low, high):
        return rng.uniform(low, high) if rng.random() < 0.35 else None

    steps = 24 if awkward else int(rng.choice([24, 48, 96, 288], p=[0.5, 0.3, 0.15, 0.05]))
    capacity = rng.uniform(2, 20)
    battery = Battery(
        capacity_kwh=capacity,
        max_charge_kw=rng.uniform(1, 8),
        max_discharge_kw=rng.uniform(1, 8),
        charge_efficiency=rng.uniform(0.8, 1),
        discharge_efficiency=rng.uniform(0.8, 1),
        min_soc_kwh=sometimes(0, capacity / 2) or 0,
        wear_cost=sometimes(0, 0.08) or 0,
        inverter_limit_kw=sometimes(2, 6),
    )
    grid = Grid(
        export_limit_kw=sometimes(0, 4), allow_grid_charging=rng.random() < 0.8, allow_battery_export=rng.random() < 0.7
    )
    sun = (
        np.maximum(np.sin(np.linspace(-np.pi / 2, 1.5 * np.pi, steps)), 0)
        * rng.uniform(0, 9)
        * rng.uniform(0.4, 1, steps)
    )
    buy = np.repeat(rng.uniform(-0.3 if awkward else 0.02, 0.6, 8), steps // 8)
    sell = buy - np.repeat(rng.uniform(-0.1 if awkward else 0, 0.4, 8), steps // 8)
    limit = np.where(rng.random(steps) < 0.1, rng.uniform(0, 3), np.inf)
    soc, load = rng.uniform(battery.min_soc_kwh, capacity), rng.gamma(1.5, 0.8, steps)
    return Problem(
        Limits.of(battery, grid), 24 / steps, soc, load[:, None], sun[:, None], buy, sell, limit, rng.uniform(0, 0.3)
    )


def follow(day, bands):
    return simulate(day.limits, bands, day.soc_kwh, day.load_kw[:, 0], day.pv_kw[:, 0], day.export_limit_kw, day.hours)


def cost(day, flows):
    wear = day.limits.wear_cost * np.maximum(flows.battery_kw, 0).sum() * day.hours
    return bill_of(day, flows.grid_kw) + wear - day.leftover_value * flows.soc_kwh[-1]


@settings(max_examples=300)
@given(seeds)
def test_with_one_scenario_the_stochastic_planner_is_within_a_cent_a_day_of_the_lp(seed):
    day = random_day(seed)
    assert stochastic.is_valid_for(day)
    assert cost(day, follow(day, stochastic.plan_bands(day))) == approx(cost(day, solve_lp(day).flows), abs=0.01)


@given(seeds, st.booleans())
def test_the_lps_bands_reproduce_its_cost_when_the_forecast_comes_true(seed, awkward):
    day = random_day(seed, awkward)
    flows = solve_lp(day).flows
    assert cost(day, follow(day, bands_for(day, flows))) == approx(cost(day, flows), abs=0.01)


@given(seeds, st.booleans())
def test_a_plan_obeys_physics_and_never_loses_to_automatic(seed, awkward):
    day = random_day(seed, awkward)
    limits, flows, slack = day.limits, solve_lp(day).flows, 1e-5
    drawn = np.where(flows.battery_kw > 0, 1 / limits.discharge_efficiency, limits.charge_efficiency) * flows.battery_kw
    solar_kw = day.pv_kw[:, 0] - flows.curtailed_kw
    assert flows.soc_kwh == approx(day.soc_kwh - np.cumsum(drawn) * day.hours, abs=1e-3)
    assert flows.grid_kw == approx(day.load_kw[:, 0] - solar_kw - flows.battery_kw, abs=slack)
    assert limits.min_soc_kwh - slack <= flows.soc_kwh.min() <= flows.soc_kwh.max() <= limits.capacity_kwh + slack
    assert (-flows.grid_kw <= np.minimum(day.export_limit_kw, limits.export_limit_kw) + slack).all()
    assert (solar_kw + flows.battery_kw <= limits.inverter_limit_kw + slack).all()
    assert (
        limits.allow_grid_charging
        or not (
            (flows.battery_kw < -slack)
            & (flows.grid_kw > np.maximum(day.load_kw[:, 0] - limits.inverter_limit_kw, 0) + slack)
        ).any()
    )
    assert limits.allow_battery_export or not ((flows.battery_kw > slack) & (flows.grid_kw < -slack)).any()
    assert cost(day, flows) <= cost(day, follow(day, automatic_bands(day.steps))) + 1e-3


@given(seeds)
def test_no_band_can_drive_the_battery_past_its_limits(seed):
    day, rng = random_day(seed), np.random.default_rng(seed)
    bands, limits = automatic_bands(day.steps), day.limits
    for name in bands.dtype.names:
        bands[name] = np.where(rng.random(day.steps) < 0.4, rng.uniform(0, 25, day.steps), bands[name])
    flows = follow(day, bands)
    assert limits.min_soc_kwh - 1e-9 <= flows.soc_kwh.min() <= flows.soc_kwh.max() <= limits.capacity_kwh + 1e-9
    assert -limits.max_charge_kw <= flows.battery_kw.min() <= flows.battery_kw.max() <= limits.max_discharge_kw
    assert (-flows.grid_kw <= np.minimum(day.export_limit_kw, limits.export_limit_kw) + 1e-9).all()


@given(seeds)
def test_with_no_time_to_search_an_awkward_day_still_gets_a_possible_plan(seed):
    day = random_day(seed, awkward=True)
    hurried, exact = solve_lp(day, search_seconds=0).flows, solve_lp(day).flows
    assert hurried.grid_kw == approx(
        day.load_kw[:, 0] - day.pv_kw[:, 0] + hurried.curtailed_kw - hurried.battery_kw, abs=1e-5
    )
    assert cost(day, hurried) >= cost(day, exact) - 0.01 or not day.limits.allow_battery_export
    assert cost(day, hurried) <= cost(day, follow(day, automatic_bands(day.steps))) + 0.01

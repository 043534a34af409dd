import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from sunherd_core.calendar import Calendar
from sunherd_core.timeline import DAY, HOUR
from sunherd_vpp import allocation
from sunherd_vpp.allocation import allocate, deliverable_kwh
from sunherd_vpp.day_matching import _like_days
from sunherd_vpp.flow import Supply
from sunherd_vpp.steering import with_few_changes
from tests.support.exact_allocation import least_cost
from tests.support.harness import at


@settings(max_examples=60)
@given(st.integers(0, 10**6), st.integers(1, 12), st.integers(1, 8), st.floats(0.05, 1.5))
def test_the_flow_keeps_every_limit_costs_what_an_lp_does_and_falls_short_only_if_that_must(seed, homes, slots, share):
    rng = np.random.default_rng(seed)
    energy_kwh = np.cumsum(rng.uniform(0, 3, (homes, slots)) * (rng.random((homes, slots)) < 0.2), axis=1)
    energy_kwh += rng.uniform(0, 4, (homes, 1))
    cost, most_kwh = rng.uniform(-0.1, 0.4, homes), rng.uniform(0, 1, (homes, slots))
    prepared_kwh, recovery_kwh = energy_kwh[:, 0] * rng.random(homes), 0.1 * energy_kwh[:, -1].sum()
    supply = Supply(most_kwh, energy_kwh, prepared_kwh, cost, cost + rng.uniform(0.01, 0.2, homes), recovery_kwh)
    wanted_kwh = share * most_kwh.sum(axis=0).mean() * rng.uniform(0.5, 1, slots)
    given_kwh, prepared_kwh, cost = allocate(supply, wanted_kwh)

    met_kwh, usable_kwh = given_kwh.sum(axis=0), energy_kwh - (supply.prepared_kwh - prepared_kwh)[:, None]
    assert (given_kwh <= most_kwh + 1e-9).all() and (given_kwh.cumsum(axis=1) <= usable_kwh + 2e-3).all()
    assert (met_kwh <= wanted_kwh * 1.003).all()
    assert cost == approx(least_cost(supply, met_kwh * 0.999), abs=0.01, rel=0.01)
    worst = (met_kwh / wanted_kwh).min()
    assert worst > 0.98 or least_cost(supply, wanted_kwh * (worst + 0.02)) is None


@pytest.mark.parametrize("order", [[0, 1, 2], [2, 1, 0]])
@pytest.mark.parametrize("sun_kwh", [1, 2])
def test_a_cheap_home_that_waits_for_the_sun_gives_only_once_it_has_come(order, sun_kwh):
    energy_kwh, cost = np.array([[0.0, sun_kwh], [1, 1], [2, 2]])[order], np.array([0.1, 0.2, 0.3])[order]
    given_kwh, _, total = allocate(Supply(np.ones((3, 2)), energy_kwh, np.zeros(3), cost, cost + 1), np.ones(2))
    assert given_kwh[order] == approx(np.array([[0, 1], [1, 0], [0, 0]]), abs=1e-5) and total == approx(0.1 + 0.2)


@pytest.mark.parametrize("share", [0.3, 0.9, 1.2])
def test_a_large_group_solved_in_parts_gives_as_much_at_nearly_the_same_cost(monkeypatch, share):
    rng, homes = np.random.default_rng(0), 500
    energy_kwh, cost = np.cumsum(rng.uniform(0, [4, 1, 1, 1], (homes, 4)), axis=1), rng.uniform(0.1, 0.4, homes)
    supply = Supply(rng.uniform(0.5, 1.5, (homes, 4)), energy_kwh, energy_kwh[:, 0] / 4, cost, cost + 0.1, 100.0)
    wanted_kwh = share * deliverable_kwh(supply, np.full(4, 1000.0)).min() * np.ones(4)
    in_parts = allocate(supply, wanted_kwh)
    monkeypatch.setattr(allocation, "PART_HOMES", homes)
    whole = allocate(supply, wanted_kwh)
    assert in_parts.given_kwh.sum(axis=0) == approx(whole.given_kwh.sum(axis=0), rel=2e-3)
    assert (
        in_parts.cost == approx(whole.cost, rel=0.01) and (in_parts.given_kwh.cumsum(axis=1) <= energy_kwh + 2e-3).all()
    )


def test_a_small_correction_changes_few_homes_each_by_enough_for_its_agent_to_write():
    standing_kw = np.full(100, 2.0)
    power_kw = with_few_changes(standing_kw + 0.01, standing_kw, 0 * standing_kw, standing_kw + 3, standing_kw > 0)
    assert sorted(power_kw - standing_kw) == approx([0] * 90 + [0.1] * 10)


def test_like_days_skip_weekends_and_holidays_and_keep_the_clock_time():
    """Tuesday 6 October 2026 in Sydney follows Labour Day, and the clocks went forward on the Sunday."""
    shifts = _like_days(Calendar("Australia/Sydney", "AU-NSW"), at("2026-10-06T18:00+11:00"), 7)
    assert shifts == [days * DAY - HOUR for days in (4, 5, 6, 7)]

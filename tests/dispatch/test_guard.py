import numpy as np
import pytest

from sunherd_core.storage.series import Quality
from sunherd_dispatch.commands import Order, by_priority
from sunherd_dispatch.guard import Evidence, aged, first_evidence, quality_scores, review


def holds(evidence, savings):
    """With a batteryful of 1. A stopped home's real battery saves nothing."""
    seen = []
    for saving in savings:
        evidence = review(evidence, 0 if evidence.stopped else saving, saving, 1)
        seen.append(evidence.hold)
    return seen


@pytest.mark.parametrize(("fortnights", "hold"), [([0.5, 0.6], "on_trial"), ([0.5, 0.7], None), ([9, 0.5], "on_trial")])
def test_a_new_home_starts_at_once_only_if_hindsight_shows_a_lasting_gain(fortnights, hold):
    assert first_evidence(np.array(fortnights), np.zeros(48), 1).hold == hold


@pytest.mark.parametrize(("hours", "saving", "hold"), [(12, 2, None), (11, 2, "on_trial"), (11, 2.2, None)])
def test_a_home_that_joins_in_winter_must_show_more(hours, saving, hold):
    assert first_evidence(np.full(2, saving), np.tile(np.arange(24) < hours, 28) * 1.0, 1).hold == hold


def test_a_home_with_no_savings_is_stopped_after_slowly_losing_a_batteryful_and_a_half():
    assert holds(Evidence(), [-0.06] * 26) == [None] * 25 + ["losing_money"]


def test_savings_in_hand_absorb_a_bad_day_but_not_a_bad_week():
    assert holds(Evidence(long_run=20), [-0.6, 0.5, -0.6, -0.6]) == [None, None, None, "losing_money"]


def test_a_small_steady_gain_on_trial_is_not_proof_but_a_large_one_is():
    assert set(holds(Evidence(hold="on_trial"), [0.05] * 300)) == {"on_trial"}
    assert holds(Evidence(hold="on_trial"), [0.6] * 3) == ["on_trial", "on_trial", None]


@pytest.mark.parametrize(
    ("day", "saved", "hold"), [(299, 0.5, None), (300, 0.5, "on_trial"), (300, 1.3, None), (300, -0.2, None)]
)
def test_late_in_its_year_a_home_that_is_barely_ahead_keeps_what_it_has(day, saved, hold):
    assert holds(Evidence(day_of_year=day, this_year=saved), [0]) == [hold]


def test_a_home_whose_trial_caught_only_the_end_of_a_good_season_stops_while_it_is_still_ahead():
    """The proof of 1.67 and a gain of 0.4 fade by a fourteenth a day, and with losses of 0.01 pass 0.1 in 30 days."""
    seen = holds(Evidence(hold="on_trial"), [0.6] * 3 + [0.4] + [-0.01] * 60)
    assert seen == ["on_trial"] * 2 + [None] * 31 + ["on_trial"] * 31


@pytest.mark.parametrize("evidence", [Evidence(), Evidence(long_run=5, needed_proof=True)])
def test_a_small_steady_gain_is_enough_for_a_home_that_needed_no_trial_or_has_savings_from_last_year(evidence):
    assert set(holds(evidence, [0.005] * 100)) == {None}


def test_a_trial_that_succeeds_late_in_a_year_starts_the_home_in_the_next():
    evidence = Evidence(recent=3, hold="on_trial", day_of_year=364)
    assert holds(evidence, [0.4]) == ["on_trial"]
    assert holds(aged(evidence, 1), [0.4]) == [None]
    assert aged(Evidence(day_of_year=360, this_year=9), 10) == Evidence(day_of_year=5)


def test_a_missing_hour_costs_a_day_twice_what_a_mended_one_does():
    load_kw, flags = np.ones(24), np.zeros(24)
    load_kw[:3], flags[10:16] = np.nan, Quality.REPAIRED
    assert quality_scores(load_kw, 0 * load_kw, flags)[-1] == 18 / 24


def test_each_moment_goes_to_the_highest_priority():
    orders = [
        Order(4, 5, "safety", {}),
        Order(2, 6, "operator", {}),
        Order(1, 8, "event", {}),
        Order(0, 10, "plan", {}),
    ]
    spans = [order[:3] for order in by_priority(orders)]
    assert [span[0] for span in spans] == [0, 1, 2, 4, 5, 6, 8] and [span[1] for span in spans] == [
        1,
        2,
        4,
        5,
        6,
        8,
        10,
    ]
    assert [span[2] for span in spans] == ["plan", "event", "operator", "safety", "operator", "event", "plan"]

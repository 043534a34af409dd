"""Run by `make test-rl`, which installs the extra."""

import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from pytest import approx

from sunherd_core.equipment import Battery, Grid, Limits
from sunherd_core.tariffs.builtin import BUILT_IN
from sunherd_studies.backtest.environment import RATES, BatteryEnvironment
from sunherd_studies.backtest.learned import ALGORITHMS
from sunherd_studies.backtest.run import Backtest, run_backtest
from sunherd_studies.made_up_homes import made_up_homes
from tests.support.days import SUN_KW
from tests.support.harness import BATTERY, MIDNIGHT, steady_home


def test_the_environment_keeps_gymnasiums_contract_and_rewards_the_gain_in_both_shares():
    environment = BatteryEnvironment(steady_home(1, SUN_KW, MIDNIGHT, 1), Limits.of(Battery(**BATTERY), Grid()))
    check_env(environment, skip_render_check=True)
    environment.reset()
    rewards = [environment.step(RATES.index(-1 if sun else 1))[1] for sun in SUN_KW]
    assert np.mean(rewards) == approx(8 / 12 + 8 / 24)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_a_short_training_makes_good_use_of_the_battery_on_days_that_it_never_saw(algorithm):
    strategies = ["no-battery", algorithm, "automatic"]
    backtest = Backtest(made_up_homes(1, 10), [BUILT_IN["bean-khan-1"]], strategies, learning_steps=12_000)
    none, learned, automatic = map(run_backtest(backtest, jobs=1).summary, strategies)
    possible = automatic.self_sufficiency - none.self_sufficiency
    assert 0.5 * possible < learned.self_sufficiency - none.self_sufficiency <= possible + 1e-9

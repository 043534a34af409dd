"""Heo and others' controllers beside `automatic` and `default`, on one real home. It needs the `rl` extra."""

from benchmarks.report import report
from sunherd.homes import read_homes
from sunherd_core.site import Place
from sunherd_core.tariffs.builtin import BUILT_IN
from sunherd_core.timeline import DAY, HOUR, Timeline
from sunherd_studies.backtest.run import Backtest, run_backtest
from tests.support.reference import REFERENCE

PLACE = Place(timezone="Australia/Sydney", holidays="AU-NSW")
STRATEGIES = ["no-battery", "automatic", "mpc", "dqn", "a2c", "ppo", "default"]

if __name__ == "__main__":
    [home] = read_homes(REFERENCE / "data/homes/ausgrid-1-halfhourly-3y.csv", place=PLACE).histories
    year = home.on(Timeline(home.timeline.start + 90 * DAY, HOUR, 365 * 24))
    results = run_backtest(
        Backtest([year], [BUILT_IN["bean-khan-6"]], STRATEGIES, refit_hours=2880, learning_steps=20_000), jobs=1
    )
    for summary in map(results.summary, STRATEGIES):
        report(f"{summary.strategy}, bill", summary.bill)
        report("  self-consumption", 100 * summary.self_consumption, "%")
        report("  self-sufficiency", 100 * summary.self_sufficiency, "%")

"""`default` over the ten tariffs, from history alone: on each set of homes as it is, and with more sun.

Arguments such as `ausgrid` or `fontana:2` choose the sets, and the ratio of PV to load. To save time, a set with
more sun refits its forecaster every 90 days rather than every 30.
"""

import sys
import time
from dataclasses import replace
from math import inf

import numpy as np

from benchmarks.report import report
from sunherd.homes import read_homes
from sunherd_core.tariffs.builtin import BUILT_IN
from sunherd_studies.backtest.run import Backtest, run_backtest
from tests.support.reference import REFERENCE

SHARES = {"ausgrid": 88, "fontana": 69}


def measure(choice: str) -> None:
    name, _, ratio = choice.partition(":")
    began, folder = time.perf_counter(), REFERENCE / "data/homes"
    homes = read_homes(folder / f"{name}-hourly.csv", folder / "sites.csv").histories
    if ratio:
        homes = [replace(h, pv_kw=h.pv_kw * float(ratio) * np.nanmean(h.load_kw) / np.nanmean(h.pv_kw)) for h in homes]
    results = run_backtest(Backtest(homes, list(BUILT_IN.values()), ["default"], refit_hours=2160 if ratio else 720))
    summary = results.summary("default")
    report(
        f"{choice}, share of the perfect saving",
        100 * summary.share_of_perfect,
        "%",
        least=-inf if ratio else SHARES[name],
    )
    report("  the median home's", 100 * summary.median_home_share, "%")
    report(f"  cases worse off, of {10 * len(homes)}", summary.cases_worse_than_automatic, most=0)
    report("  the worst case's saving", summary.worst_saving)
    report("  time", time.perf_counter() - began, "s", most=240 if choice == "ausgrid" else inf)
    for quantity, scores in () if ratio else results.pooled_accuracy().items():
        skill = 100 * (1 - scores.nmae / scores.persistence_nmae)
        report(f"  {quantity} NMAE", 100 * scores.nmae, "%")
        report(f"  {quantity} NMAE below persistence's", skill, "%", least=22 if quantity == "load" else 12)
        report(f"  {quantity} coverage of the 10-90% band", 100 * scores.coverage, "%", 77, 83)


if __name__ == "__main__":
    for choice in sys.argv[1:] or [name + ratio for ratio in ("", ":1", ":2", ":1.5", ":3") for name in SHARES]:
        measure(choice)

"""The rule-based simulator, a sweep of sizes, and the reading of long files."""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from benchmarks.report import report
from sunherd.homes import read_homes
from sunherd_core.band import automatic_bands
from sunherd_core.equipment import PAPER_BATTERY, Grid, Limits
from sunherd_core.physics import simulate
from sunherd_core.site import Place
from sunherd_core.tariffs.builtin import BUILT_IN
from sunherd_core.timeline import Timeline
from sunherd_studies.options import Sizing
from sunherd_studies.sizing.study import run_sizing
from tests.support.reference import REFERENCE


def median_seconds(work: Callable[[], object], runs: int) -> float:
    times = []
    for _ in range(runs + 1):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return float(np.median(times[1:]))


def write_five_minutes(path: Path, years: int, portal: bool) -> None:
    count, random = years * 365 * 288, np.random.default_rng(0)
    stamps = np.datetime_as_string(np.datetime64("2012-01-01T00:00") + 5 * np.arange(count).astype("timedelta64[m]"))
    rows = zip(stamps.tolist(), *random.random((2, count)).round(4).tolist(), strict=True)
    if portal:
        lines = [f"{t[8:10]}/{t[5:7]}/{t[:4]} {t[11:]};{load};{pv}".replace(".", ",") for t, load, pv in rows]
        path.write_text("Time;Consumption (kW);Solar (kW)\n" + "\n".join(lines))
    else:
        path.write_text(
            "site,start,load_kwh,pv_kwh\n" + "\n".join(f"a,{t}:00+10:00,{load},{pv}" for t, load, pv in rows)
        )


def main() -> None:
    place = Place(timezone="Australia/Sydney")
    [home] = read_homes(REFERENCE / "data/homes/ausgrid-1-halfhourly-3y.csv", place=place).histories
    year = home.on(Timeline(home.timeline.start, 1800, 17520))
    limits, bands, unlimited = Limits.of(PAPER_BATTERY, Grid()), automatic_bands(17520), np.full(17520, np.inf)
    seconds = median_seconds(lambda: simulate(limits, bands, 0, year.load_kw, year.pv_kw, unlimited, 0.5), 200)
    report("A half-hourly year in automatic", 1000 * seconds, "ms", most=1)

    rules = [name for name in Sizing().strategy if name != "sunherd"]
    sizing = Sizing.parse({"battery_kwh": "0:19", "pv_kw": "4:23", "installed_kw": 4, "strategy": rules})
    seconds = median_seconds(lambda: run_sizing([year], [BUILT_IN["bean-khan-6"]], {}, sizing), 3)
    report(f"20 by 20 sizes under all {len(rules)} rules", seconds, "s", most=2)

    with tempfile.TemporaryDirectory() as folder:
        path, place = Path(folder, "home.csv"), Place(timezone="Australia/Brisbane")
        for portal, name in ((False, "the history file"), (True, "local day-first times and decimal commas")):
            for years in (1, 10):
                write_five_minutes(path, years, portal)
                seconds = median_seconds(lambda: read_homes(path, place=place), 3)
                report(f"Reading {years} years of five minutes, {name}", seconds, "s", most=years)


if __name__ == "__main__":
    main()

"""The time for one plan, on days of a real home. Give the Python of a venv that has EMHASS to time that too."""

import json
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.report import report
from sunherd.homes import read_homes
from sunherd_core.equipment import PAPER_BATTERY
from sunherd_core.tariffs.builtin import BUILT_IN
from sunherd_core.tariffs.prices import prices_on
from sunherd_core.timeline import DAY, Timeline, to_iso
from sunherd_optimiser.lp import solve_lp
from sunherd_optimiser.request import PlanRequest, plan
from sunherd_optimiser.stochastic import plan_bands
from tests.support.reference import REFERENCE

DAYS = 40
[HOME] = read_homes(REFERENCE / "data/homes/ausgrid-1-halfhourly-3y.csv").histories


def requests_of(steps: int, negative: bool = False) -> list[dict]:
    """Each is another day, from another hour, so no solve repeats the last. Five-minute data gets seeded noise."""
    rng, requests = np.random.default_rng(0), []
    for day in range(DAYS):
        timeline = Timeline(HOME.timeline.start + day * (8 * DAY + 3600), DAY // steps, steps)
        home, prices = HOME.on(timeline), prices_on(BUILT_IN["bean-khan-6"], HOME.calendar, timeline)
        noise = rng.uniform(0.8, 1.2, (2, steps)) if steps > 48 else np.ones((2, steps))
        slump = negative * 0.6 * (home.pv_kw > 1)
        series = (
            home.load_kw * noise[0],
            home.pv_kw * noise[1],
            prices.import_price - slump,
            prices.export_price - slump,
        )
        requests.append(
            dict(zip(("load_kw", "pv_kw", "import_price", "export_price"), np.array(series).tolist(), strict=True))
            | {"start": to_iso(timeline.start), "step_minutes": timeline.step // 60, "leftover_value": 0}
            | {"battery": PAPER_BATTERY.model_dump() | {"soc_kwh": rng.uniform(0, 6.5)}}
        )
    return requests


def median_ms(solve, problems: list) -> float:
    seconds = []
    for problem in problems:
        began = time.perf_counter()
        solve(problem)
        seconds.append(time.perf_counter() - began)
    return 1000 * np.median(seconds[1:])


def beside_emhass(requests: list[dict], own_ms: dict[str, float]) -> None:
    script = [sys.argv[1], Path(__file__).with_name("emhass_side.py")]
    theirs = json.loads(
        subprocess.run(script, input=json.dumps(requests), text=True, stdout=subprocess.PIPE, check=True).stdout
    )
    their_ms = 1000 * np.median([each["seconds"] for each in theirs[1:]])
    report("  EMHASS, warm", their_ms, "ms")
    for name, milliseconds in own_ms.items():
        report(f"    against the {name}", their_ms / milliseconds, "times", least=100)
    bills = np.array(
        [[plan(PlanRequest.parse(request)).cost, each["bill"]] for request, each in zip(requests, theirs, strict=True)]
    )
    report("    its bills above the LP's", 100 * np.abs(np.diff(bills)).sum() / np.abs(bills[:, 0]).sum(), "%", most=1)


spread = np.linspace(0.5, 1.5, 10)
for steps, target in ((24, 0.5), (288, 5)):
    requests = requests_of(steps)
    problems = [PlanRequest.parse(request).to_problem() for request in requests]
    uncertain = [replace(each, load_kw=each.load_kw * spread, pv_kw=each.pv_kw * spread[::-1]) for each in problems]
    own_ms = {"LP": median_ms(solve_lp, problems * 5), "stochastic planner": median_ms(plan_bands, uncertain * 5)}
    for name, milliseconds in own_ms.items():
        report(f"{steps} steps, {name}", milliseconds, "ms", most=target)
    awkward = [PlanRequest.parse(request).to_problem() for request in requests_of(steps, negative=True)]
    report(
        "  LP with negative prices at midday",
        median_ms(solve_lp, [each for each in awkward if each.import_price.min() < 0][:6]),
        "ms",
    )
    if sys.argv[1:]:
        beside_emhass(requests[:15], own_ms)

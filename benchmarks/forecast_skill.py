"""GEFCom2014's solar tasks 4 to 9, through `sunherd forecast`. Further arguments go to that command."""

import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from benchmarks.report import report
from tests.support.reference import REFERENCE
from tests.support.servers import sunherd

HISTORY, WEATHER = (REFERENCE / f"data/pv-forecast/gefcom-{name}.csv" for name in ("history", "weather"))
MONTHS = pd.date_range("2013-07-01", periods=7, freq="MS", tz="UTC")
QUANTILES = ",".join(f"{level / 100:g}" for level in range(1, 100))


def pinball_loss(task: int) -> float:
    with TemporaryDirectory() as folder:
        output, (start, end) = Path(folder, "forecast.csv"), (month.isoformat() for month in MONTHS[task : task + 2])
        options = "--weather", WEATHER, "--from", start, "--to", end, "--quantiles", QUANTILES, "--output", output
        sunherd("forecast", HISTORY, *options, *sys.argv[1:]).check_returncode()
        forecast, history = (
            frame.assign(start=pd.to_datetime(frame["start"], utc=True))
            for frame in map(pd.read_csv, (output, HISTORY))
        )
    rows = forecast.merge(history, on=["site", "start"], validate="many_to_one")
    assert len(rows) == 99 * history["start"].between(start, end, inclusive="left").sum()
    under = rows["pv_kwh"] - rows["kwh"]
    return np.maximum(rows["quantile"] * under, (rows["quantile"] - 1) * under).mean()


with ThreadPoolExecutor(2) as pool:
    losses = list(pool.map(pinball_loss, range(6)))
for task, loss in enumerate(losses, 4):
    report(f"Task {task}", loss)
report("Mean pinball loss", np.mean(losses), most=0.0130)

import csv
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

import sunherd
from sunherd_core.history import History
from sunherd_core.timeline import DAY, Timeline
from tests.support.harness import MIDNIGHT, steady_home
from tests.support.histories import write_history
from tests.support.servers import sunherd as command


def test_it_writes_each_interval_quantity_and_quantile_from_the_past_alone(tmp_path):
    half_hours = Timeline(MIDNIGHT - 10 * DAY, 1800, 12 * 48)
    load_kw = np.where(half_hours.starts < MIDNIGHT, 2.0, 50.0)
    write_history(tmp_path / "history.csv", [History("home", half_hours, load_kw, 0 * load_kw)])
    span = "--from", "2026-03-02", "--to", "2026-04-01T00:00Z"
    result = command("forecast", "history.csv", *span, "--quantiles", "0.9,0.1", "--output", "out.csv", cwd=tmp_path)
    assert result.returncode == 0
    with (tmp_path / "out.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert (list(rows[0]), len(rows)) == (["site", "start", "quantity", "quantile", "kwh"], 30 * 48 * 2 * 2)
    assert (rows[0]["start"], rows[0]["quantile"]) == ("2026-03-02T00:00:00+00:00", "0.1")
    assert [float(row["kwh"]) for row in rows] == approx([float(row["quantity"] == "load") for row in rows], abs=0.1)


def test_a_history_of_one_quantity_is_forecast_for_that_alone(tmp_path):
    path = write_history(tmp_path / "history.csv", [replace(steady_home(), pv_kw=steady_home().pv_kw * np.nan)])
    frame = sunherd.forecast(path, "2026-03-02T00:00Z", "2026-03-03T00:00Z", [0.5], forecaster="per-site")
    assert (set(frame["quantity"]), frame["kwh"].tolist()) == ({"load"}, [1] * 24)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--to", "2026-03-01"], "--to must come after --from"),
        (["--to", "tomorrow"], "--to: 'tomorrow' is not an ISO 8601 time"),
        (["--to", "2026-03-03", "--quantiles", "40,60"], "each between 0 and 1"),
        (["--to", "2026-03-03", "--output", "history.csv"], "will not be overwritten"),
    ],
)
def test_bad_options_leave_an_earlier_output_alone(tmp_path, run_here, arguments, cause):
    write_history(tmp_path / "history.csv", [steady_home()])
    (tmp_path / "out.csv").write_text("earlier")
    result = run_here("forecast", "history.csv", "--from", "2026-03-02", "--output", "out.csv", *arguments)
    assert result.returncode == 1 and cause in result.stderr and len(result.stderr.splitlines()) == 1
    assert ((tmp_path / "out.csv").read_text(), len(list(tmp_path.iterdir()))) == ("earlier", 2)

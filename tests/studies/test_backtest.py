import csv
import io
import json
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

import sunherd
from sunherd_core.calendar import Calendar
from sunherd_core.equipment import Battery
from sunherd_core.tariffs.builtin import BUILT_IN
from sunherd_core.tariffs.model import Tariff
from sunherd_core.tariffs.series import PriceSeries, Quote
from sunherd_core.timeline import DAY, HOUR
from sunherd_studies.backtest.run import Backtest, run_backtest
from sunherd_studies.backtest.strategies import STRATEGIES
from sunherd_studies.backtest.trace import TraceWriter
from sunherd_studies.made_up_homes import made_up_homes
from tests.support.days import SUN_KW
from tests.support.harness import BATTERY, MIDNIGHT, NIGHT_AND_DAY, steady_home
from tests.support.histories import write_history
from tests.support.servers import sunherd as command

BUILT_IN_STRATEGIES = [name for name, strategy in STRATEGIES.items() if not strategy.optional]
LOOK_AHEAD_BY_DESIGN = {"perfect", "perfect-forecast", "persist-hour"}
STEADY = steady_home(start=MIDNIGHT - 30 * DAY, days=34)
SPOT = Tariff.parse(
    {"name": "spot", "import_rates": [{"series": "spot", "price": 0.1}], "export_rates": [{"series": "spot"}]}
)


def bills(results):
    return {each.strategy: each.bill for each in results.bills}


def steady_backtest(strategies, history=STEADY, tariff=NIGHT_AND_DAY, **options):
    return run_backtest(Backtest([history], [Tariff.parse(tariff)], strategies, Battery(**BATTERY), **options), jobs=1)


def test_the_reference_bills_are_matched_to_the_cent(reference):
    homes = reference / "data/homes"
    results = sunherd.backtest(homes / "ausgrid-hourly.csv", list(BUILT_IN), ["no-battery"], sites=homes / "sites.csv")
    got = {(each["site"], each["tariff"], each["strategy"]): each["bill"] for each in results["bills"]}
    with (reference / "cases/ausgrid-bills.csv").open() as file:
        rows = list(csv.DictReader(file))
    columns = ("no_battery", "automatic", "perfect")
    assert got == approx(
        {(row["site"], row["tariff"], name.replace("_", "-")): float(row[name]) for row in rows for name in columns},
        abs=0.0051,
    )
    assert [home["site"] for home in results["homes"] if home["eligible"]][:1] == ["ausgrid-1"]


def test_every_strategy_on_a_steady_home_gives_the_bill_worked_out_by_hand():
    """Four days of 9.60. A full cycle saves 4.00, and OFFON keeps a fifth, bought once, in the battery."""
    got = bills(steady_backtest(BUILT_IN_STRATEGIES))
    idle = dict.fromkeys(["no-solar", "no-battery", "automatic", "opt", "mpc"], 38.4)
    assert got == approx(
        dict.fromkeys(BUILT_IN_STRATEGIES, 38.4 - 16) | idle | {"offon": 38.4 - 4 * 3.2 + 0.2}, abs=0.15
    )


def test_changing_the_future_changes_no_earlier_decision(quick_fits):
    homes, cut = made_up_homes(2, days=1), 31 * 24 + 3
    start = homes[0].timeline.start
    prices = np.random.default_rng(0).uniform(0, 0.5, homes[0].timeline.count)

    def decisions(factor):
        scale = np.where(np.arange(len(prices)) < cut, 1, factor)
        changed = [replace(home, load_kw=home.load_kw * scale, pv_kw=home.pv_kw / scale) for home in homes]
        quotes = [
            Quote(start + hour * HOUR, start + (hour + 1) * HOUR, price) for hour, price in enumerate(prices * scale)
        ]
        strategies, file = sorted(set(BUILT_IN_STRATEGIES) - LOOK_AHEAD_BY_DESIGN | {"perfect"}), io.StringIO()
        study = Backtest(
            changed,
            [BUILT_IN["bean-khan-6"], SPOT],
            strategies,
            refit_hours=36,
            series={"spot": PriceSeries.of("spot", quotes)},
        )
        run_backtest(study, TraceWriter(file), jobs=1)
        rows = np.array(file.getvalue().splitlines()[1:]).reshape(2, 2, len(strategies), -1)
        return dict(zip(strategies, rows.transpose(2, 0, 1, 3), strict=True))

    real, changed, earlier = decisions(1), decisions(5), cut - 720
    assert {name for name in real if (real[name][..., :earlier] != changed[name][..., :earlier]).any()} == {"perfect"}
    assert (real["default"] != changed["default"]).any()


def test_a_gap_is_left_out_of_every_bill_and_reported():
    load_kw = STEADY.load_kw.copy()
    load_kw[-6:-3] = np.nan
    results = steady_backtest(["no-battery"], replace(STEADY, load_kw=load_kw))
    assert bills(results) == approx({"no-battery": 36.9, "automatic": 36.9, "perfect": 20.9})
    assert "gaps of 3 hours" in results.notes[0]


@pytest.mark.parametrize(("knowledge", "saving"), [("past", 0), ("day-ahead", 5)])
def test_a_price_spike_is_caught_only_if_it_was_known_and_the_assumption_is_stated(knowledge, saving):
    quotes = [
        Quote(MIDNIGHT - 7 * DAY, MIDNIGHT + 6 * DAY, 0.1),
        Quote(MIDNIGHT + 90 * HOUR, MIDNIGHT + 91 * HOUR, 5.1),
    ]
    tariff = {"name": "spot", "import_rates": [{"series": "spot"}]}
    results = steady_backtest(
        ["unguarded"], tariff=tariff, series={"spot": PriceSeries.of("spot", quotes)}, price_knowledge=knowledge
    )
    assert results.summary("unguarded").saving == approx(saving, abs=0.15)
    assert results.notes[-1].startswith("A plan knows")


def test_demand_charges_and_stepped_rates_are_planned_for():
    evenings = steady_home([1] * 18 + [7] * 2 + [1] * 4, start=MIDNIGHT - 30 * DAY, days=34)
    rates = [{"price": 0.2, "steps": [{"above_kwh": 20, "price": 0.25}]}]
    results = steady_backtest(
        ["default"], evenings, {"name": "demand", "import_rates": rates, "demand_charges": [{"price_per_kw": 10}]}
    )
    assert results.summary("perfect").saving == approx(50, abs=0.5)
    assert results.summary("default").saving > 30


def test_the_command_prints_the_papers_tables_and_a_trace_in_which_text_stays_text(tmp_path, run_here):
    home = replace(made_up_homes(1, days=1)[0], site="=[b]home")
    write_history(tmp_path / "history.csv", [home])
    arguments = ["backtest", "history.csv", "--tariff", "bean-khan-1,bean-khan-6", "--strategy", "60-40,default"]
    printed = command(*arguments, "--trace", "trace.csv", cwd=tmp_path)
    assert all(
        words in printed.stdout for words in ("Table I.", "Table III.", "Table IV.", "Share of perfect", "=[b]home")
    )
    assert "Planning" in printed.stderr
    with (tmp_path / "trace.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert (list(rows[0]), rows[0]["site"], len(rows)) == (
        ["site", "tariff", "strategy", "start", "battery_kwh", "soc_kwh"],
        "'=[b]home",
        4 * 72,
    )
    battery_kwh, soc_kwh = (np.array([float(row[name]) for row in rows[-72:]]) for name in ("battery_kwh", "soc_kwh"))
    assert soc_kwh == approx(np.cumsum(-battery_kwh * np.where(battery_kwh > 0, 1.08, 0.92)), abs=1e-3)

    summary = json.loads(run_here(*arguments[:-1], "rt", "--json", "--jobs", 1).stdout)["summary"]
    assert [each["strategy"] for each in summary] == ["rt"]


@pytest.mark.parametrize(
    ("history", "tariff", "strategy", "cause"),
    [
        (STEADY, "bean-khan-6", "default", "all in UTC.* --timezone"),
        (steady_home(days=20), "bean-khan-6", "default", "the first 720 hours only train"),
        (STEADY, "bean-khan-11", "default", "neither a tariff file nor a built-in"),
        (STEADY, "bean-khan-6", "best", "unknown strategy 'best'"),
    ],
)
def test_what_cannot_be_backtested_is_refused_with_the_cause(tmp_path, history, tariff, strategy, cause):
    with pytest.raises(sunherd.InputError, match=cause):
        sunherd.backtest(write_history(tmp_path / "history.csv", [history]), tariff, strategy)


def test_without_a_zone_the_files_offsets_are_the_local_clock(tmp_path):
    path = write_history(tmp_path / "history.csv", [replace(STEADY, calendar=Calendar("Australia/Adelaide"))])
    by_offset, by_zone = (
        sunherd.backtest(path, "bean-khan-9", "rt", timezone=zone)["bills"] for zone in (None, "Australia/Adelaide")
    )
    assert by_offset == by_zone


def test_predictive_control_keeps_as_much_solar_at_home_as_automatic_which_is_the_most_there_is():
    results = steady_backtest(["no-battery", "mpc"], history=steady_home(1, SUN_KW, MIDNIGHT, 34))
    shares = [(each.self_consumption, each.self_sufficiency) for each in map(results.summary, results.strategies)]
    assert np.array(shares) == approx(np.array([[4 / 12, 4 / 24], [1, 12 / 24]]), abs=1e-3)

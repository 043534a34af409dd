"""Known batteries are recovered from their logs, and real ones come out sensible."""

import json

import numpy as np
import pytest
from pytest import approx

from sunherd_core.band import automatic_bands
from sunherd_core.equipment import Battery, Grid, Limits
from sunherd_core.errors import InputError
from sunherd_core.physics import simulate
from sunherd_core.timeline import DAY, HOUR, MINUTE, Timeline, to_iso
from sunherd_ingestion.battery.fit import credible_values, fit_battery, weeks_of
from sunherd_ingestion.battery.health import follow_health
from sunherd_ingestion.battery.learning import learn_batteries
from sunherd_ingestion.battery.record import BatteryRecord
from sunherd_ingestion.battery.tracking import fit_tracking
from sunherd_ingestion.files.battery import read_battery_log
from tests.support.harness import BATTERY, MIDNIGHT
from tests.support.servers import sunherd

STATED = Battery(capacity_kwh=10, max_charge_kw=5, max_discharge_kw=5)


def logged(days=28, in_percent=False, fade=0.0, **real):
    """Five-minute data, with the charge in whole percent and noise on the power. `fade` is the loss in a year."""
    rng, timeline = np.random.default_rng(0), Timeline(MIDNIGHT - days * DAY, 300, days * 288)
    hour = timeline.starts % DAY / HOUR
    load_kw = 0.4 + 5 * ((hour > 18) & (hour < 20)) * rng.random(len(hour)) + rng.random(len(hour))
    pv_kw = np.maximum(np.sin((hour - 6) / 12 * np.pi), 0) * np.repeat(rng.uniform(3, 7, days), 288)
    parts, soc_kwh = [], 0.0
    for day, steps in enumerate(np.split(np.arange(len(hour)), days)):
        limits, left = Limits.of(STATED.model_copy(update=real), Grid()), 1 - fade * day / 365
        limits = limits._replace(
            capacity_kwh=limits.capacity_kwh * left, max_discharge_kw=limits.max_discharge_kw * left
        )
        flows = simulate(
            limits, automatic_bands(288), soc_kwh, load_kw[steps], pv_kw[steps], np.full(288, np.inf), 1 / 12
        )
        parts.append((flows.battery_kw, flows.soc_kwh * (10 / limits.capacity_kwh if in_percent else 1)))
        soc_kwh = flows.soc_kwh[-1]
    battery_kw, soc_kwh = np.concatenate(parts, axis=1)
    return BatteryRecord(timeline, battery_kw + rng.normal(0, 0.01, len(hour)), soc_kwh.round(1), load_kw - pv_kw)


def fitted(record):
    return fit_battery(record, 10, weeks_of(record, 10))


def test_two_efficiencies_and_the_limits_are_recovered():
    real = {
        "charge_efficiency": 0.88,
        "discharge_efficiency": 0.95,
        "capacity_kwh": 8,
        "max_charge_kw": 2.5,
        "max_discharge_kw": 3,
    }
    fit = fitted(logged(**real))
    assert (fit.efficiency.charge, fit.efficiency.discharge, fit.doubt) == (
        approx(0.88, abs=0.005),
        approx(0.95, abs=0.005),
        None,
    )
    assert credible_values(fit, STATED) == approx(real, rel=0.015)


def test_one_efficiency_is_recovered_despite_gaps_and_recalibrations():
    record = logged(charge_efficiency=0.9, discharge_efficiency=0.9)
    record.battery_kw[1000:1500], record.soc_kwh[5::1500] = np.nan, 0
    assert fitted(record).efficiency.single == approx(0.9, abs=0.004)


def test_a_faded_battery_that_reports_percent_is_planned_on_its_own_scale():
    fit = fitted(logged(in_percent=True, capacity_kwh=8, charge_efficiency=0.9, discharge_efficiency=0.9))
    assert (fit.efficiency.capacity_kwh, fit.efficiency.round_trip) == approx((8, 0.81), rel=0.01)
    assert credible_values(fit, STATED) == approx(
        {"charge_efficiency": 0.9 / 0.8, "discharge_efficiency": 0.9 * 0.8}, rel=0.01
    )


@pytest.mark.parametrize("in_percent", [True, False])
def test_fade_is_recovered_over_a_year(in_percent):
    fit = fitted(logged(364, in_percent, fade=0.08, max_discharge_kw=3))
    assert (fit.capacity_fade.pct_per_year, fit.power_fade.pct_per_year) == approx((8, 8), abs=0.6)


@pytest.mark.parametrize(
    ("record", "doubt"),
    [
        (lambda: logged(3), "cycles"),
        (lambda: logged(charge_efficiency=0.4), "fault in the metering"),
        (lambda: logged(in_percent=True, capacity_kwh=20), "too far from the stated"),
        (
            lambda: BatteryRecord((each := logged()).timeline, -each.battery_kw, each.soc_kwh),
            "positive when discharging",
        ),
        (lambda: BatteryRecord((each := logged()).timeline, each.battery_kw, each.soc_kwh * np.nan), "not been seen"),
    ],
)
def test_a_doubtful_fit_is_not_used(record, doubt):
    fit = fitted(record())
    assert (doubt in fit.doubt, credible_values(fit, STATED)) == (True, {})


def test_the_regression_finds_its_own_coefficients_with_or_without_temperature():
    rng, timeline = np.random.default_rng(1), Timeline(MIDNIGHT, HOUR // 2, 200 * 48)
    power_kw, temperature_c, soc_pct = rng.normal(0, 0.5, timeline.count), rng.uniform(10, 30, timeline.count), [50.0]
    for step, start in enumerate(timeline.starts):
        soc_pct.append(
            6 + 0.9 * soc_pct[-1] - 10 * power_kw[step] / 2 + 0.02 * (start % DAY / HOUR) - 0.05 * temperature_c[step]
        )
    record = BatteryRecord(timeline, power_kw, np.array(soc_pct[1:]) / 10, None, temperature_c)
    exact = fit_tracking(record.periods, 10)
    assert list(exact.coefficients.values()) == approx([6, 0.9, -10, 0.02, -0.05])
    assert (exact.training_days, exact.free_running.rmse) == (90, approx(0, abs=1e-6))
    # Temperature is uniform over 20 degrees, so leaving it out costs 0.05 x 5 on average and 0.05 x 20 / sqrt(12).
    blind = fit_tracking(BatteryRecord(timeline, power_kw, record.soc_kwh).periods, 10).one_step
    assert (blind.mae, blind.median_ae, blind.rmse, blind.mse) == approx((0.25, 0.25, 0.289, 0.0833), rel=0.04)


@pytest.mark.parametrize(("house", "capacity_kwh", "round_trip", "most_kw"), [(2, 5, 0.81, 2.5), (3, 14, 0.86, 4)])
def test_real_batteries_fit_their_metered_round_trips(reference, house, capacity_kwh, round_trip, most_kw):
    log = reference / f"data/battery/house-{house}-15min.csv"
    fit = json.loads(sunherd("battery", log, "--capacity-kwh", capacity_kwh, "--json").stdout)
    assert (fit["doubt"], fit["efficiency"]["round_trip"]) == (None, approx(round_trip, abs=0.012))
    assert fit["reached"]["discharge_kw"] == approx(most_kw, abs=0.02)
    assert fit["tracking"]["free_running"]["mae"] < 4.79, "the paper's mean"
    assert "temperature_c" not in fit["tracking"]["coefficients"]


@pytest.mark.parametrize(
    ("row", "cause"),
    [("1,55", "line 3: soc_fraction is 55"), ("2500,0.5", "line 3: battery_kw is 2500; is it in watts")],
)
def test_a_log_in_the_wrong_unit_is_refused(tmp_path, row, cause):
    (log := tmp_path / "log.csv").write_text(
        f"start,battery_kw,soc_fraction\n2026-01-01T00:00Z,1,0.5\n2026-01-01T00:15Z,{row}"
    )
    with pytest.raises(InputError, match=cause):
        read_battery_log(log, 10)


def test_the_planner_and_the_ledger_take_up_a_credible_fit_until_the_stated_battery_changes(service):
    service.add_site()
    record = logged(14, capacity_kwh=8, charge_efficiency=0.8)
    columns = zip(record.timeline.starts + 300, record.net_kw, record.battery_kw, record.soc_kwh, strict=True)
    service.device().report(
        [
            {"at": to_iso(at), "seconds": 300, "load_kw": max(net, 0), "pv_kw": max(-net, 0), "temperature_c": 20 + net}
            | {"battery_kw": power, "soc_kwh": soc}
            for at, net, power, soc in columns
        ]
    )
    service.cycle()
    learn_batteries(service.runtime)
    battery = service.get("/sites/home/battery")
    assert (battery["learned"]["capacity_kwh"], battery["learned"]["charge_efficiency"]) == approx((8, 0.8), abs=0.01)
    assert "temperature_c" in battery["fit"]["tracking"]["coefficients"]
    service.cycle(after=5 * MINUTE)
    assert max(step["soc_kwh"] for step in service.get("/sites/home/plan")["steps"]) == approx(8)

    service.ok("PUT", "/sites/home", service.get("/sites/home")["site"] | {"battery": BATTERY | {"capacity_kwh": 9}})
    service.cycle(after=5 * MINUTE)
    assert max(step["soc_kwh"] for step in service.get("/sites/home/plan")["steps"]) == approx(9)
    learn_batteries(service.runtime)
    assert service.get("/sites/home/battery")["learned"] == {}


def test_19_a_phantom_zero_of_health_keeps_the_capacity_raises_an_alert_and_starts_no_grid_charge(service):
    service.add_home()
    service.run_hours(5)
    service.report(5 * HOUR + 1, health_pct=100, soc_pct=50)
    service.report(5 * HOUR + 10, health_pct=0, soc_pct=0)
    service.cycle()
    learn_batteries(service.runtime)
    site, [first, *_] = service.get("/sites/home"), service.schedule()["commands"]
    assert (site["soc_kwh"], [alert["kind"] for alert in site["alerts"]]) == (5, ["battery_health"])
    assert (first["priority"], first["end"], set(first["band"].values())) == (
        "safety",
        to_iso(MIDNIGHT + 6 * HOUR + 10),
        {None},
    )
    assert service.get("/sites/home/battery").items() >= {"health_pct": 100, "learned": {}}.items()
    service.clock.now += 70 * MINUTE
    service.report(6 * HOUR + 10 * MINUTE, health_pct=100, soc_pct=40)
    service.cycle()
    assert service.get("/sites/home")["alerts"] == []


@pytest.mark.parametrize(
    ("values", "believed"),
    [([0, 0], None), ([100, 95], 95), ([100, 70, 70], 100), ([100, 70, 70, 70], 70), ([100, 0, 0, 0], 100)],
)
def test_a_fall_in_health_is_believed_once_it_has_lasted_a_day(values, believed):
    known, _ = follow_health(None, 1 + np.arange(len(values)) * DAY / 2, np.array(values, float), True)
    assert (known and known.health_pct) == believed


def test_until_a_fit_is_credible_the_reported_health_scales_the_battery():
    fit = fitted(logged(1))
    assert credible_values(fit, STATED, 0.8, in_percent=False) == {"capacity_kwh": 8}
    assert credible_values(fit, STATED, 0.8, in_percent=True) == {
        "charge_efficiency": 1.15,
        "discharge_efficiency": 0.74,
    }


def test_a_wrong_capacity_is_pointed_out_beside_the_efficiencies_that_it_skews(tmp_path, run_here):
    record = logged(days=10)
    rows = zip(record.timeline.starts[1:].tolist(), record.battery_kw[1:], record.soc_kwh, strict=False)
    lines = (f"{to_iso(start)},{power_kw},{10 * soc_kwh}\n" for start, power_kw, soc_kwh in rows)
    (tmp_path / "log.csv").write_text("start,battery_kw,soc_pct\n" + "".join(lines))
    right, wrong = (run_here("battery", "log.csv", "--capacity-kwh", stated) for stated in (10, 15))
    assert "A credible fit" in right.stdout and right.stderr == ""
    assert "shows 10.0 kWh rather than 15" in wrong.stderr

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from sunherd_core.history import History, Weather
from sunherd_core.quantiles import LEVELS, at_level
from sunherd_core.timeline import HOUR, Timeline
from sunherd_forecast.accuracy import Accuracy, error_sums
from sunherd_forecast.day_ahead import day_ahead
from sunherd_forecast.forest import fit_forest
from sunherd_forecast.per_site import PerSite, feature_table
from sunherd_forecast.pooled import fit_pooled
from sunherd_forecast.recent_days import RecentDays
from sunherd_forecast.sun import sun_over
from sunherd_forecast.weather_features import NEAREST, STANDARD, module_temperature_c, wind_chill_c
from sunherd_studies.made_up_homes import made_up_homes
from tests.support.harness import MIDNIGHT

pytestmark = pytest.mark.xdist_group("forecasters")
FITTED = 40 * 24


def until(history, hours):
    return history.on(Timeline(history.timeline.start, HOUR, hours))


def with_sunshine(history):
    """A weather forecast that knows the sun to within a tenth."""
    noise = np.random.default_rng(0).normal(1, 0.1, history.timeline.count)
    return replace(
        history, weather=Weather(history.timeline, {"ghi_w_m2": 900 * history.pv_kw / history.pv_kw.max() * noise})
    )


@pytest.fixture(scope="module")
def homes():
    return made_up_homes(10, days=30)


@pytest.fixture(scope="module")
def pooled(homes):
    return fit_pooled([until(with_sunshine(home), FITTED) for home in homes[:8]])


@pytest.fixture(params=["pooled", "per-site", "recent days"])
def forecaster(request, pooled):
    return {"pooled": pooled, "per-site": PerSite(), "recent days": RecentDays()}[request.param]


def forecast(forecaster, history, issues=(FITTED,)):
    return day_ahead(forecaster, [history], [np.array(issues)])[0]


def scores(forecaster, homes, quantity):
    sums, issues = 0, np.arange(FITTED, FITTED + 480, 7)
    for home in homes:
        power, hours = (home.load_kw, home.pv_kw)[quantity], issues[:, None] + np.arange(24)
        sums += error_sums(forecast(forecaster, home, issues)[0][quantity], power[hours], power[hours - 24]).sum(
            axis=(0, 1)
        )
    return Accuracy.from_sums(sums)


def test_quantiles_are_sorted_and_pv_is_zero_at_night(forecaster, homes):
    (load_kw, pv_kw), _ = forecast(forecaster, homes[9])
    night = sun_over(homes[9].location, homes[9].timeline).night[FITTED:][:24]
    assert (np.diff(load_kw) >= 0).all() and (np.diff(pv_kw) >= 0).all() and load_kw.min() >= 0
    assert night.sum() > 10 and not pv_kw[0, night].any() and pv_kw.max() > 1


def test_no_forecast_reads_at_or_after_its_time_of_issue(forecaster, homes):
    home = homes[9]
    other = replace(
        home,
        load_kw=np.append(home.load_kw[:FITTED], 9 * home.load_kw[FITTED:]),
        pv_kw=np.append(home.pv_kw[:FITTED], 0 * home.pv_kw[FITTED:]),
    )
    issues = [FITTED, FITTED + 30]
    first, second = (np.array(forecast(forecaster, each, issues)[0])[:, 0] for each in (home, other))
    np.testing.assert_allclose(first, second, atol=1e-5)  # Single-precision sums depend on the batch.


@pytest.mark.parametrize("quantity", [0, 1], ids=["load", "pv"])
def test_the_pooled_model_beats_persistence_on_unseen_homes_and_is_calibrated(pooled, homes, quantity):
    scored = scores(pooled, homes[8:], quantity)
    assert scored.nmae < 0.95 * scored.persistence_nmae
    assert scored.coverage == approx(0.8, abs=0.1)


@pytest.mark.parametrize("name", ["pooled", "per-site"])
def test_a_good_weather_forecast_is_put_to_use(pooled, homes, name):
    forecaster = pooled if name == "pooled" else PerSite()
    assert scores(forecaster, [with_sunshine(homes[9])], 1).nmae < 0.6 * scores(forecaster, [homes[9]], 1).nmae


def test_a_home_is_served_on_its_first_day_whatever_its_size(pooled, homes):
    small = until(homes[9], 18)
    large = replace(small, load_kw=10 * small.load_kw, pv_kw=10 * small.pv_kw)
    medians = [at_level(np.array(forecast(pooled, home, [18])[0]), 0.5).sum(axis=(1, 2)) for home in (small, large)]
    assert medians[0] == approx([homes[9].load_kw[18:42].sum(), homes[9].pv_kw[18:42].sum()], rel=0.7)
    assert medians[1] == approx(10 * medians[0], rel=0.05)


def test_21_one_spike_does_not_spoil_the_forecast(forecaster):
    load_kw = np.full(21 * 24, 0.4)
    load_kw[20 * 24 + 1 : 20 * 24 + 5] = 7.4
    home = History("home", Timeline(MIDNIGHT, HOUR, 21 * 24), load_kw, 0 * load_kw)
    assert at_level(forecast(forecaster, home, [21 * 24])[0].load_kw, 0.5)[0, 1:5] == approx([0.4] * 4, abs=0.15)


def test_22_hours_beyond_the_weather_fall_back_labelled_and_wider(pooled, homes):
    sunny = with_sunshine(homes[9])
    short = replace(sunny, weather=sunny.weather.on(Timeline(sunny.timeline.start, HOUR, FITTED + 10)))
    (_, fallen_back), informed = forecast(pooled, short)
    assert informed[0].tolist() == [True] * 10 + [False] * 14

    def width(pv_kw):
        return (at_level(pv_kw, 0.9) - at_level(pv_kw, 0.1))[0, 10:].sum()

    assert width(fallen_back) > width(forecast(pooled, homes[9])[0].pv_kw) > width(forecast(pooled, sunny)[0].pv_kw)
    assert at_level(fallen_back, 0.5)[0, 10:].max() > 0.5


@pytest.mark.parametrize("name", ["pooled", "per-site"])
def test_an_outage_that_is_over_is_not_learnt(pooled, homes, name):
    forecaster, home = pooled if name == "pooled" else PerSite(), homes[9]
    dead = np.where((np.arange(home.timeline.count) // 24 - 28) // 10 == 0, 0, home.load_kw)
    whole, mended = (
        at_level(forecast(forecaster, each)[0].load_kw, 0.2).sum() for each in (home, replace(home, load_kw=dead))
    )
    assert mended == approx(whole, rel=0.2)


def test_the_per_site_forecaster_has_all_the_papers_features(homes):
    home = homes[0]
    columns = {prefix + name: np.ones(home.timeline.count) for prefix in ("", NEAREST) for name in STANDARD}
    calendar, weather = feature_table(replace(home, weather=Weather(home.timeline, columns)), "pv", home.timeline)
    derived = ["wind_chill_c", "module_temperature_c", "cloud_times_ghi", "pressure_rise_1h", "pressure_rise_3h"]
    expected = [*STANDARD, *derived, *(f"ghi{hours:+}h" for hours in (-3, -2, -1, 1, 2, 3))]
    assert set(weather) == {prefix + name for prefix in ("", NEAREST) for name in expected}
    assert set(calendar) == {"hour_sin", "hour_cos", "day_sin", "day_cos", "weekend"}


def test_derived_temperatures_match_published_values():
    from pvlib.temperature import sapm_module

    assert wind_chill_c(np.array(-20.0), np.array(30 / 3.6)) == approx(-33, abs=0.5)  # Environment Canada's table.
    assert module_temperature_c(np.array(20.0), np.array(800.0), np.array(3.0)) == approx(
        sapm_module(800, 20, 3, -3.56, -0.075)
    )


def test_errors_are_normalised_as_in_the_paper():
    quantiles = np.tile(2 * np.array(LEVELS) + 1, (2, 1))
    scored = Accuracy.from_sums(error_sums(quantiles, np.array([2.0, 4.0]), np.array([1.0, 1.0])).sum(axis=0))
    assert (scored.nmae, scored.nrmse, scored.persistence_nmae, scored.coverage) == approx(
        (2 / 6, (4 / 20) ** 0.5, 4 / 6, 0.5)
    )


def test_the_forest_gives_the_quantiles_of_a_known_distribution():
    """Uniform from 0 to 1 where the feature is 0, and from 10 to 12 where it is 1."""
    rng = np.random.default_rng(0)
    kind = rng.integers(2, size=(2000, 1)).astype(np.float32)
    forest = fit_forest(kind, 10 * kind[:, 0] + rng.random(2000) * (1 + kind[:, 0]), 500, rng)
    quantiles = forest.predict(np.array([[0], [1]], np.float32), [0.1, 0.5, 0.9])
    assert quantiles == approx(np.array([[0.1, 0.5, 0.9], [10.2, 11, 11.8]]), abs=0.12)

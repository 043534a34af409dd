import numpy as np
import pytest
from sqlalchemy import delete

from sunherd_core.storage import tables
from sunherd_core.timeline import DAY, HOUR
from sunherd_forecast import model_store
from sunherd_forecast.gfs.fields import FIELDS
from sunherd_forecast.gfs.grid import surrounding
from sunherd_forecast.gfs.store import stitch
from sunherd_forecast.training import train_if_due
from sunherd_studies.made_up_homes import made_up_homes
from tests.support.harness import MIDNIGHT

pytestmark = pytest.mark.usefixtures("quick_fits")
HOME = made_up_homes(1, days=1, start=MIDNIGHT - 10 * DAY)[0]


def next_forecast(service, name="home"):
    service.run_hours(1)
    return service.get(f"/sites/{name}/forecast")


@pytest.mark.parametrize(
    "damage", [{"pickle": b"torn"}, {"versions": "scikit-learn=0.1"}], ids=["corrupt", "other version"]
)
def test_a_model_that_cannot_be_loaded_is_stood_in_for_and_refitted(service, damage):
    service.add_home(history=HOME, past_days=4)
    assert next_forecast(service)["basis"] == "recent_days"
    for _ in range(2):
        train_if_due(service.runtime)
    assert [next_forecast(service)[field] for field in ("basis", "model")] == ["history", 1]

    service.execute(tables.models.update().values(damage))
    model_store._loaded.clear()  # As in a worker that has just started.
    assert next_forecast(service)["basis"] == "recent_days"
    train_if_due(service.runtime)
    assert next_forecast(service)["model"] == 2


def test_the_model_is_refitted_daily_and_a_site_may_choose_the_papers_forecaster(small_service):
    small_service.add_home(history=HOME, past_days=4)
    small_service.add_home("own", HOME, forecaster="per-site")
    small_service.run_hours(1)
    train_if_due(small_service.runtime)
    small_service.clock.now += DAY
    train_if_due(small_service.runtime)
    small_service.cycle()
    assert [small_service.get(f"/sites/{name}/forecast")["model"] for name in ("home", "own")] == [2, None]


def test_11_curtailed_hours_are_kept_out_of_what_is_learnt(small_service):
    small_service.add_site()
    for hour in range(-72, 0):
        curtailed = hour >= -48 and hour % 24 == 12
        pv_kw = 1 if curtailed else 5 * (hour % 24 == 12)
        small_service.report((hour + 1) * HOUR, seconds=3600, load_kw=1, pv_kw=pv_kw, curtailed=curtailed)
    assert set(next_forecast(small_service)["hours"][12]["pv_kw"]) == {5}


def test_each_forecast_says_how_far_the_weather_reached(start_service, new_database):
    service = start_service(new_database("sqlite"), weather_source="folder", weather_folder="unused")
    service.add_home(history=HOME, past_days=10, latitude=HOME.location[0], longitude=HOME.location[1])
    service.add_home("nowhere", HOME)
    [cells], _ = surrounding([HOME.location], 0.25)
    means = np.ones((10 * 24 + 25, 4, len(FIELDS)), np.float32)
    means[..., 0] = 200 * HOME.pv_kw[: len(means), None]
    with service.runtime.engine.begin() as connection:
        stitch(connection, HOME.timeline.start, HOME.timeline.start, cells, means)
    service.run_hours(1)
    train_if_due(service.runtime)

    assert next_forecast(service)["basis"] == "weather"
    assert service.get("/sites/nowhere/forecast")["basis"] == "history"
    later = next_forecast(service)
    assert (later["basis"], [hour["from_weather"] for hour in later["hours"][-2:]]) == ("partly_weather", [True, False])
    service.execute(delete(tables.weather))
    assert next_forecast(service)["basis"] == "history"

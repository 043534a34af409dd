import json
import re

import eccodes
import h5py
import httpx
import numpy as np
import pytest
from pytest import approx

from sunherd_forecast.gfs.fields import FIELDS, WeatherError, deaverage
from sunherd_forecast.gfs.grib import read_field, read_step
from sunherd_forecast.gfs.grid import bounding_box, coordinates, surrounding
from sunherd_forecast.gfs.sources import Bucket, byte_ranges
from tests.support.gfs import hour_file, message, part_of
from tests.support.harness import MIDNIGHT, at
from tests.support.web import serving

GHI, TEMPERATURE = FIELDS[:2]
SOLAR = "gfs.20221107.t00z.1p00.f024.solar.grib2"


def cells_at(*places):
    cells, weights = surrounding(places, 0.25)
    return cells[np.arange(len(places)), weights.argmax(axis=1)]


def field_of(described):
    kind = described["parameterCategory"], described["parameterNumber"], described["typeOfFirstFixedSurface"]
    mean = described["stepType"] == "avg"
    return next(
        (
            f
            for f in FIELDS
            if kind[0] == f.category and kind[1] in f.numbers and kind[2] in f.surfaces and mean == f.is_mean
        ),
        None,
    )


def test_real_messages_match_the_reference_values(reference):
    checked = []
    for name, file in json.loads((reference / "data/gfs/reference-values.json").read_text())["files"].items():
        for described in file.get("solar_messages", []) if (reference / "data/gfs" / name).exists() else []:
            if field := field_of(described):
                run = at(f"{described['dataDate']}T{described['dataTime']:04}Z")
                hour = int(described["stepRange"].split("-")[-1])
                cells = cells_at(*(value[:2] for value in described["values"]))
                expected = [value[2] * field.scale + field.offset for value in described["values"]]
                assert read_field(reference / "data/gfs" / name, field, run, hour, cells) == approx(expected, abs=0.01)
                checked.append(field.variable)
    assert len(checked) == 10 and set(checked) == {field.variable for field in FIELDS}


def test_real_messages_come_over_http_by_inventory_and_range(reference, tmp_path):
    path, run, cells = reference / "data/gfs" / SOLAR, at("2022-11-07T00:00Z"), cells_at((-34, 151), (40, -105))
    lines = []
    with path.open("rb") as file:
        while handle := eccodes.codes_grib_new_from_file(file):
            described = {
                key: eccodes.codes_get_long(handle, key)
                for key in ("offset", "parameterCategory", "parameterNumber", "typeOfFirstFixedSurface")
            }
            field = field_of(described | {"stepType": eccodes.codes_get(handle, "stepType")})
            what = (
                f"{field.variable}:{field.level}:{'18-24 hour ave' if field.is_mean else '24 hour'} fcst"
                if field
                else "X:y:z"
            )
            lines.append(f"{len(lines) + 1}:{described['offset']}:d=2022110700:{what}:\n")
            eccodes.codes_release(handle)

    def respond(name, headers):
        return (200, "".join(lines).encode()) if name.endswith(".idx") else (206, part_of(path.read_bytes(), headers))

    with serving(respond) as url, httpx.Client() as client:
        fetched = Bucket(client, url + "/{run:%Y%m%d%H}.f{hour}").fetch(run, 24, cells, tmp_path / "step")
    assert fetched.stat().st_size < path.stat().st_size
    np.testing.assert_array_equal(read_step(fetched, run, 24, cells), read_step(path, run, 24, cells))


@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("20250801.gfs.t00z.pgrb2.0p25.f000", 6),
        ("20250801.gfs.t00z.pgrb2.0p25.f007", 7),
        ("20231104.gfs.t00z.pgrb2.0p25.f021", 7),
    ],
)
def test_a_real_inventory_yields_only_the_needed_messages(reference, name, count):
    inventory = (reference / f"data/gfs/{name}.idx").read_text()
    ranges = byte_ranges(inventory, at(f"{name[:8]}T0000Z"), int(name[-3:]))
    picked = [re.search(rf":{each.split('-')[0]}:d=\d+:(\w+):", inventory)[1] for each in ranges]
    assert picked == [field.variable for field in FIELDS][-count:]
    assert not name.endswith("7") or "446359275-447193388" in ranges  # Instant cloud, not the mean after it.


def test_the_tucson_run_de_averages_as_worked_out(reference):
    with h5py.File(reference / "data/gfs/gfs_0p25.2019051500.tucson.nc") as run:
        row, column = run["latitude"][:].tolist().index(32), run["longitude"][:].tolist().index(-110.5)
        raw = run["dswrf"][:49, row, column]
    assert deaverage(raw)[12:18].tolist() == [20, 160, 390, 630, 790, 938]
    assert deaverage(raw).min() == 0


def test_a_missing_hour_leaves_a_gap_rather_than_darkness():
    means = deaverage(np.array([np.nan, 100, np.nan, 100, 100, 100, 100, 300]))
    np.testing.assert_array_equal(means, [100, np.nan, np.nan, 100, 100, 100, 300])


@pytest.mark.parametrize("northwards", [False, True])
@pytest.mark.parametrize(
    ("area", "place", "celsius"),
    [
        ((31.0, 33.0, -111.0, -110.0), (32.25, -110.5), 21.75),
        ((51.0, 52.0, -1.0, 1.0), (51.5, -0.25), 21.25),
        ((51.0, 52.0, -1.0, 1.0), (51.0, 0.5), 21.5),
    ],
    ids=["west", "west of the seam", "east of the seam"],
)
def test_any_order_of_latitudes_and_range_of_longitudes_is_read(tmp_path, northwards, area, place, celsius):
    (tmp_path / "step").write_bytes(hour_file(MIDNIGHT, 3, area, northwards)[0])
    assert read_field(tmp_path / "step", TEMPERATURE, MIDNIGHT, 3, cells_at(place)) == approx([celsius], abs=0.01)


@pytest.mark.parametrize("number", [192, 7])
def test_sunshine_is_found_under_nceps_number_and_the_wmos(tmp_path, number):
    (tmp_path / "step").write_bytes(message(MIDNIGHT, 8, (4, number, 1, 0), lambda *_: 412, since=6))
    assert read_field(tmp_path / "step", GHI, MIDNIGHT, 8, cells_at((-34, 151))) == approx([412])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (lambda: b"", "not whole GRIB2"),
        (lambda: b"<html>Over rate limit</html>", "not whole GRIB2"),
        (lambda: hour_file(MIDNIGHT, 8)[0][:-20], "not whole GRIB2"),
        (lambda: hour_file(MIDNIGHT, 7)[0], "is hour 7"),
        (lambda: hour_file(MIDNIGHT - 6 * 3600, 8)[0], "of 2026-03-01T18"),
        (lambda: hour_file(MIDNIGHT, 0)[0], "holds 0 DSWRF"),
        (lambda: hour_file(MIDNIGHT, 8, (0.0, 1.0, 0.0, 1.0))[0], "lacks a latitude"),
        (lambda: message(MIDNIGHT, 8, (4, 192, 1, 0), lambda *_: 400, since=0), "mean since hour 0"),
        (lambda: message(MIDNIGHT, 8, (4, 192, 1, 0), lambda *_: 9999, since=6), "impossible"),
    ],
)
def test_a_wrong_file_is_an_error_and_never_zero_sun(tmp_path, content, cause):
    (tmp_path / "step").write_bytes(content())
    with pytest.raises(WeatherError, match=cause):
        read_field(tmp_path / "step", GHI, MIDNIGHT, 8, cells_at((-34, 151)))


def test_weights_fall_with_the_square_of_distance_and_cells_wrap_the_seam():
    [cells], [weights] = surrounding([(0, -0.05)], 0.25)
    assert [each.tolist() for each in coordinates(cells)] == [[0, 0, 0.25, 0.25], [359.75, 0, 359.75, 0]]
    nearness = 1 / np.array([0.2**2, 0.05**2, 0.2**2 + 0.25**2, 0.05**2 + 0.25**2])
    assert weights == approx(nearness / nearness.sum())
    assert bounding_box(cells) == (0, 0.25, -0.25, 0)

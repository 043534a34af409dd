import numpy as np
import pytest

from sunherd.homes import read_homes
from sunherd_core.errors import InputError
from sunherd_core.site import Place
from sunherd_ingestion.files.documents import read_documents
from sunherd_ingestion.files.sites import read_places, read_sites
from tests.support.harness import at

HISTORY = """site,start,load_kwh,pv_kwh
café,2026-01-05T00:00:00+10:00,0.5,0
café,2026-01-05T00:30:00+10:00,1.25,0.5
café,2026-01-05T01:30:00+10:00,2,1
"""


def read_histories(path, **place):
    return read_homes(path, place=Place(**place)).histories


def written(tmp_path, content, name="file.csv"):
    (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return tmp_path / name


@pytest.mark.parametrize(
    "content",
    [
        HISTORY,
        HISTORY.encode("utf-8-sig"),
        HISTORY.encode("cp1252"),
        HISTORY.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        HISTORY.replace(",", ";").replace(".", ","),
        HISTORY.replace("\n", "\r"),
        "sep=,\nMy export\n\n" + HISTORY.replace("\n", ",,\n\n"),
        HISTORY.replace("load_kwh", "Load (kWh)").replace("T0", " 0"),
        "\n".join([HISTORY.splitlines()[0], *HISTORY.splitlines()[:0:-1], HISTORY.splitlines()[1]]),
    ],
    ids=["plain", "bom", "windows", "utf-16", "decimal comma", "old mac", "title", "headings", "reversed and repeated"],
)
def test_a_history_reads_the_same_however_it_was_saved(tmp_path, content):
    [history] = read_histories(written(tmp_path, content))
    assert (history.site, history.timeline.start, history.timeline.step) == ("café", at("2026-01-04T14:00Z"), 1800)
    np.testing.assert_array_equal(history.load_kw, [1, 2.5, np.nan, 4])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1.25", "lots", "line 3: load_kwh is 'lots'"),
        ("1.25", "-3", "line 3: load_kwh is -3"),
        ("1.25", "inf", "line 3: load_kwh is 'inf'"),
        ("00:30:00+10:00", "00:30:00", "line 3: .* give the zone"),
        ("00:30:00", "00:00:00", "line 3: repeats the time of line 2"),
        ("01:30:00", "01:37:00", "line 4: is off the 30-minute spacing"),
        ("2026-01-05T01", "05/01/2026 01", "line 4: start: .* give --date-order"),
        ("2026-01-05T01", "2026-02-30T01", "line 4: start: .* is not a time"),
        ("start", "when", "line 1: found no header"),
        (HISTORY, "", "is empty"),
    ],
)
def test_a_fault_names_its_file_line_and_cause(tmp_path, old, new, message):
    with pytest.raises(InputError, match=f"file.csv.*{message}"):
        read_histories(written(tmp_path, HISTORY.replace(old, new)))


@pytest.mark.parametrize(
    "name",
    ["Солнце".encode("cp1251"), "太阳能".encode("gbk"), "ソーラー".encode("cp932"), "Zoë".encode() + b" caf\xe9"],
)
def test_a_code_page_that_cannot_be_told_is_refused_rather_than_garbled(tmp_path, name):
    with pytest.raises(InputError, match=r"line 2: .* save it as UTF-8"):
        read_histories(written(tmp_path, HISTORY.encode().replace("café".encode(), name)))


def test_local_times_are_read_through_the_hour_that_comes_twice(tmp_path):
    rows = "".join(f"2026-10-25T0{hour}:00,{index}\n" for index, hour in enumerate([1, 2, 2, 3]))
    [history] = read_histories(written(tmp_path, "start,load_kwh\n" + rows), timezone="Europe/Berlin")
    assert (history.timeline.start, history.load_kw.tolist()) == (at("2026-10-24T23:00Z"), [0, 1, 2, 3])
    assert np.isnan(history.pv_kw).all()


def test_a_sites_file_may_leave_anything_but_the_site_empty(tmp_path):
    places = read_places(written(tmp_path, "site;Time zone;latitude;longitude\na;australia/sydney;-33,9;151,2\nb;;;\n"))
    assert places == {"a": Place(timezone="Australia/Sydney", latitude=-33.9, longitude=151.2), "b": Place()}


def test_sites_to_import_carry_their_battery_and_a_misspelt_limit_is_refused(tmp_path):
    text = "site,timezone,tariff,capacity_kwh,max_charge_kw,max_discharge_kw,"
    text += "export_limit_kw,allow_grid_charging,step_minutes\na,UTC,bean-khan-1,13.5,5,5,1.5,no,30\n"
    [site] = read_sites(read_documents(written(tmp_path, text)))
    assert (site.battery.capacity_kwh, site.grid.export_limit_kw, site.grid.allow_grid_charging) == (13.5, 1.5, False)
    with pytest.raises(InputError, match="has a column export_limit;"):
        read_sites(read_documents(written(tmp_path, text.replace("export_limit_kw", "export_limit"))))


def test_weather_for_other_sites_is_an_error_and_further_columns_are_kept(tmp_path):
    weather = "site,start,ghi_w_m2,snow,remark\ncafé,2026-01-04T14:00Z,0,1,dark\ncafé,2026-01-04T15:00Z,5,2,dawn\n"
    history = written(tmp_path, HISTORY)
    [home] = read_homes(history, weather=written(tmp_path, weather, "weather.csv")).histories
    assert list(home.weather.columns) == ["ghi_w_m2", "snow"]
    with pytest.raises(InputError, match="has weather for other, but the history has café"):
        read_homes(history, weather=written(tmp_path, weather.replace("café", "other"), "weather.csv"))

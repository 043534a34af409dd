"""Files as meters, portals and spreadsheets write them. The made-up ones hold 1, 2, 3 and 4 kW in four half hours."""

import csv
import gzip
import io
import json
import zipfile
from collections import Counter
from datetime import datetime, time, timedelta

import numpy as np
import openpyxl
import pytest
from pytest import approx

import sunherd
from sunherd.homes import read_homes
from sunherd_core.errors import InputError
from sunherd_core.site import Place
from sunherd_ingestion.files.documents import unpack
from sunherd_ingestion.meters.hints import Hints
from tests.support.harness import at
from tests.support.servers import sunherd as command

FIRST = datetime.fromisoformat("2026-01-13T12:00")
TIMES = [FIRST + timedelta(minutes=30 * n) for n in range(5)]
KW = [1, 2, 3, 4]


@pytest.fixture
def read(tmp_path):
    def homes(content, timezone="Australia/Brisbane", **hints):
        (path := tmp_path / "home.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_homes(path, place=Place(timezone=timezone), hints=Hints.parse(hints), finest=True)

    return homes


def rows(header, form, scale=0.5, times=TIMES):
    return header + "\n" + "".join(form.format(t=t, v=kw * scale) + "\n" for t, kw in zip(times, KW, strict=False))


def zipped(**members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name.replace("_", "."), content)
    return buffer.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, cells in sheets.items():
        sheet = book.create_sheet(title)
        for row in cells:
            sheet.append(row)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


PLAIN = rows("start,load_kwh", "{t:%Y-%m-%d %H:%M},{v}")
SPELLINGS = {
    "watts": rows("Timestamp,Consumption (W)", "{t:%Y-%m-%dT%H:%M:%S},{v}", 1000),
    "kilowatts": rows("Date time,Home (kW)", "{t:%Y-%m-%dT%H:%M}+10:00,{v}", 1),
    "grouped watt hours": rows("Date/Time,Energy Consumed (Wh)", '{t:%m/%d/%Y %H:%M},"{v:,.0f}"', 500) + "Total,5000\n",
    "German": rows("Datum;Uhrzeit;Verbrauch [Wh]", "{t:%d.%m.%Y};{t:%H:%M};{v:,.0f}", 500).replace(",", "."),
    "twelve hours": rows("Time\tUsage kWh", "{t:%m/%d/%y %I:%M %p}\t{v}"),
    "month's name": rows("Time,Load kWh", '"{t:%a, %d %b %Y %H:%M}",{v}'),
    "ends": rows("Interval End,Load kWh", "{t:%d/%m/%Y %H:%M},{v}", times=TIMES[1:]),
    "a second late": rows("Start,Load kWh", "{t:%Y/%m/%d %H:%M}:01,{v}"),
    "a row of units": rows("Date and time,Consumption\n[dd.MM.yyyy HH:mm],[Wh]", "{t:%d.%m.%Y %H:%M},{v}", 500),
    "a range of times": rows("Day,Time,Load kWh", "{t:%Y%m%d},{t:%H:%M} - 23:59,{v}"),
    "Unix": "ts,load_kw\n" + "".join(f"{at('2026-01-13T02:00Z') + 1800 * n},{kw}\n" for n, kw in enumerate(KW)),
    "serial days": "time,load_kw\n" + "".join(f"{46035.5 + n / 48:.8f},{kw}\n" for n, kw in enumerate(KW)),
    "a counter": "time,Load total kWh\n"
    + "".join(f"{t},{v}\n" for t, v in zip(TIMES, [70, 70.5, 71.5, 73, 75], strict=True)),
    "gzip": gzip.compress(PLAIN.encode(), mtime=0),
    "a zip of two parts": zipped(
        a_csv="\n".join(PLAIN.splitlines()[:3]),
        b_csv="\n".join(PLAIN.splitlines()[:1] + PLAIN.splitlines()[2:]),
        c_pdf="%PDF",
    ),
    "a workbook": workbook(
        About=[["An export"]],
        Data=[
            ["My home"],
            [],
            ["Date", "Time", "Load (kW)"],
            *([t.date(), t.time(), kw] for t, kw in zip(TIMES, KW, strict=False)),
        ],
    ),
    "SolarEdge's details": json.dumps(
        {
            "powerDetails": {
                "timeUnit": "QUARTER_OF_AN_HOUR",
                "unit": "W",
                "meters": [
                    {
                        "type": "Consumption",
                        "values": [{"date": str(t), "value": 1000 * kw} for t, kw in zip(TIMES, KW, strict=False)],
                    }
                ],
            }
        }
    ),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_every_spelling_gives_the_same_power_at_the_same_times(read, name):
    [home] = read(SPELLINGS[name]).histories
    assert (home.timeline.start, home.timeline.step, home.from_grid_meter) == (at("2026-01-13T02:00Z"), 1800, False)
    assert home.load_kw.tolist() == approx(KW)


@pytest.mark.parametrize(
    ("content", "option", "hints"),
    [
        (rows("time,load", "{t},{v}"), "--unit", {"unit": "kwh"}),
        (rows("time,load_kwh", "{t:1/2/2026 %H:%M},{v}"), "--date-order", {"date_order": "day-first"}),
        (rows("Wann,A", "{t},{v}"), "--time-column", {"time_column": "Wann", "load_column": "A", "unit": "kWh"}),
        (rows("time,Home kW,Hall load kW", "{t},{v},{v}"), "--load-column", {"load_column": "Home kW+Hall load kW"}),
    ],
)
def test_what_is_ambiguous_names_the_option_that_settles_it(read, content, option, hints):
    with pytest.raises(InputError, match=f"home.csv.*{option}"):
        read(content)
    assert read(content, **hints).histories[0].load_kw.tolist() == approx(KW)


@pytest.mark.parametrize(
    ("day", "heading", "clocks", "first"),
    [
        ("03-29", "start", "01:00 01:30 03:00 03:30", "00:00"),
        ("03-29", "end", "01:30 02:00 03:30 04:00", "00:00"),
        ("03-29", "end", "01:30 03:00 03:30 04:00", "00:00"),
        ("10-25", "start", "02:00 02:30 02:00 02:30", "00:00"),
        ("10-25", "end", "02:30 03:00 02:30 03:00", "00:00"),
        ("10-25", "end", "02:30 02:00 02:30 03:00", "00:00"),
    ],
)
def test_local_times_cross_both_clock_changes(read, day, heading, clocks, first):
    lines = [f"2026-{day} {clock},{kw}" for clock, kw in zip(clocks.split(), KW, strict=True)]
    for ordered in (lines, lines[::-1]):
        [home] = read("\n".join([f"{heading},load_kw", *ordered]), "Europe/Berlin").histories
        assert (home.timeline.start, home.load_kw.tolist()) == (at(f"2026-{day}T{first}Z"), KW)


def test_a_file_in_standard_time_is_not_read_as_local(read):
    content = "start,load_kw\n2026-10-04 01:00,1\n2026-10-04 02:00,2\n"
    with pytest.raises(InputError, match=r"line 3: .* never happened .* --file-timezone"):
        read(content, "Australia/Sydney")
    [home] = read(content, "Australia/Sydney", file_timezone="Etc/GMT-10").histories
    assert home.calendar.stamps(home.timeline.starts) == ["2026-10-04T01:00:00+10:00", "2026-10-04T03:00:00+11:00"]


def test_a_counter_survives_a_false_zero_and_a_restart_and_a_long_silence_is_a_gap(read):
    totals = {0: 100, 1: 101, 2: 0, 3: 103, 4: 104, 5: 2, 6: 3, 9: 9, 10: 10, 13: 10}
    content = "time,import kWh\n" + "".join(f"2026-01-13 {hour:02}:00,{kwh}\n" for hour, kwh in totals.items())
    [home] = read(content, values="counter").histories
    gap = np.nan
    np.testing.assert_allclose(home.load_kw, [1, gap, gap, 1, 2, 1, gap, gap, gap, 1, 0, 0, 0])


def test_a_meters_flows_are_told_from_gross_ones(read):
    def home(header, values):
        [history] = read(rows(f"time,{header}", "{t}," + values)).histories
        return history.from_grid_meter, history.load_kw[0], history.pv_kw[0]

    assert home("Usage kW,Solar feed-in kW", "2,3") == (True, 2, 3)
    assert home("Grid (kW)", "-3") == (True, 0, 3)
    assert home("PV kW,To grid kW,From grid kW", "5,3,1") == (False, 3, 5)
    assert home("PV kW,To grid kW,From grid kW,Battery kW", "5,3,1,0") == (True, 1, 3)


def test_home_assistants_samples_hold_until_the_next(read):
    states = [("12:00:00", 1000), ("12:02:30", 3000), ("12:05:00", "unavailable"), ("12:10:00", 500), ("12:15:07", 0)]
    lines = "".join(f"sensor.house_power,{watts},2026-01-13T{clock}.120Z\n" for clock, watts in states)
    [home] = read("entity_id,state,last_changed\n" + lines + "sensor.door,open,2026-01-13T12:00:00Z\n").histories
    np.testing.assert_allclose(home.load_kw, [2, np.nan, 0.5])


def test_ausgrids_day_always_has_48_cells_whatever_the_clock_does(read):
    halves = [time((n + 1) // 2 % 24, (n + 1) % 2 * 30) for n in range(48)]
    header = ["Customer", "Consumption Category", "date", *halves]
    for day, steps, kwh in (("7/10/2012", 46, 46), ("7/04/2013", 50, 48)):
        [home] = read(workbook(Data=[header, [7, "GC", day, *[1] * 48]]), None).histories
        assert (home.site, home.timeline.count, home.load_kw.sum() / 2) == ("7", steps, kwh)


def test_ausgrids_half_hours_go_by_their_headings(read):
    halves = [f"{(n + 1) // 2 % 24}:{(n + 1) % 2 * 30:02}" for n in range(48)]
    cells = [
        ["Customer", "Consumption Category", "date", *halves[::-1]],
        [7, "GC", "1/07/2012", *range(48)],
        ["Total", *[""] * 49, 9],
    ]
    [home] = read("\n".join(",".join(map(str, row)) for row in cells)).histories
    assert (home.load_kw / 2).tolist() == list(range(47, -1, -1))


def nem12(*records):
    return "\n".join(["100,NEM12,202601140000,A,B", "200,NMI1,E1,1,E1,N1,M1,Wh,30,", *records, "900"])


def day_of(date="20260113", values=("500",) * 48, quality="A"):
    return ",".join(["300", date, *values, quality, "", "", "20260114000000", ""])


def test_null_intervals_of_nem12_are_gaps(read):
    content = nem12(day_of(quality="V"), "400,1,46,A,,", "400,47,48,N,,", day_of("20260115"))
    for saved in (content, content.replace(",", ";"), "My meter\n\n" + content):
        [home] = read(saved).histories
        assert (home.timeline.start, np.nansum(home.load_kw), np.isnan(home.load_kw).sum()) == (
            at("2026-01-12T14:00Z"),
            94,
            50,
        )


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (nem12(day_of(values=["1"] * 40)), "line 3: should hold 48 values"),
        (nem12(day_of(values=["1"] * 47 + ["x"])), "line 3: holds 'x'"),
        (nem12(day_of(), "#REF!" + day_of()[3:]), "line 4: starts with '#REF!'"),
        (nem12(day_of("20261345")), "line 3: '20261345' is not a date"),
        (nem12(day_of()).replace("Wh", "kVA"), "line 2: channel E1 is in 'kVA'"),
        ("date,Load kWh\n2026-01-01,20\n2026-01-02,21\n", "daily or coarser totals"),
        ("time,load_kw\n13/01/2026 00:00,1\n01/13/2026 01:00,1\n", "line 3: time mixes day-first and month-first"),
        (zipped(a_csv=PLAIN)[:-30], "damaged archive"),
        (zipped(a_zip=zipped(b_zip=zipped(c_zip=zipped(d_csv=PLAIN)))), "nested more than 2 deep"),
        (zipped(a_csv=PLAIN, b_csv=PLAIN.replace("0.5", "9")), "two values of load_kwh"),
        ('{"energy": {"timeUnit": "DAY", "unit": "Wh", "values": []}}', "daily or coarser totals"),
        ('{"energy":' + "[" * 100_000, "nested too deeply"),
    ],
    ids=lambda value: value if len(value) < 60 and isinstance(value, str) else "",
)
def test_a_file_that_cannot_be_trusted_is_refused_for_what_it_is(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


def test_an_archive_that_unpacks_past_the_limit_is_refused(tmp_path):
    for packed in (zipped(a_csv="0" * 2**21), gzip.compress(b"0" * 2**21)):
        with pytest.raises(InputError, match="more than the limit of 1 MB"):
            unpack(packed, tmp_path, 1)


def test_convert_writes_a_history_and_reports_its_gaps(tmp_path):
    (tmp_path / "=in.csv").write_text("time,PV W\n2026-01-13 12:00,1000\n2026-01-13 12:30,\n2026-01-13 13:00,500\n")
    refused = command("convert", "=in.csv", "--output", "out.csv", cwd=tmp_path)
    assert refused.returncode == 1 and "--timezone" in refused.stderr and not (tmp_path / "out.csv").exists()
    done = command("convert", "=in.csv", "--output", "out.csv", "--timezone", "Asia/Tokyo", cwd=tmp_path)
    assert "a gap of 0.5 hours in all, from 2026-01-13T12:30:00+09:00" in done.stderr
    assert (tmp_path / "out.csv").read_text().splitlines() == [
        "site,start,pv_kwh",
        "'=in,2026-01-13T12:00:00+09:00,0.5",
        "'=in,2026-01-13T13:00:00+09:00,0.25",
    ]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_every_nem12_file_matches_its_channels_sums(reference):
    folder, expected = reference / "data/meter-files", {}
    for row in csv.DictReader((folder / "nem12-expected.csv").read_text().splitlines()):
        if column := {"E": "import_kwh", "B": "export_kwh"}.get(row["suffix"][0]):
            kwh = float(row["sum"]) / (1000 if row["uom"].lower() == "wh" else 1)
            expected.setdefault(row["file"], Counter())[row["nmi"], column] += kwh
    assert len(expected) > 35
    for name, sums in expected.items():
        totals = sunherd.convert(folder / "nem12" / name).drop(columns="start").groupby("site").sum()
        assert {key: totals.loc[key] for key in sums} == approx(dict(sums), abs=1e-3), name


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_portals_samples_keep_their_energy(reference):
    folder = reference / "data/meter-files"

    def cells(name):
        return list(csv.reader((folder / name).read_text().splitlines()))[1:]

    enphase = sunherd.convert(folder / "enphase_hourly_metered.csv", timezone="Europe/Amsterdam")
    assert enphase["pv_kwh"].sum() == approx(sum(float(row[1]) for row in cells("enphase_hourly_metered.csv")) / 1000)
    assert set(enphase["start"].diff().dropna()) == {timedelta(hours=1)}
    amber = sunherd.convert(folder / "amber_usage_30min.csv")
    assert amber["export_kwh"].sum() == approx(
        sum(float(row[7]) for row in cells("amber_usage_30min.csv") if row[4] == "feedIn")
    )
    assert amber["start"][0] == datetime.fromisoformat("2026-04-12T00:00+10:00")
    assert sunherd.convert(folder / "ausgrid_wide_excerpt.csv")["load_kwh"][0] == approx(1.25 + 0.855)
    values = [
        each["value"]
        for each in json.loads((folder / "solaredge_api_energy_15min.json").read_text())["energy"]["values"]
    ]
    solaredge = sunherd.convert(folder / "solaredge_api_energy_15min.json", timezone="UTC")
    assert solaredge["pv_kwh"].tolist() == approx([wh / 1000 for wh in values if wh is not None], abs=1e-6)
    totals = [float(row[1]) for row in cells("home_assistant_history_cumulative.csv")]
    assert sunherd.convert(folder / "home_assistant_history_cumulative.csv")["export_kwh"].sum() == approx(
        totals[-1] - totals[0], rel=0.02
    )
    for name, cause in (
        ("tesla_app_daily_2021-04.csv", "daily"),
        ("sungrow_isolarcloud_daily.csv", "daily"),
        ("nem12/Example_NEM13_consumption_data.csv", "is NEM13"),
    ):
        with pytest.raises(InputError, match=cause):
            sunherd.convert(folder / name)

import numpy as np
from pytest import approx

from sunherd_core.storage import tables
from sunherd_core.timeline import DAY, to_iso
from sunherd_studies.uploads import run_studies
from tests.support.days import LOSSLESS, TIME_OF_USE, write_days
from tests.support.harness import MIDNIGHT


def test_a_meter_file_fills_only_the_hours_that_a_site_lacks(service):
    service.add_home(past_days=1)
    service.cycle()
    lines = "".join(f"{to_iso(MIDNIGHT - 2 * DAY + 1800 * half)[:-1]},2000,0\n" for half in range(100))
    reply = service.ok("POST", "/sites/home/history", content="Time;Load W;PV W\n" + lines.replace(",", ";"))
    assert (reply["stored_hours"], reply["kept_hours"]) == (24, 24)
    hours = service.get("/sites/home/telemetry", minutes=60, start=to_iso(MIDNIGHT - 2 * DAY), end=to_iso(MIDNIGHT))
    np.testing.assert_allclose([each["load_kw"] for each in hours["items"]], [2] * 24 + [1] * 24)
    old = service.call("POST", "/sites/home/history", content="start,load_kwh\n2012-01-01 00:00,1\n2012-01-01 01:00,1")
    assert old.status_code == 422 and "last 400 days" in old.json()["detail"]


def test_an_uploaded_study_waits_runs_and_keeps_its_report_but_not_the_file(service, tmp_path):
    service.ok("PUT", "/tariffs/tang", TIME_OF_USE)
    options = LOSSLESS | {"tariff": "tang,bean-khan-1", "battery_kwh": 10, "strategy": "unregulated"}
    study = service.ok("POST", "/studies/size", content=write_days(tmp_path, days=3).read_bytes(), params=options)
    assert (study["state"], service.call("GET", "/studies/1/report").status_code) == ("queued", 409)
    run_studies(service.runtime)
    assert service.get("/studies/1")["state"] == "done" and service.rows(tables.studies)[0].file is None
    assert service.get("/studies/1/results")["homes"][0]["designs"][1]["bill"] == approx(365 * 1.5)
    report = service.call("GET", "/studies/1/report")
    assert "Which battery" in report.text and "sandbox" in report.headers["content-security-policy"]
    service.ok("DELETE", "/studies/1")
    assert service.get("/studies")["items"] == []


def test_a_bad_upload_is_refused_at_once_and_a_study_whose_worker_died_is_not_run_again(small_service, tmp_path):
    service, content = small_service, write_days(tmp_path, days=3).read_bytes()
    for body, options, cause in (
        (b"date,Load kWh\n2026-01-01,20\n2026-01-02,21\n", {"file_name": "daily.csv"}, "daily.csv: holds daily"),
        (content, {"tariff": "bean-khan-6"}, "give the time zone"),
        (content, {"capacity": 5}, "capacity"),
    ):
        assert cause in service.call("POST", "/studies/analyse", content=body, params=options).json()["detail"]
    service.ok("POST", "/studies/analyse", content=content)
    service.execute(tables.studies.update().values(state="running"))
    run_studies(service.runtime)
    [study] = service.get("/studies")["items"]
    assert study["state"] == "failed" and "stopped while" in study["error"]

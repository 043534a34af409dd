import json

import pytest
from pytest import approx

import sunherd
from tests.support.harness import BATTERY
from tests.support.servers import sunherd as command

REQUEST = {
    "start": "2026-01-05T00:00:00Z",
    "step_minutes": 60,
    "load_kw": [1],
    "pv_kw": [0],
    "import_price": [0.30],
    "export_price": [0.05],
    "leftover_value": 0.20,
    "battery": BATTERY | {"soc_kwh": 5},
}
REPLY = {
    "cost": 0.0,
    "steps": [{"battery_kw": 1.0, "grid_kw": 0.0, "curtailed_kw": 0.0, "soc_kwh": 4.0}],
    "breaches": [],
}


def test_the_reference_requests_get_their_right_answers(reference, tmp_path):
    cases = [json.loads(line) for line in (reference / "cases/plans.jsonl").read_text().splitlines()]
    (tmp_path / "requests").write_text("\n".join(json.dumps(case["request"]) for case in cases))
    replies = command("plan", tmp_path / "requests").stdout.splitlines()
    for case, reply in zip(cases, map(json.loads, replies), strict=True):
        got = reply | {name: [step[name] for step in reply["steps"]] for name in reply["steps"][0]}
        for name, expected in case["expect"].items():
            assert (bool(got[name]) if isinstance(expected, bool) else got[name]) == approx(expected, abs=1e-3), case[
                "name"
            ]


def test_the_command_the_api_and_the_package_give_one_reply(tmp_path, small_service):
    (tmp_path / "request").write_text(json.dumps(REQUEST, indent=2), encoding="utf-16")
    assert json.loads(command("plan", tmp_path / "request").stdout) == REPLY
    assert small_service.ok("POST", "/plan", REQUEST) == REPLY
    assert sunherd.plan(REQUEST) == REPLY


def test_a_bad_request_names_its_file_and_line_and_nothing_is_printed(tmp_path):
    (tmp_path / "requests").write_text(f"{json.dumps(REQUEST)}\n\n{json.dumps(REQUEST | {'pv_kw': [0, 0]})}\n")
    result = command("plan", "requests", cwd=tmp_path)
    assert (result.returncode, result.stdout) == (1, "")
    assert result.stderr == "error: requests, line 3: pv_kw has 2 values, but load_kw has 1\n"


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"load_kw": [float("nan")]}, "load_kw.0"),
        ({"load_kw": [-1]}, "load_kw.0"),
        ({"load_kw": [0] * 10_001}, "at most 10000"),
        ({"start": "2026-01-05T00:00:00"}, "timezone"),
        ({"grid": {"export_limit": 5}}, "grid.export_limit"),
        ({"battery": BATTERY | {"soc_kwh": 11}}, "above capacity_kwh"),
        ({"battery": BATTERY | {"soc_kwh": 1, "charge_efficiency": 92}}, "charge_efficiency"),
    ],
)
def test_a_faulty_field_is_named(change, cause):
    with pytest.raises(sunherd.InputError, match=cause):
        sunherd.plan(REQUEST | change)


def test_a_load_past_the_import_limit_still_gets_a_plan():
    reply = sunherd.plan(REQUEST | {"load_kw": [12], "grid": {"import_limit_kw": 4}})
    assert reply["breaches"] == [{"kind": "import_limit", "step": 0, "amount": 3}]

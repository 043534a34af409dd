"""tests/system/test_faults.py finds the metrics of these alerts and panels in a running system."""

import re
import shlex
import sys

import yaml

from tests.support.deployment import ALERTS, QUERIES, ROOT, parsed, run


def test_every_alert_fires_when_it_should_and_only_then(program):
    run(program("promtool"), "check", "config", "infra/prometheus/prometheus.yml")
    run(program("promtool"), "test", "rules", cases := ROOT / "tests/deployment/alert_cases.yml")
    tested = {
        (each["alertname"], "exp_alerts" in each)
        for case in yaml.safe_load(cases.read_text())["tests"]
        for each in case["alert_rule_test"]
    }
    assert tested == {(alert["alert"], fires) for alert in ALERTS for fires in (True, False)}


def test_every_alert_has_its_entry_in_the_runbook():
    assert re.findall(r"^### (\w+)", (ROOT / "docs/runbook.md").read_text(), re.M) == [
        alert["alert"] for alert in ALERTS
    ]


def test_the_dashboards_queries_are_promql(program, tmp_path):
    rules = [{"record": f"panel:{number}", "expr": query} for number, query in enumerate(QUERIES)]
    (tmp_path / "rules.yml").write_text(yaml.safe_dump({"groups": [{"name": "panels", "rules": rules}]}))
    run(program("promtool"), "check", "rules", tmp_path / "rules.yml")


def test_the_agents_unit_is_valid_and_runs_a_real_command(program, tmp_path):
    unit = (ROOT / "infra/systemd/sunherd-agent.service").read_text()
    (copy := tmp_path / "sunherd-agent.service").write_text(unit.replace("/opt/sunherd", sys.prefix))
    assert copy.name not in run(program("systemd-analyze"), "verify", copy)
    _, *arguments = shlex.split(re.search("ExecStart=(.*)", unit)[1])
    assert str(parsed(arguments)["state"]) == "${STATE_DIRECTORY}"

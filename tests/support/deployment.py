"""The files under docker/, helm/ and infra/, as the tests read them."""

import json
import re
import subprocess
from pathlib import Path

import typer
import yaml

from sunherd.cli import app

ROOT = Path(__file__).parents[2]
COMPOSE = yaml.safe_load((ROOT / "docker/compose.yaml").read_text())["services"]
OWN_SERVICES = {name: service for name, service in COMPOSE.items() if service["image"].startswith("sunherd")}
ALERTS = yaml.safe_load((ROOT / "infra/prometheus/alerts.yml").read_text())["groups"][0]["rules"]
PANELS = json.loads((ROOT / "infra/grafana/dashboards/sunherd.json").read_text())["panels"]
QUERIES = [target["expr"] for panel in PANELS for target in panel["targets"]]


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, cwd=ROOT, check=False, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def parsed(arguments):
    """The options as the `sunherd` command takes them. It raises for a command or an option that does not exist."""
    command, rest = typer.main.get_command(app), list(arguments)
    while rest and rest[0] in getattr(command, "commands", ()):
        command = command.commands[rest.pop(0)]
    assert len(rest) < len(arguments), f"there is no command {arguments[0]}"
    return command.make_context("sunherd", rest).params


def series_in(query):
    """Each of Sunherd's metrics in a query, with the labels that the query matches or groups it by."""
    grouped = {label for labels in re.findall(r"by \((.*?)\)", query) for label in labels.split(", ")}
    for name, matchers in re.findall(r"(sunherd_\w+)(\{.*?\})?", query):
        yield name, grouped | set(re.findall(r"(\w+)[=!]", matchers))

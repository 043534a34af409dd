"""The manual names everything that the product offers, and its examples work."""

import json
import re
import shlex
from pathlib import Path
from typing import get_args

import sunherd
from sunherd_core.settings import Programme, Settings
from sunherd_core.storage.outlooks import AutomaticReason
from sunherd_core.tariffs.model import Tariff
from sunherd_ingestion.meters.hints import Hints
from sunherd_ingestion.telemetry import Reading
from sunherd_studies.backtest.strategies import STRATEGIES
from sunherd_vpp.request import EventRequest
from tests.support.deployment import parsed

DOCS = Path(__file__).parents[2] / "docs"


def quoted(page):
    return set(re.findall(r"`([^`\n]+)`", (DOCS / page).read_text()))


def examples(page):
    return [json.loads(block) for block in re.findall(r"```json\n(.*?)```", (DOCS / page).read_text(), re.DOTALL)]


def test_every_setting_strategy_reason_and_reading_is_described():
    settings = {f"SUNHERD_{name.upper()}" for name in Settings.model_fields}
    assert {name for name in quoted("settings.md") if name.startswith("SUNHERD_")} == settings
    assert quoted("studies.md") >= STRATEGIES.keys()
    assert quoted("api.md") >= set(get_args(AutomaticReason))
    assert quoted("files.md") >= {f"--{name}".replace("_", "-") for name in Hints.model_fields}
    assert quoted("devices.md") >= Reading.__annotations__.keys()


def test_the_listed_routes_are_the_real_ones(small_service):
    paths = small_service.http.get("/openapi.json").json()["paths"]
    routes = {f"{method.upper()} {path}" for path, methods in paths.items() for method in methods}
    assert {name for name in quoted("api.md") if re.match("[A-Z]+ /", name)} == routes


def test_the_examples_work():
    request, reply = examples("studies.md")
    assert sunherd.plan(request) == reply
    assert [Tariff.parse(each).name for each in examples("tariffs.md")] == ["summer-peak", "spot"]
    event, programmes = examples("events.md")
    assert (EventRequest.parse(event).kw, Programme.parse(programmes["7"]).group) == (250, "north")


def test_every_command_in_the_manual_parses_and_every_link_leads_somewhere():
    for page in [DOCS.parent / "README.md", *DOCS.glob("*.md")]:
        text = page.read_text()
        for block in re.findall(r"```sh\n(.*?)```", text.replace("\\\n", ""), re.DOTALL):
            for line in re.findall(r"^(?:\w+=\S+ |docker compose exec api )?sunherd (.*)", block, re.MULTILINE):
                parsed(shlex.split(line, comments=True))
        for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", text):
            target = page.parent / (file or page.name)
            assert target.exists(), f"{page.name} links to {file}"
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE) if anchor else []
            assert not anchor or anchor in [
                re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings
            ], anchor

"""What can be checked with no engine. tests/system/test_faults.py runs the compose file's commands."""

import re
import shlex
import sys

import yaml

from sunherd.distributed import QUEUES
from tests.support.deployment import COMPOSE, OWN_SERVICES, ROOT, parsed, run

DOCKERFILE = (ROOT / "docker/Dockerfile").read_text()


def test_hadolint_passes(program):
    run(program("hadolint"), "docker/Dockerfile")


def test_the_image_copies_only_what_exists_and_runs_a_real_command_without_root():
    allowed = {line[1:] for line in (ROOT / ".dockerignore").read_text().split() if line[0] == "!"}
    copied = {
        source for line in re.findall(r"^COPY (?!--from)(.*)", DOCKERFILE, re.M) for source in shlex.split(line)[:-1]
    }
    assert copied == allowed and all((ROOT / source).exists() for source in copied)
    assert re.findall(r"^USER (.*)", DOCKERFILE, re.M) == ["10001:10001"]
    assert parsed(yaml.safe_load(re.search(r"^CMD (.*)", DOCKERFILE, re.M)[1]))["host"] == "0.0.0.0"


def test_the_compose_file_fits_its_schema_and_refers_only_to_what_exists():
    run(sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec", "docker/compose.yaml")
    assert OWN_SERVICES.keys() == {"migrate", "api", "beat", *QUEUES}
    for service in COMPOSE.values():
        assert service.get("depends_on", {}).keys() <= COMPOSE.keys()
        assert all(
            (ROOT / "docker" / each.split(":")[0]).is_dir() for each in service.get("volumes", ()) if each[0] == "."
        )
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", ()))
    assert not any("volumes" in service for service in OWN_SERVICES.values())


def test_no_password_has_a_default():
    variables = re.findall(r"\$\{(\w+)(..)", (ROOT / "docker/compose.yaml").read_text())
    assert set(variables) == {(f"{name}_PASSWORD", ":?") for name in ("POSTGRES", "REDIS", "GRAFANA")}


def test_prometheus_scrapes_every_service_on_the_port_that_it_serves():
    [job] = yaml.safe_load((ROOT / "infra/prometheus/prometheus.yml").read_text())["scrape_configs"]
    options = {name: parsed(service["command"]) for name, service in OWN_SERVICES.items() if name != "migrate"}
    assert set(job["static_configs"][0]["targets"]) == {
        f"{name}:{each.get('port') or each['metrics_port']}" for name, each in options.items()
    }

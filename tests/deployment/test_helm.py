import json
import subprocess

import kubernetes_validate
import pytest
import yaml

from sunherd.distributed import QUEUES
from sunherd_core.settings import Settings, load_settings
from tests.support.deployment import ROOT, parsed, run

CHART = ROOT / "helm/sunherd"
PEER = {"namespaceSelector": {"matchLabels": {"team": "edge"}}}
EVERYTHING = {
    "image": {"repository": "registry.example/sunherd", "tag": "7", "pullSecrets": ["registry"]},
    "settings": {
        "SUNHERD_WEATHER_SOURCE": "bucket",
        "SUNHERD_KEY_REQUESTS_PER_SECOND": 2_000_000,
        "SUNHERD_AMBER_SITES": {"amber": "A1"},
    },
    "settingsSecrets": ["feeds"],
    "services": {"forecast": {"autoscaling": {"enabled": False}, "replicas": 3}},
    "ingress": {
        "enabled": True,
        "className": "nginx",
        "host": "fleet.example",
        "tlsSecret": "tls",
        "annotations": {"a": "b"},
    },
    "networkPolicy": {"apiClients": [PEER], "scrapers": [PEER], "database": [{"ipBlock": {"cidr": "192.0.2.0/24"}}]},
    "serviceMonitor": {"enabled": True, "labels": {"release": "monitoring"}},
    "nodeSelector": {"pool": "sunherd"},
    "tolerations": [{"key": "dedicated", "operator": "Exists"}],
}


@pytest.fixture(scope="module", params=[{}, EVERYTHING], ids=["defaults", "everything"])
def rendered(request, program, tmp_path_factory):
    (values := tmp_path_factory.mktemp("helm") / "values.json").write_text(json.dumps(request.param))
    run(program("helm"), "lint", "--strict", CHART, "--values", values)
    return list(filter(None, yaml.safe_load_all(run(program("helm"), "template", "north", CHART, "--values", values))))


def of_kind(rendered, *kinds):
    return {
        each["metadata"]["labels"]["app.kubernetes.io/component"]: each for each in rendered if each["kind"] in kinds
    }


def test_every_manifest_fits_kubernetes_schema_strictly(rendered):
    for manifest in rendered:
        if manifest["kind"] != "ServiceMonitor":
            for version in ("1.27", "1.35"):
                kubernetes_validate.validate(manifest, version, strict=True)


def test_every_command_setting_and_probe_exists_in_the_product(rendered, monkeypatch, small_service):
    workloads = of_kind(rendered, "Deployment", "Job")
    assert workloads.keys() == {"api", "beat", "migration", *QUEUES} and workloads["beat"]["spec"]["replicas"] == 1
    for name, workload in workloads.items():
        [container] = workload["spec"]["template"]["spec"]["containers"]
        options = parsed(container["args"])
        assert list(options.get("names", ())) == [name] * (name in QUEUES)
        if name != "migration":
            assert container["ports"][0]["containerPort"] == (options.get("port") or options["metrics_port"])
            for probe in ("startupProbe", "livenessProbe", "readinessProbe"):
                assert small_service.http.get(container[probe]["httpGet"]["path"]).status_code == 200
        assert {each["name"] for each in container["env"]} <= {
            f"SUNHERD_{field.upper()}" for field in Settings.model_fields
        }
    given = {each["name"]: each["value"] for each in container["env"] if "value" in each}
    for variable, value in (given | {"SUNHERD_AMBER_TOKEN": "from a secret"}).items():
        monkeypatch.setenv(variable, value)
    settings = load_settings()
    assert (settings.amber_sites, settings.key_requests_per_second) == (({"amber": "A1"}, 2e6) if given else ({}, 200))


def test_every_pod_is_restricted_fenced_and_keeps_no_shared_disk(rendered):
    policies = of_kind(rendered, "NetworkPolicy")
    for name, workload in of_kind(rendered, "Deployment", "Job").items():
        pod = workload["spec"]["template"]
        [container] = pod["spec"]["containers"]
        assert (
            pod["spec"]["securityContext"].items()
            >= {"runAsNonRoot": True, "seccompProfile": {"type": "RuntimeDefault"}}.items()
        )
        assert container["securityContext"] == {
            "allowPrivilegeEscalation": False,
            "readOnlyRootFilesystem": True,
            "capabilities": {"drop": ["ALL"]},
        }
        assert (
            all("emptyDir" in volume for volume in pod["spec"]["volumes"])
            and container["resources"]["limits"]["memory"]
        )
        assert policies[name]["spec"]["podSelector"]["matchLabels"] == pod["metadata"]["labels"]
        reachable = {port["port"] for rule in policies[name]["spec"]["egress"] for port in rule["ports"]}
        assert (5432 in reachable, 6379 in reachable) == (True, name not in ("api", "migration"))


def test_the_parts_refer_to_each_other(rendered):
    deployments, services, scalers = (
        of_kind(rendered, kind) for kind in ("Deployment", "Service", "HorizontalPodAutoscaler")
    )
    for name, deployment in deployments.items():
        assert services[name]["spec"]["selector"] == deployment["spec"]["template"]["metadata"]["labels"]
        assert (name in scalers) != ("replicas" in deployment["spec"])
    assert all(
        each["spec"]["scaleTargetRef"]["name"] == deployments[name]["metadata"]["name"]
        for name, each in scalers.items()
    )
    for ingress in of_kind(rendered, "Ingress").values():
        paths = ingress["spec"]["rules"][0]["http"]["paths"]
        assert {path["backend"]["service"]["name"] for path in paths} == {services["api"]["metadata"]["name"]}
        assert not any("/metrics".startswith(path["path"]) for path in paths if path["pathType"] == "Prefix")
    for monitor in of_kind(rendered, "ServiceMonitor").values():
        assert all(
            monitor["spec"]["selector"]["matchLabels"].items() <= each["metadata"]["labels"].items()
            for each in services.values()
        )


@pytest.mark.parametrize(
    "value",
    ["ingress.enabled=true", "services.beat.replicas=2", "settings.SUNHERD_AMBER_TOKEN=x", "servcies.api.replicas=3"],
)
def test_the_values_schema_refuses_a_mistake(program, value):
    refused = subprocess.run(
        [program("helm"), "template", CHART, "--set", value], capture_output=True, text=True, check=False
    )
    assert "specifications of the schema" in refused.stderr

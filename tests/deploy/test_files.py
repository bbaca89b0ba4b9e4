"""The files that need Docker, Kubernetes or systemd to run, checked against the real commands."""

import argparse
import json
import re
import shlex
import tomllib
from dataclasses import fields, replace
from importlib import import_module
from pathlib import Path

import pytest
import yaml

from estimators.health.states import STATES
from streamer.cli import serve
from streamer.cli.flags import beam as beam_flags
from streamer.cli.flags import simulator as simulator_flags
from streamer.config import Config
from streamer.config.settings import SETTINGS
from streamer.health import Thresholds
from streamer.web import origins
from tests.support.manual import MANUAL, code_blocks
from tests.support.service import ROOT, fetch, live

DEPLOY = ROOT / "deploy"
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))


def text(name):
    return (DEPLOY / name).read_text("utf-8")


def parsed(command, *flags):
    parser = argparse.ArgumentParser(allow_abbrev=False)
    import_module(f"streamer.cli.{command}").add_arguments(parser)
    return parser.parse_args(flags)


def configured(command, *flags):
    assert command == "serve"
    return serve.configure(parsed(command, *flags))


def from_toml(toml, folder):
    (folder / "beamtrack.toml").write_text(toml)
    return configured("serve", "--config", str(folder / "beamtrack.toml"))


def port(address):
    return int(address.rpartition(":")[2])


def test_the_example_configuration_shows_the_defaults_and_every_key(tmp_path):
    example = text("beamtrack.toml")
    assert from_toml(example, tmp_path) == replace(Config(), options=configured("serve").options)
    everything = re.sub(r"^# (\w+ = )", r"\1", example, flags=re.MULTILINE)
    keys = tomllib.loads(everything)
    assert set(keys.pop("health")) == {limit.name for limit in fields(Thresholds)}
    assert set(keys) == {*SETTINGS, *beam_flags.NAMES} - {"http_token"}
    assert from_toml(everything, tmp_path).options.dose == keys["dose"]


def test_the_image_has_the_sources_a_plain_user_and_a_working_command():
    dockerfile = text("Dockerfile")
    copied = {
        name for line in re.findall(r"^COPY (\w.*) \S+$", dockerfile, re.M) for name in line.split()
    }
    packages = PROJECT["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
    assert copied == {*packages, "pyproject.toml", "README.md", "LICENSE"}
    assert copied == set(re.findall(r"^!(.*)", text("Dockerfile.dockerignore"), re.M))
    assert int(re.search(r"^USER (\d+)", dockerfile, re.M)[1]) > 0
    cache = re.search(r"NUMBA_CACHE_DIR=(\S+)", dockerfile)[1]
    assert cache in re.search(r"install -d -o beamtrack .*", dockerfile)[0].split()
    config = configured(*json.loads(re.search(r"^CMD (.*)", dockerfile, re.M)[1]))
    ports = [port(address) for address in (config.input, config.output, config.http)]
    assert f"EXPOSE {' '.join(map(str, ports))}\n" in dockerfile
    assert f":{port(config.http)}/readyz" in dockerfile
    assert config.http_check_host


def test_the_composed_services_find_each_other():
    services = yaml.safe_load(text("compose.yaml"))["services"]
    simulate = parsed(*services["simulator"]["command"], "--size", "16")  # quick to set up
    assert simulate.frames is None
    assert simulator_flags.simulator(simulate).dwell_s
    config = configured(*services["service"]["command"])
    assert config.input == f"tcp://simulator:{port(simulate.bind)}"
    (job,) = yaml.safe_load(text("prometheus/prometheus.yml"))["scrape_configs"]
    assert job["static_configs"][0]["targets"] == [f"service:{port(config.http)}"]
    (source,) = yaml.safe_load(text("grafana/provisioning/datasources/prometheus.yml"))[
        "datasources"
    ]
    assert source["url"] == f"http://prometheus:{port(services['prometheus']['ports'][0])}"
    (provider,) = yaml.safe_load(text("grafana/provisioning/dashboards/beamtrack.yml"))["providers"]
    assert (
        f"./grafana/dashboards:{provider['options']['path']}:ro" in services["grafana"]["volumes"]
    )
    for service in services.values():
        assert all(each.startswith("127.0.0.1:") for each in service.get("ports", ()))
        mounted = [each.partition(":")[0] for each in service["volumes"] if each.startswith(".")]
        assert all((DEPLOY / folder).is_dir() for folder in mounted)


def test_under_compose_a_site_that_points_its_name_at_this_machine_is_refused(monkeypatch):
    # A published port arrives on the container's own interface.
    monkeypatch.setattr(origins, "_arrived_on_loopback", lambda request: False)
    config = configured(*yaml.safe_load(text("compose.yaml"))["services"]["service"]["command"])
    (job,) = yaml.safe_load(text("prometheus/prometheus.yml"))["scrape_configs"]
    hosts = [*job["static_configs"][0]["targets"], "localhost:8080", "127.0.0.1", "rebound.example"]
    with live(http_hosts=config.http_hosts, http_check_host=config.http_check_host) as service:
        answers = [fetch(service.url + "/metrics", Host=host)[0] for host in hosts]
    assert answers == [200, 200, 200, 403]


def test_the_pod_serves_where_its_probes_and_prometheus_look(tmp_path):
    objects = {each["kind"]: each for each in yaml.safe_load_all(text("kubernetes/him-1.yaml"))}
    pod = objects["Deployment"]["spec"]["template"]
    (container,) = pod["spec"]["containers"]
    ((name, toml),) = objects["ConfigMap"]["data"].items()
    mounts = {each["name"]: Path(each["mountPath"]) for each in container["volumeMounts"]}
    assert parsed(*container["args"]).config == mounts["config"] / name
    config = from_toml(toml, tmp_path)
    assert Path(tomllib.loads(toml)["record"]).is_relative_to(mounts["data"])
    assert f"NUMBA_CACHE_DIR={mounts['kernels'].as_posix()} " in text("Dockerfile")
    ports = {each["name"]: each["containerPort"] for each in container["ports"]}
    assert ports == {"http": port(config.http), "output": port(config.output)}
    labels = pod["metadata"]["labels"]
    assert objects["Service"]["spec"]["selector"] == labels
    name, namespace = (
        objects["Service"]["metadata"]["name"],
        yaml.safe_load(text("kustomization.yaml"))["namespace"],
    )
    assert config.http_check_host
    assert {name, f"{name}.{namespace}.svc"} <= set(config.http_hosts)
    (job,) = yaml.safe_load(text("prometheus/kubernetes.yml"))["scrape_configs"]
    assert job["relabel_configs"][0]["regex"] == f"{labels['app.kubernetes.io/name']};http"
    assert container["image"] == f"beamtrack:{PROJECT['project']['version']}"


def test_prometheus_finds_its_volumes_and_keeps_four_weeks_and_the_week_before():
    compose = yaml.safe_load(text("compose.yaml"))["services"]["prometheus"]
    objects = {
        each["kind"]: each for each in yaml.safe_load_all(text("kubernetes/prometheus.yaml"))
    }
    (container,) = objects["Deployment"]["spec"]["template"]["spec"]["containers"]
    for arguments, mounts in (
        (compose["command"], [each.split(":")[1] for each in compose["volumes"]]),
        (container["args"], [each["mountPath"] for each in container["volumeMounts"]]),
    ):
        flags = dict(each.split("=") for each in arguments)
        assert flags["--config.file"] == f"{mounts[0]}/prometheus.yml"
        assert flags["--storage.tsdb.path"] == mounts[1]
        assert int(flags["--storage.tsdb.retention.time"].removesuffix("d")) >= 35


def test_the_kustomization_lists_every_manifest():
    kustomization = yaml.safe_load(text("kustomization.yaml"))
    assert {DEPLOY / name for name in kustomization["resources"]} == {*DEPLOY.glob("kubernetes/*")}
    (generator,) = kustomization["configMapGenerator"]
    assert all((DEPLOY / each.rpartition("=")[2]).is_file() for each in generator["files"])
    assert kustomization["images"][0]["newTag"] == PROJECT["project"]["version"]


def test_the_systemd_unit_serves_with_the_instruments_file():
    command = re.search(r"^ExecStart=(.*)", text("systemd/beamtrack@.service"), re.M)[1]
    _, *arguments = shlex.split(command.replace("%i", "him-1"))
    assert parsed(*arguments).config == Path("/etc/beamtrack/him-1.toml")


def test_the_dashboards_panels_do_not_overlap():
    panels = json.loads(text("grafana/dashboards/beamtrack.json"))["panels"]
    cells = [
        (box["x"] + x, box["y"] + y)
        for box in (panel["gridPos"] for panel in panels)
        for x in range(box["w"])
        for y in range(box["h"])
    ]
    assert len(cells) == len(set(cells))
    assert len({panel["id"] for panel in panels}) == len(panels)


@pytest.mark.parametrize("page", ["reference/health.md", "guides/deployment.md"])
def test_the_manuals_configurations_load(page, tmp_path):
    (example,) = code_blocks(page, "toml")
    assert from_toml(example, tmp_path) != configured("serve")


def test_the_manual_explains_every_state_alert_and_threshold():
    page = (MANUAL / "reference/health.md").read_text("utf-8")
    alerts = re.findall(r"alert: (\w+)", text("prometheus/alerts.yml"))
    assert [name for name in (*STATES, *alerts) if f"`{name}`" not in page] == []
    for limit in fields(Thresholds):
        assert f"| `{limit.name}` | {limit.default:g} |" in page

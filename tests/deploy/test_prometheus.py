"""The rules and the dashboard, with a real Prometheus that scrapes a real service."""

import json
import math
import re
import shutil
import subprocess
from contextlib import ExitStack, suppress
from urllib.parse import urlencode

import pytest
import yaml

from estimators import Options
from estimators.health.states import FAULTS
from instrument_sim import Simulator
from streamer import wire
from tests.support.analogue import AnalogueScan, detector_file
from tests.support.manual import MANUAL
from tests.support.service import PATIENCE_S, ROOT, fetch, free_endpoint, live, wait_until
from tests.support.tools import program

FOLDER = ROOT / "deploy" / "prometheus"
DASHBOARD = json.loads((ROOT / "deploy/grafana/dashboards/beamtrack.json").read_text("utf-8"))


def load(name):
    return yaml.safe_load((FOLDER / name).read_text("utf-8"))


RULES = [rule for group in load("alerts.yml")["groups"] for rule in group["rules"]]


def promtool(*arguments, text=None):
    command = [program("promtool"), *arguments]
    done = subprocess.run(command, input=text, text=True, capture_output=True, timeout=PATIENCE_S)
    assert done.returncode == 0, done.stdout + done.stderr


class Facility:
    """A service on counts, one on waveforms, and the address of the Prometheus for both."""

    def __init__(self, service, analogue, address):
        self.service, self.analogue, self.address = service, AnalogueScan(analogue), address
        self.simulator = Simulator(
            "him",
            size=256,
            serpentine=True,
            flyback=25,
            hum=(0, 0, 0.1),
            vibration=0.03,
            vibration_hz=1234.5,
        )
        self.settings = wire.ScanSettings(
            "scan",
            256,
            256,
            n=200,
            dose=20.0,
            dwell_s=2e-6,
            pixel_size_m=1e-9,
            order="serpentine",
            flyback_s=50e-6,
        )

    def scan(self, frames=1):
        for block in self.simulator.blocks(frames, visits=4096):
            keys = {"frame": block.frame, "index": block.index, "lossless": True}
            self.service.sender.forward(wire.encode_block(self.settings, block.counts, **keys))
        visits = (block.frame + 1) * self.settings.visits
        wait_until(lambda: self.query(f"beamtrack_pixels_total == {visits}"))

    def query(self, expression):
        with suppress(OSError):  # it is not listening yet
            status, text = fetch(
                f"http://{self.address}/api/v1/query?{urlencode({'query': expression})}"
            )
            if status != 503:
                assert status == 200, text
                return json.loads(text)["data"]["result"]
        return []


@pytest.fixture(scope="module")
def facility(tmp_path_factory):
    prometheus, folder = program("prometheus"), tmp_path_factory.mktemp("prometheus")
    cup = Options(current_pa=1.6)
    with live(estimators=("auto",), options=cup) as service, ExitStack() as stack:
        analogue = stack.enter_context(live(estimators=("auto",), detector=detector_file(folder)))
        config = load("prometheus.yml")
        config["global"] = {"scrape_interval": "1s", "evaluation_interval": "250ms"}
        config["rule_files"] = [str(FOLDER / name) for name in config["rule_files"]]
        config["scrape_configs"][0]["static_configs"] = [
            {"targets": [each.url.removeprefix("http://")], "labels": {"instrument": name}}
            for name, each in {"counting": service, "analogue": analogue}.items()
        ]
        (folder / "prometheus.yml").write_text(yaml.safe_dump(config))
        facility = Facility(service, analogue, free_endpoint().removeprefix("tcp://"))
        flags = [f"--config.file={folder / 'prometheus.yml'}", f"--storage.tsdb.path={folder}"]
        process = subprocess.Popen([prometheus, *flags, f"--web.listen-address={facility.address}"])
        stack.callback(process.wait)
        stack.callback(process.kill)
        wait_until(lambda: facility.query("up == 1") or process.poll() is not None)
        assert process.poll() is None
        facility.analogue.send_frames(2)
        facility.scan(4)
        wait_until(lambda: facility.query("beamtrack_detector_gain_ratio"))
        wait_until(lambda: facility.query("beamtrack_spectrum_duration_seconds > 0.5"))
        facility.healthy_metrics = service.get("/metrics") + analogue.get("/metrics")
        yield facility


def test_every_dashboard_query_returns_data(facility):
    selector = next(
        each for each in DASHBOARD["templating"]["list"] if each["name"] == "instrument"
    )
    series, label = re.fullmatch(r"label_values\((.*), (\w+)\)", selector["query"]).groups()
    assert {found["metric"][label] for found in facility.query(series)} == {"counting", "analogue"}
    targets = [target for panel in DASHBOARD["panels"] for target in panel.get("targets", ())]
    assert len(targets) > 30
    for target in targets:
        instrument = "analogue" if re.search("_detector_|_pulse", target["expr"]) else "counting"
        query = target["expr"].replace("$__rate_interval", "5m").replace(" offset 1w", "")
        found = facility.query(query.replace("$instrument", instrument))
        assert found, query
        for each in found:
            assert math.isfinite(float(each["value"][1])), query
            assert set(re.findall(r"{{(\w+)}}", target["legendFormat"])) <= each["metric"].keys()
        assert not facility.query(query.replace("$instrument", "another")), query


def test_the_panels_for_last_week_show_what_was_scraped_a_week_before(tmp_path):
    panels = [panel for panel in DASHBOARD["panels"] if "timeFrom" in panel]
    targets = [target for panel in panels for target in panel["targets"]]
    names = {re.search(r"beamtrack_\w+", target["expr"])[0] for target in targets}
    assert {"beamtrack_allan_deviation_ratio", "beamtrack_hum_amplitude_ratio"} <= names
    # Each sample is the number of its hour, and the pod is another one after four days.
    pods = {"old": "0+1x95", "new": "_x96 96+1x96"}
    series = [
        {"series": f'{name}{{instrument="him",instance="{pod}"}}', "values": values}
        for name in names
        for pod, values in pods.items()
    ]
    cases = [
        {
            "expr": target["expr"].replace("$instrument", "him"),
            "eval_time": "180h",
            "exp_samples": [
                {
                    "labels": '{instrument="him"}',
                    "value": 180 - 168 * ("last week" in target["legendFormat"]),
                }
            ],
        }
        for target in targets
    ]
    assert sum(case["exp_samples"][0]["value"] == 12 for case in cases) == len(cases) / 2
    test = {"interval": "1h", "input_series": series, "promql_expr_test": cases}
    (tmp_path / "test.yml").write_text(
        yaml.safe_dump({"evaluation_interval": "1h", "tests": [test]})
    )
    promtool("test", "rules", tmp_path / "test.yml")


def test_every_series_that_an_alert_reads_exists(facility):
    for rule in RULES:
        selectors = re.findall(r"\b(?:up|beamtrack_\w+)(?:{.*?})?", rule["expr"])
        assert selectors, rule["alert"]
        assert [each for each in selectors if not facility.query(each)] == []


def test_a_drop_out_between_two_scrapes_fires_its_alert_alone(facility):
    assert facility.query('ALERTS{alertstate="firing"}') == []
    facility.simulator.faults.switch("drop-out")
    block = facility.simulator.read(2048)
    facility.simulator.faults.switch("drop-out", False)
    keys = {"frame": block.frame, "index": block.index}
    facility.service.sender.forward(wire.encode_block(facility.settings, block.counts, **keys))
    facility.scan()
    assert facility.query('beamtrack_condition{state="no_signal"} == 0')
    alerts = 'ALERTS{instrument="counting",alertstate="firing"}'
    wait_until(lambda: facility.query(alerts))
    firing = facility.query(alerts)
    assert [each["metric"]["alertname"] for each in firing] == ["BeamtrackNoSignal"]


def test_a_changed_gain_fires_its_alert_and_takes_the_current_off_the_dashboard(facility):
    current = 'beamtrack_current_mean_amperes{instrument="analogue"}'
    assert facility.query(current)
    facility.analogue.simulator.faults.switch("gain-step")
    facility.analogue.send_frames(3)
    alert = 'ALERTS{alertname="BeamtrackDetectorMismatch",instrument="analogue"}'
    wait_until(lambda: facility.query(alert) and not facility.query(current))


def test_promtool_passes_the_metrics(facility):
    for service in (facility.service, facility.analogue.service):
        promtool("check", "metrics", text=service.get("/metrics"))


def test_the_manual_lists_the_metrics_that_there_are(facility):
    served = set(re.findall(r"^# TYPE beamtrack_(\w+)", facility.healthy_metrics, re.M))
    rows = re.findall(r"^\| (`.*?) \|", (MANUAL / "reference/metrics.md").read_text("utf-8"), re.M)
    listed = set(re.findall(r"`beamtrack_(\w+)[`{]", " ".join(rows)))
    assert listed == {name for name in served if not name.startswith("process_")}


def test_promtool_passes_the_configuration():
    promtool("check", "config", FOLDER / "prometheus.yml")


def test_promtool_passes_the_configuration_for_kubernetes(tmp_path):
    config = load("kubernetes.yml")
    del config["scrape_configs"][0]["kubernetes_sd_configs"]  # Debian builds Prometheus without it
    (tmp_path / "prometheus.yml").write_text(yaml.safe_dump(config))
    shutil.copy(FOLDER / "alerts.yml", tmp_path)
    promtool("check", "config", tmp_path / "prometheus.yml")


def test_promtool_passes_a_unit_test_of_each_alert():
    cases = [case for test in load("alerts_test.yml")["tests"] for case in test["alert_rule_test"]]
    for fires in (True, False):
        tested = {case["alertname"] for case in cases if bool(case.get("exp_alerts")) == fires}
        assert tested == {rule["alert"] for rule in RULES}
    promtool("test", "rules", FOLDER / "alerts_test.yml")


def test_each_state_has_an_alert_with_its_severity_and_advice():
    assert all(rule["annotations"]["advice"] for rule in RULES)
    counters = {"spike": "beamtrack_spikes_total", "drop_out": "beamtrack_dropouts_total"}
    for state, (severity, advice) in FAULTS.items():
        own = counters.get(state, f'beamtrack_condition{{state="{state}"}}')
        (rule,) = (rule for rule in RULES if own in rule["expr"])
        assert (rule["labels"]["severity"], rule["annotations"]["advice"]) == (severity, advice)

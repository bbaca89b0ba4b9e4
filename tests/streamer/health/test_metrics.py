import pytest
from prometheus_client.parser import text_string_to_metric_families

from estimators import Options
from estimators.health.states import FAULTS
from streamer import wire
from streamer.health import HealthMonitor, Thresholds
from streamer.health.metrics import Metrics
from streamer.pipeline import Pipeline
from streamer.pipeline.stats import StreamStats
from tests.support.streams import SMALL, blocks, draw, feed, raw_block


@pytest.fixture
def parts():
    stats = StreamStats()
    monitor = HealthMonitor(Thresholds(idle_s=1e9), stats)
    return Pipeline(["ar-map"], Options(), [monitor], stats=stats), Metrics(monitor)


def scrape(metrics):
    families = text_string_to_metric_families(metrics.render()[0].decode())
    samples = [sample for family in families for sample in family.samples]
    assert all(sample.name.startswith("beamtrack_") for sample in samples)
    return {(s.name.removeprefix("beamtrack_"), *s.labels.values()): s.value for s in samples}


def test_counters_start_at_zero_and_unknown_figures_are_absent(parts):
    found = scrape(parts[1])
    assert {found["messages_rejected_total", reason] for reason in wire.REASONS} == {0}
    assert {found["conditions_total", state] for state in FAULTS} == {0}
    assert found["pixels_total",] == found["dropouts_total",] == found["spikes_total",] == 0
    assert found["state", "idle"] == 1
    assert ("lam",) not in found


def test_the_stream_is_accounted_for_without_new_counters(parts):
    pipeline, metrics = parts
    before, rows = scrape(metrics), blocks(SMALL, draw())
    feed(pipeline, [*rows[:3], rows[2], raw_block(n=...), *rows[5:]])
    pipeline.flush()
    found = scrape(metrics)
    assert [found[f"pixels{kind}_total",] for kind in ("", "_missed", "_repeated")] == [96, 32, 16]
    assert found["frames_total",] == found["messages_rejected_total", "missing_field"] == 1
    assert [key[1] for key in found if key[0] == "state" and found[key]] == ["losing_data"]
    assert found["condition", "losing_data"] == found["conditions_total", "losing_data"] == 1
    assert found["latency_seconds_bucket", "+Inf"] == found["latency_seconds_count",] > 0
    assert not [key for key in found.keys() - before.keys() if key[0].endswith("_total")]


@pytest.mark.parametrize(
    ("accept", "kind"),
    [
        (None, "text/plain"),
        ("application/openmetrics-text;version=1.0.0", "application/openmetrics-text"),
        ("text/plain;version=x", "text/plain"),
    ],
)
def test_the_format_follows_the_accept_header(parts, accept, kind):
    body, content_type = parts[1].render(accept)
    assert content_type.startswith(kind)
    assert b"beamtrack_pixels_total 0" in body

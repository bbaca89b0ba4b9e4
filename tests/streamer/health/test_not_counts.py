import pytest

from estimators import Options
from streamer import wire
from streamer.common import clock
from streamer.health import HealthMonitor, Thresholds
from streamer.pipeline import Pipeline
from streamer.pipeline.stats import StreamStats
from tests.support.faulty_counts import FAULTS, sound, spoilt
from tests.support.streams import blocks, feed


@pytest.mark.parametrize("name", [name for name in FAULTS if FAULTS[name][1] == "not_counts"])
def test_samples_that_are_not_counts_raise_that_alone_and_give_no_beam(name):
    counts, stats = spoilt(name, sound(64)), StreamStats()
    n = counts.shape[-1]
    monitor = HealthMonitor(Thresholds(idle_s=1e9), stats)
    pipeline = Pipeline(["ar-map"], Options(), [monitor], stats=stats)
    settings = wire.ScanSettings("test", 64, 64, n, dose=10.0)
    feed(pipeline, blocks(settings, counts.reshape(1, -1, n)), clock.now())
    pipeline.flush()
    report = monitor.report()
    assert [state for state, times in report["raised"].items() if times] == ["not_counts"]
    assert FAULTS[name][2] in report["reason"]
    assert "--detector" in report["advice"]
    assert (report["beam"]["lam"], report["beam"]["mean"]) == (None, None)


def test_counts_that_repeat_are_a_poor_fit():
    counts, stats = sound(64).repeat(2, -1), StreamStats()
    monitor = HealthMonitor(Thresholds(idle_s=1e9), stats)
    pipeline = Pipeline(["auto"], Options(), [monitor], stats=stats)
    settings = wire.ScanSettings("test", 64, 64, 100)
    feed(pipeline, blocks(settings, counts.reshape(1, -1, 100)), clock.now())
    pipeline.flush()
    report = monitor.report()
    assert [state for state, times in report["raised"].items() if times] == ["poor_fit"]
    assert "read faster" in report["reason"]

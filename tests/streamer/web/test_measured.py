"""Charts, cursor, report and metrics agree on where the beam was not measured."""

import re

import numpy as np
import pytest

from instrument_sim import Fault
from streamer.health.metrics import Metrics
from streamer.web.sink import PageSink
from tests.streamer.health.conftest import Bench
from tests.support.waveforms import true_detector

CURRENT_GAUGES = re.compile(r"^beamtrack_(lam|lam_mean|current_\w+|offset_ratio|eta_mean) ", re.M)


def shown(fault, frames, **options):
    page = []

    def sinks(stats):
        page.append(PageSink(["auto"], stats))
        return page

    run = Bench(names=["auto"], size=128, current="steady", faults=[fault], sinks=sinks, **options)
    return run, run.scan(frames), page[0]


def trend_range(page):
    points = [point for point in page.charts("auto")["trend"]["points"] if point]
    return (np.min(points), np.max(points)) if points else (20, 20)


@pytest.mark.parametrize(
    ("name", "analogue"),
    [("drop-out", False), ("dark-counts", False), ("saturation", False), ("drop-out", True)],
)
def test_no_output_gives_a_current_that_was_not_measured(name, analogue):
    run, report, page = shown(Fault(name, 1.5, 4), 4, file=true_detector() if analogue else None)
    beam = report["beam"]
    assert beam["no_figure"]
    assert {beam[key] for key in ("lam", "mean", "current_a", "mean_current_a")} == {None}
    assert not CURRENT_GAUGES.search(Metrics(run.monitor).render()[0].decode())
    assert not any(page.charts("auto")["trace"]["points"])
    assert "lam" not in page.picture.probe("auto", "rows", 64, 64)
    assert trend_range(page) == pytest.approx((20, 20), rel=0.3)

    beam = run.scan(4)["beam"]
    assert (beam["no_figure"], beam["mean"]) == (None, pytest.approx(20, rel=0.05))
    assert beam["lam_max"] < 27
    assert all(page.charts("auto")["trace"]["points"])


def test_over_a_hole_only_the_mean_from_around_it_is_given():
    run, _, page = shown(Fault("hole", size=0.3), 2)
    run.send(run.simulator.read(64 * 128 + 64))
    beam = run.monitor.report()["beam"]
    assert (beam["lam"], beam["mean"]) == (None, pytest.approx(20, rel=0.05))
    assert beam["lam_min"] > 10
    gaps = [point is None for point in page.charts("auto")["trace"]["points"]]
    assert np.mean(gaps) == pytest.approx(0.6, abs=0.08)
    probe = page.picture.probe
    assert ["lam" in probe("auto", "rows", x, 60) for x in (5, 64)] == [True, False]

"""The figures of the page's lower panels."""

from dataclasses import replace

import numpy as np

from streamer.health import HealthMonitor, Thresholds
from streamer.pipeline.stats import StreamStats
from streamer.web.sink import PageSink
from tests.support.recordings import scan
from tests.support.service import wait_until
from tests.support.streams import SMALL, draw, run_pipeline

SCAN = replace(SMALL, width=64, height=64, n=100, dwell_s=2e-6, flyback_s=1e-5)


def shown_spectrum(counts):
    monitor, page = HealthMonitor(Thresholds(), StreamStats()), PageSink(["auto"], StreamStats())
    found = run_pipeline(scan(counts, SCAN), ["auto"], [monitor, page]).ended[0]
    wait_until(lambda: not found.spectrum.latest().unavailable)
    return page.analysis({})["spectrum"]


def test_the_spectrum_is_withheld_while_there_is_no_beam_figure():
    counts = draw(SCAN, frames=6)
    assert shown_spectrum(counts)["density"]
    counts[2:] += np.uint8(3)
    spectrum = shown_spectrum(counts)
    assert "no beam figure" in spectrum["unavailable"]
    assert not spectrum["density"]

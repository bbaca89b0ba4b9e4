"""A recording whose dwell changed."""

import json
from dataclasses import replace
from pathlib import Path

import pytest

from streamer import wire
from tests.support.recordings import record
from tests.support.streams import blocks, draw

SCAN = wire.ScanSettings("test", 64, 48, 40, dose=10.0, dwell_s=2e-6)


def test_the_current_is_that_of_the_dwells_that_were_used(beamtrack):
    """A steady beam of 0.801 pA, with the dwell halved for the second frame."""
    second = blocks(SCAN, draw(replace(SCAN, dose=5.0), seed=1), first_frame=1, dwell_scale=0.5)
    record(Path("a.mcap"), [*blocks(SCAN, draw(SCAN)), *second, wire.encode_end("test")])
    beamtrack("estimate", "a.mcap", "--out", "out")
    beam = json.loads(Path("out/summary.json").read_text())["beam"]
    assert 1e12 * beam["current_a"] == pytest.approx(0.801, rel=0.03)
    columns = Path("out/beam.csv").read_text().partition("\n")[0].split(",")
    assert not {"current_a", "time_s"} & set(columns)

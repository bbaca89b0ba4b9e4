"""`inspect` on captures: which channel is which, and the line period."""

import json

import numpy as np
import pytest

from instrument_sim import Analogue, Capture, Simulator, Sync
from tests.support.captures import Scan, noisy


def inspected(beamtrack, *words):
    return json.loads(beamtrack("inspect", *words, "--json").out)


@pytest.mark.parametrize(
    ("line", "frame", "polarity", "current_pa"),
    [("trigger", "ramp", 1, 0.1), ("ramp", "trigger", -1, 4.8), ("trigger", "trigger", -1, 1.6)],
)
def test_each_channel_is_told_by_its_signal(beamtrack, line, frame, polarity, current_pa):
    stripes = np.tile(np.repeat([1.0, 8.0], 8), (10, 1))  # which repeat as a line signal does
    detector = Analogue(polarity=polarity)
    simulator = Simulator(eta=stripes, current_pa=current_pa, flyback=2.503, detector=detector)
    capture = Capture(simulator, Sync(line=line, frame=frame, polarity=polarity), frames=3)
    np.save("a.npy", capture.read()[:, [2, 0, 1]])
    found = inspected(beamtrack, "a.npy", "--sample-rate", 1e8)
    assert found["suggested"] == {"channel": "1", "line_sync": "2", "frame_sync": "0"}
    assert [each["kind"] for each in found["signals"]] == [frame, "detector", line]
    assert (found["sample_rate_hz"], found["samples"]) == (1e8, capture.samples)
    assert found["channels"] == ["0", "1", "2"]
    assert found["line_period_s"] == pytest.approx(capture.line_period_s, rel=1e-4)
    assert found["lines_per_frame"] == 10


@pytest.mark.parametrize("width", [4, 20, 60])
def test_a_short_trigger_is_no_detector(beamtrack, width):
    scan = Scan()
    np.savez("a.npz", sync=noisy(scan.trigger(width=width, edge=3)), pmt=scan.detector(), fs=1e8)
    printed = beamtrack("inspect", "a.npz").out
    assert "--channel pmt --line-sync sync" in printed
    assert "line period  1.4512" in printed


def test_a_trigger_is_suggested_before_a_ramp(beamtrack):
    scan = Scan()
    np.savez("a.npz", x=noisy(scan.ramp()), pmt=scan.detector(), sync=noisy(scan.trigger()))
    suggested = inspected(beamtrack, "a.npz")["suggested"]
    assert suggested == {"channel": "pmt", "line_sync": "sync", "frame_sync": None}


def test_a_stated_frame_signal_is_not_taken_for_the_lines(beamtrack):
    scan = Scan(frames=4)
    np.save("a.npy", [scan.detector(), noisy(scan.frame_trigger())])
    found = inspected(beamtrack, "a.npy", "--sample-rate", 1e8, "--frame-sync", 1)
    assert found["line_period_s"] is None
    assert found["frame_period_s"] == pytest.approx(12 * scan.period / 1e8, rel=1e-4)


def test_an_array_that_cannot_be_counts_is_a_waveform_given_a_dwell(beamtrack):
    np.save("a.npy", np.random.default_rng(0).integers(-9, 10, (8, 8, 20), "i2"))
    assert "give --dwell" in beamtrack("inspect", "a.npy", status=1).err
    found = inspected(beamtrack, "a.npy", "--dwell", 2e-7)
    assert (found["signal"], found["sample_range"]) == ("waveform", [-9, 9])
    assert found["sample_rate_hz"] == pytest.approx(1e8)

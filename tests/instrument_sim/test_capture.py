import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from instrument_sim import (
    Analogue,
    Capture,
    Simulator,
    Sync,
    calibration_record,
    simulate_waveforms,
)

VOLTS = Analogue(dtype="f4")
SCAN = {"size": (6, 10), "dwell_s": 1.0037e-6, "flyback": 3.21, "pause": 4.4, "detector": VOLTS}
DWELL, FLYBACK, PAUSE = 100.37, 3.21 * 100.37, 4.4 * 100.37


def capture(sync=None, scan=None, **span):
    return Capture(Simulator(**SCAN | (scan or {})), sync, **span or {"frames": 2})


def rises(channel):
    """Where the signal passes half of its 5 V on the way up."""
    before = np.flatnonzero((channel[:-1] < 2.5) & (channel[1:] >= 2.5))
    return before + (2.5 - channel[before]) / (channel[before + 1] - channel[before])


def test_the_detectors_channel_holds_the_cut_samples_and_the_truth_is_theirs():
    scan, rows = {"serpentine": True, "line_repeats": 3}, []
    uncut = capture(Sync(), scan)
    samples = np.concatenate(list(uncut.chunks(rows.append)))[:, 0]
    starts = uncut.sweep_start(np.arange(36))[:, None] + DWELL * np.arange(10)
    cut = np.concatenate([block.counts for block in Simulator(**SCAN | scan).blocks(2)])
    assert len(samples) == uncut.samples
    assert_array_equal(samples[np.ceil(starts).astype(int).reshape(-1, 1) + np.arange(100)], cut)
    whole = simulate_waveforms(frames=2, **SCAN | scan)
    for name in ("eta", "lam", "pulses", "heights"):
        assert_array_equal([row[name] for row in rows], getattr(whole, name).reshape(12, 10))


@pytest.mark.parametrize("polarity", [1, -1])
def test_triggers_rise_a_delay_before_each_sweep_and_frame(polarity):
    uncut = capture(Sync(frame="trigger", noise=0, delay_s=1.234e-6, polarity=polarity))
    _, line, frame = (2.5 + polarity * (uncut.read() - 2.5)).T
    assert_allclose(rises(line), uncut.sweep_start(np.arange(12)) - 123.4, atol=1e-3)
    periods = 10 * DWELL + FLYBACK + PAUSE * (np.arange(11) == 5)
    assert_allclose(np.diff(rises(line)), periods, atol=1e-3)
    assert_allclose(rises(frame), rises(line)[::6], atol=1e-3)
    assert uncut.line_period_s == pytest.approx(periods[0] * 1e-8)


@pytest.mark.parametrize("serpentine", [False, True])
def test_a_ramp_follows_the_beam_along_its_sweep(serpentine):
    uncut = capture(Sync(line="ramp", noise=0), {"serpentine": serpentine})
    ramp, through = uncut.read()[:, 1] / 5, np.linspace(0.01, 0.99, 9)
    for sweep in range(12):
        times = uncut.sweep_start(sweep) + through * 10 * DWELL
        expected = 1 - through if serpentine and sweep % 2 else through
        assert_allclose(np.interp(times, np.arange(len(ramp)), ramp), expected, atol=1e-5)


def test_triggers_are_missed_and_doubled_where_asked():
    uncut = capture(Sync(noise=0, missed=(2, 7), doubled=(4,)))
    starts = uncut.sweep_start(np.arange(12))
    expected = np.sort([*np.delete(starts, [2, 7]), starts[4] + 4 * DWELL])
    assert_allclose(rises(uncut.read()[:, 1]), expected, atol=1e-3)


def test_each_sync_signal_has_noise_of_its_own():
    noisy, clean = (capture(Sync(frame="ramp", noise=noise)).read() for noise in (0.1, 0))
    noise = (noisy - clean)[:, 1:]
    assert_allclose(noise.std(axis=0), 0.5, rtol=0.03)
    assert abs(np.corrcoef(noise.T)[0, 1]) < 0.03


def test_a_capture_that_starts_and_stops_anywhere_is_a_slice_of_the_whole():
    sync = Sync(line="ramp", frame="trigger")
    whole, part = capture(sync), capture(sync, start=0.372, stop=1.61)
    assert part.first == pytest.approx(whole.sweep_start(2) + 2.32 * DWELL, abs=1)
    assert part.first + part.samples == pytest.approx(whole.sweep_start(9) + 6.6 * DWELL, abs=1)
    assert_array_equal(part.read(), whole.read()[part.first :][: part.samples])


def test_the_calibration_record_has_the_stated_current_and_yield():
    record = calibration_record(VOLTS, seconds=0.05, current="steady")
    electrons = record.mean(dtype=float) / 0.163 * len(record) / 17.26  # a pulse's area, in samples
    assert len(record) == 5_000_000
    assert electrons == pytest.approx(0.04e-12 / 1.602e-19 * 0.05 * 0.7, rel=0.05)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: capture(Sync(delay_s=1e-5)), "longer than the flyback"),
        (lambda: capture(Sync(), {"pause_every": 7}), "pause within a sweep"),
        (lambda: capture(start=1, stop=1), "holds no samples"),
        (lambda: Capture(Simulator(size=4)), "needs a simulator with a detector"),
        (lambda: Sync(line="ramp", missed=(1,)), "only a line trigger"),
        (lambda: [(once := capture()).read(), once.read()], "has been read"),
    ],
)
def test_impossible_captures_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()

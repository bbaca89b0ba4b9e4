"""The visits hold the detector's samples of their own time."""

from dataclasses import replace

import numpy as np
import pytest

from streamer.offline.captures import buffer, cutting
from streamer.offline.captures.notes import Notes
from tests.support.captures import RATE, Scan, cut, noisy

SCAN = Scan()


@pytest.mark.parametrize("dtype", ["i1", "u1", "i2", "u2", "f4", "f8", "i4"])
def test_a_dwell_of_whole_samples_leaves_them_as_they_are(dtype):
    detector = (SCAN.detector() * 127).astype(dtype)
    found = cut(SCAN, SCAN.trigger(), detector=detector)
    for sweep, start in enumerate(np.floor(SCAN.starts + 0.75).astype(int)):
        np.testing.assert_array_equal(found.visits[sweep].ravel(), detector[start : start + 1280])
    assert (found.settings.n, found.settings.signal) == (40, "waveform")
    assert found.settings.flyback_s == pytest.approx(SCAN.flyback / RATE, rel=1e-3)


@pytest.mark.parametrize("dwell", [40.37, 39.6, 12.5])
def test_any_other_dwell_is_resampled(dwell):
    def signal(times):
        return np.sin(0.31 * times) + np.sin(2.2 * times)

    scan = replace(SCAN, dwell=dwell)
    found, n = cut(scan, scan.trigger(), detector=signal(scan.times)), round(dwell)
    for sweep, start in enumerate(scan.starts):
        expected = signal(start + np.arange(32 * n) * dwell / n).reshape(32, n)
        np.testing.assert_allclose(found.visits[sweep], expected, atol=0.01)


@pytest.mark.parametrize("dwell", [40.37, 39.6])
def test_resampling_keeps_the_flat_tops_of_clipped_pulses(dwell):
    scan = replace(SCAN, dwell=dwell)
    detector = np.sin(0.31 * scan.times).clip(-0.5, 0.75)
    visits = np.array([*cut(scan, scan.trigger(), detector=detector).visits.values()])
    assert (visits.min(), visits.max()) == (-0.5, 0.75)
    for rail in (-0.5, 0.75):
        assert np.mean(visits == rail) == pytest.approx(np.mean(detector == rail), rel=0.05)


def test_the_size_of_the_reads_changes_nothing(monkeypatch):
    line = noisy(SCAN.ramp())
    whole = cut(SCAN, line)
    monkeypatch.setattr(buffer, "CHUNK", 1400)
    monkeypatch.setattr(buffer, "_READ_AHEAD", 777)
    monkeypatch.setattr(cutting, "CHUNK", 1400)
    np.testing.assert_equal(cut(SCAN, line).visits, whole.visits)


def test_a_row_with_samples_that_are_no_numbers_is_left_empty():
    detector = SCAN.detector()
    detector[int(SCAN.starts[14]) + 500] = np.nan
    found = cut(SCAN, SCAN.trigger(), detector=detector)
    assert set(range(24)) - set(found.visits) == {14}
    assert found.warnings == [
        "1 row(s) with samples that are no numbers are left empty: frame 1 row 2"
    ]


def test_each_triggered_record_begins_a_frame():
    first = int(SCAN.starts[8]) - 100
    found = cut(SCAN, SCAN.trigger(), lengths=[first, len(SCAN.times) - first])
    assert list(found.visits) == [*range(8), *range(12, 28)]
    assert "2 separate records" in found.warnings[0]


def test_notes_are_told_once_and_stay_short():
    told = []
    notes = Notes(told.append)
    for row in range(2000):
        notes.add("<count> lost: <places>", str(row))
    assert told == ["1 lost: 0"]
    assert notes.lines() == ["2,000 lost: 0; 1; 2; 3; 4; ..."]


def test_a_sweep_whose_mark_lies_beyond_the_samples():
    scan = Scan(width=1, height=1, dwell=8)
    found = cut(scan, detector=np.arange(308.0), line_period_s=308 / RATE, line_delay_s=-200 / RATE)
    np.testing.assert_array_equal(found.visits[1].ravel(), np.arange(108, 116))


def test_a_short_visit_needs_a_sample_of_its_own():
    scan = Scan(width=1, height=6, dwell=2)
    assert len(cut(scan, detector=np.arange(208.0), line_period_s=2.5 / RATE).visits) == 83

"""What is kept of a scan's rows, against the same figures from whole arrays."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from estimators import Geometry, Shift
from estimators.health.verdicts import Verdict
from streamer.saving.report import digest as module
from streamer.saving.report.digest import Digest
from streamer.saving.report.shifts import ShiftLog
from streamer.saving.report.support import Support

GEOMETRY = Geometry(40, 30, 10, serpentine=True)


def support(*frames):
    verdicts = [Verdict("saturated", "", "", None, ((frame, frame),)) for frame in frames]
    return Support(verdicts, "auto", 1, known_beam=False, disordered=False)


def drawn(frames):
    random = np.random.default_rng(0)
    names = ("eta", "lam", "electrons")
    images = {name: random.uniform(1, 9, (frames, 30, 40)).astype("f4") for name in names}
    return images | {"measured": (random.random((frames, 30, 40)) < 0.9).astype("f4")}


def digested(images, rows=30, most_runs=None, numbers=None):
    digest = Digest(GEOMETRY, most_runs)
    for nth, frame in enumerate(numbers or range(len(images["eta"]))):
        for row in range(0, 30, rows):
            digest.add(
                frame, row, {name: all[nth, row : row + rows] for name, all in images.items()}
            )
    digest.finish()
    return digest


def test_the_figures_are_those_of_the_sound_frames_however_the_rows_came(monkeypatch):
    monkeypatch.setattr(module, "_BAND_PIXELS", 8 * 40)
    images, sound = drawn(5), support(1, 3)
    whole, *others = (digested(images, rows) for rows in (30, 7, 1))
    for other in others:
        assert other.tally.beam(sound, 1e-6) == whole.tally.beam(sound, 1e-6)
        assert other.tally.eta(sound) == whole.tally.eta(sound)
        assert_array_equal(other.trace.points(sound).mean, whole.trace.points(sound).mean)
    kept = {name: values[::2].astype(float) for name, values in images.items()}
    lam, electrons = (kept[name][kept["measured"] == 1] for name in ("lam", "electrons"))
    beam, eta = whole.tally.beam(sound, None), whole.tally.eta(sound)
    assert_allclose([beam["mean"], beam["sd"], beam["max"]], [lam.mean(), lam.std(), lam.max()])
    assert_allclose([eta["mean"], eta["pooled"]], [kept["eta"].mean(), electrons.sum() / lam.sum()])
    assert beam["frames_left_out"] == eta["frames_left_out"] == 2
    assert_allclose(whole.tally.measured(sound), [lam.sum(), lam.size / images["lam"].size])


def test_the_trace_follows_the_scan_order_and_marks_what_is_no_measurement():
    images = drawn(4)
    images["measured"][0, 10:20] = 0
    images["lam"][3, :10] = np.nan
    points = digested(images, 4).trace.points(support(2))
    lam = np.where(images["measured"] == 1, images["lam"], np.nan)
    lam[:, 1::2] = lam[:, 1::2, ::-1].copy()
    lam[2] = np.nan
    runs = np.ma.masked_invalid(lam.reshape(-1, 8))
    assert_allclose(points.mean, runs.mean(axis=1).filled(np.nan), rtol=1e-6)
    assert_array_equal(points.least, runs.min(axis=1).filled(np.nan))
    assert_array_equal(np.flatnonzero(points.assumed == 1), range(50, 100))
    assert_array_equal(np.flatnonzero(points.held_back), range(300, 450))
    assert_array_equal(np.flatnonzero(points.missing), range(450, 500))


def test_a_long_scan_takes_no_more_memory_and_still_leaves_out_a_bad_frame():
    images = drawn(200)
    images["lam"][77] = 1000
    short, long = digested(drawn(16), most_runs=16), digested(images, most_runs=16)
    assert long.nbytes <= short.nbytes
    assert long.tally.frames == 200
    beam = long.tally.beam(support(77), None)
    assert beam["max"] < 9
    assert 1 <= beam["frames_left_out"] <= 2 * 200 / 16


def test_frame_numbers_may_leap_across_64_bits():
    points = digested(drawn(2), numbers=[5, 2**64 - 1]).trace.points(support())
    assert np.isfinite(points.mean).sum() == 2
    assert points.missing[1:-1].all()


def test_each_of_the_latest_fields_keeps_its_own_total():
    digest = Digest(GEOMETRY)
    for frame in range(12):
        digest.add_shift(Shift(frame, field=frame // 2, new_field=frame > 0 and frame % 2 == 0))
        digest.add(frame, 0, {"total": np.full((30, 40), frame)})
        if frame:  # put off until the next frame
            digest.add(frame - 1, 0, {"total_denoised": np.full((30, 40), frame - 1)})
    assert list(digest.totals) == [4, 6, 8, 10]
    assert [image.pixels.mean() for image in digest.totals[8].values()] == [9, 9]


def test_shifts_are_thinned_evenly_but_all_are_counted():
    log = ShiftLog()
    for frame in range(3000):
        log.add(Shift(frame, dy=3.0 * (frame == 1001), dx=-1.0, dx_sd=None if frame < 7 else 0.1))
    frames = [shift.frame for shift in log.kept]
    assert frames == [*range(0, 3000, 16), 2999]
    found = log.describe()
    assert (found["frames"], found["frames_assumed"]) == (3000, 7)
    assert found["fields"][0]["largest"] == pytest.approx(np.hypot(3, 1))

import warnings

import numpy as np
import pytest

import estimators
from estimators.band import DARK
from estimators.live.measured import SignalWatch, grades
from tests.support.waveforms import estimated, scanned, true_detector


def drawn(eta, doses, n=200, shape=(32, 64), seed=0):
    """A frame for each dose."""
    rng = np.random.default_rng(seed)
    rate = np.reshape(doses, (-1, 1, 1, 1)) / n
    particles = rng.poisson(rate, (len(doses), *shape, n))
    return rng.poisson(particles * np.broadcast_to(eta, shape)[..., None])


def extras(counts, method="auto", **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", estimators.VerdictWarning)
        return estimators.estimate(counts, method, **options).extras


@pytest.mark.parametrize("method", ["auto", "ar-map", "causal-tv", "noncausal"])
@pytest.mark.parametrize("dose", [1.3, 20])
def test_a_blanked_frame_is_assumed_and_its_neighbours_are_measured(method, dose):
    lit, blanked, again = extras(drawn(3, [dose, 0, dose]), method, dose=dose)["measured"]
    assert lit.all()
    assert not blanked.any()
    assert again.ravel()[8:].all()


@pytest.mark.parametrize("method", ["auto", "icam"])
@pytest.mark.parametrize("doses", [(100, 0, 0, 100), (0, 0, 100, 100)])
def test_blanked_frames_add_no_dose_to_the_total(method, doses):
    found = extras(drawn(0.5, doses, n=500), method, dose=100)
    assert found["total"][-1].mean() == pytest.approx(0.5, rel=0.05)
    assert found["total_dose"][-1].mean() == pytest.approx(200, rel=0.05)


def with_dark_counts(from_frame):
    counts = drawn(3, [20] * 4, shape=(64, 128))
    counts[from_frame:] += np.random.default_rng(1).poisson(0.03, counts[from_frame:].shape)
    return extras(counts)


def test_a_fault_from_the_start_leaves_no_band_of_one_frame_in_the_total():
    found = with_dark_counts(from_frame=0)
    early, total = found["measured"][0].all(axis=1), found["total"][-1]
    assert 0 < early.sum() < 64
    assert total[early].std() < 1.25 * total[~early].std()
    assert not found["total_dose"][-1].any()


def test_a_later_fault_leaves_the_total_as_it_was_when_found():
    found = with_dark_counts(from_frame=1)
    assert not found["measured"][2:].any()
    assert found["total_dose"][-1].all()
    np.testing.assert_array_equal(found["total"][-1], found["total"][1])


def test_a_hole_comes_out_as_zero_with_no_measured_dose():
    eta = np.full((32, 64), 3.0)
    eta[8:24, 20:44] = 0
    found = extras(drawn(eta, [20, 0, 20]))
    total, dose = found["total"][-1], found["total_dose"][-1]
    assert not total[eta == 0].any()
    assert not dose[eta == 0].any()
    assert (found["measured"][-1] == (eta > 0)).all()
    assert dose[eta > 0].mean() == pytest.approx(40, rel=0.05)


def test_leaving_dark_runs_out_does_not_brighten_a_nearly_black_area():
    hits = np.random.default_rng(0).poisson(np.tile(np.repeat([1.2, 0.02], 64), 8000))
    found = grades(SignalWatch(128).note(hits.astype(float)), np.arange(0, len(hits) + 1, 128))
    black, kept = np.arange(len(hits)) % 128 >= 64, found != DARK
    assert 0.2 < kept[black].mean() < 0.8
    assert hits[black & kept].mean() == pytest.approx(0.02, rel=0.05)


@pytest.mark.parametrize("rate", [0.01, 0.2, 1.0, 15.0])
def test_chance_makes_no_dark_run_at_any_dose(rate):
    hits = np.random.default_rng(1).poisson(rate, 2**19).astype(float)
    found = grades(SignalWatch(512).note(hits), np.arange(0, len(hits) + 1, 512))
    assert (found[int(20 / rate) :] != DARK).all()


def test_clipped_counts_are_marked_and_left_out_of_the_total():
    counts = drawn(4, [20] * 5, n=50, shape=(128, 128))
    counts[1:3] = np.minimum(counts[1:3], 3)
    found = extras(counts)
    assert found["measured"].mean(axis=(1, 2)).tolist() == [1, 1, 0, 0, 1]
    assert (found["total_dose"][3] == found["total_dose"][1]).all()


def test_a_blanked_waveform_adds_no_dose():
    samples = scanned(5, frames=3, eta=4.0).samples.copy()
    detector = true_detector()
    samples[1] = np.random.default_rng(0).normal(
        detector.baseline, detector.noise, samples[1].shape
    )
    found = estimated(samples).extras
    assert found["measured"].mean(axis=(1, 2)) == pytest.approx([1, 0, 1], abs=0.01)
    assert np.nanmean(found["total"][-1]) == pytest.approx(4, rel=0.08)
    assert np.nanmean(found["total_dose"][-1]) == pytest.approx(10, rel=0.12)

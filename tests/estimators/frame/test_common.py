"""What every whole-frame method does with frames that are not ordinary."""

import numpy as np
import pytest

import estimators
from estimators import Geometry, Options, VerdictWarning, estimate, histogram
from estimators.counts.histograms import pool
from estimators.counts.pairs import rough_dose
from estimators.registry import FRAME_METHODS
from instrument_sim import simulate
from tests.support.scoring import rms

every_method = pytest.mark.parametrize("method", FRAME_METHODS)
# These carry one pixel's trouble into no other, except through the beam.
local_methods = pytest.mark.parametrize("method", [m for m in FRAME_METHODS if m != "fdf"])
TRACKERS = ("linear-filter", "noncausal", "noncausal-tv", "hmm-smooth")


@pytest.fixture
def counts():
    return simulate("him", size=32, current="steady", seed=1).counts.astype(np.uint16)


def assert_unharmed(counts, spoilt, method, where, state):
    clean = estimate(counts, method, dose=20, states=(20, 30))
    with pytest.warns(VerdictWarning, match=f"^{state} in frame 0"):
        found = estimate(spoilt, method, dose=20, states=(20, 30))
    assert np.isfinite(found.eta).all()
    assert rms((found.eta - clean.eta)[where]) < 0.1
    if method in TRACKERS:
        np.testing.assert_allclose(found.lam, clean.lam, rtol=0.15)
    return found


@every_method
def test_an_empty_frame_has_no_yield(method):
    with pytest.warns(VerdictWarning, match="no_signal"):
        result = estimate(np.zeros((4, 5, 50), int), method, dose=20)
    assert not result.eta.any()
    assert result.lam is None or (result.lam > 0).all()


@every_method
@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (9, 1)])
def test_thin_frames(counts, method, shape):
    eta = estimate(counts[: shape[0], : shape[1]], method, dose=20).eta
    assert (eta.shape, eta.dtype) == (shape, np.float32)
    assert ((eta > 1) & (eta < 12)).all()


@local_methods
def test_a_hole_is_black_and_the_beam_carries_on(counts, method):
    spoilt = counts.copy()
    spoilt[10:14] = 0
    found = assert_unharmed(counts, spoilt, method, np.r_[:9, 15:32], "drop_out")
    assert not found.eta[10:14].any()


@every_method
def test_glitches_are_left_out(counts, method):
    spoilt = counts.copy()
    spoilt[::5, ::7, 3:5] = 65_535
    assert_unharmed(counts, spoilt, method, np.s_[:], "glitch")


@local_methods
def test_a_saturated_row_stays_in_its_place(counts, method):
    spoilt = counts.copy()
    spoilt[12] = 255
    found = assert_unharmed(counts, spoilt, method, np.r_[:11, 14:32], "saturated")
    assert (found.eta[12] >= 100).all()


@every_method
@pytest.mark.parametrize("received", [np.r_[:100, 170:1024], np.r_[:0]], ids=["most", "none"])
def test_missed_pixels_and_no_others_are_nan(counts, method, received):
    histograms = pool(histogram(counts.reshape(1024, -1)[received]), received, 1024)
    result = estimators.estimate_frame(histograms, Geometry(32, 32, 200), method, Options(dose=20))
    for image in (result.eta, result.lam):
        assert image is None or np.array_equal(np.flatnonzero(np.isfinite(image)), received)


@pytest.mark.parametrize(
    ("beam", "dose", "n"), [("him", 1.3, 200), ("him", 20, 10), ("sem", 200, 2000)]
)
def test_the_rough_dose_needs_no_yield(beam, dose, n):
    counts = simulate(beam, size=64, dose=dose, n=n, current="steady", seed=1).counts
    found = rough_dose(histogram(counts.reshape(-1, n)), Geometry(64, 64, n))
    assert found == pytest.approx(dose, rel=0.15)

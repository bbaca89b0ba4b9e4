import numpy as np

from estimators import estimate
from instrument_sim import simulate
from tests.estimators.frame.references import covariance
from tests.estimators.references import best_eta
from tests.support.scoring import rms


def test_ends_where_neither_step_moves_it():
    counts = simulate("him", size=(3, 4), correlation=0.9, seed=1).counts
    result = estimate(counts, "linear-filter", dose=20, correlation=0.9, tolerance=1e-5)
    eta, lam, pixels = result.eta.ravel(), result.lam.ravel(), counts.reshape(12, -1)
    np.testing.assert_allclose(eta, list(map(best_eta, pixels, lam.tolist())), rtol=1e-4)
    signal = covariance(12, 4, 0.9)
    wiener = signal @ np.linalg.inv(signal + 20 * np.eye(12))
    np.testing.assert_allclose(lam, 20 + wiener @ (pixels.sum(axis=1) / eta - 20), rtol=1e-4)


def test_removes_most_of_the_error_that_the_nominal_dose_leaves():
    counts, eta, _ = simulate("sem", size=96, seed=1)
    filtered, nominal = (estimate(counts, m, dose=200) for m in ("linear-filter", "dt-nominal"))
    assert rms(filtered.eta - eta) < 0.8 * rms(nominal.eta - eta)

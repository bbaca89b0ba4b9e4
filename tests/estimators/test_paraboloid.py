import numpy as np
import pytest

from estimators import histogram
from estimators.paraboloid import paraboloids_at, refit
from instrument_sim import simulate
from tests.estimators.frame_references import likelihood_of


@pytest.mark.parametrize("beam", ["him", "sem"])
def test_slopes_are_exact_and_curvatures_convex_far_from_the_peak(beam):
    counts, eta, lam = simulate(beam, size=6, seed=1)
    counts[0] = 0
    rng, n = np.random.default_rng(1), counts.shape[-1]
    eta, lam = (values.ravel() * rng.uniform(0.4, 2, 36) for values in (eta, lam))
    model = paraboloids_at(eta)
    refit(model, histogram(counts.reshape(-1, n)), np.ones(36, bool), lam, n)
    _, d_eta, d_lam = likelihood_of(counts)(eta, lam)
    slope = (model.target - model.eta) / model.variance
    np.testing.assert_allclose(slope, d_eta, rtol=1e-3, atol=1e-3)
    np.testing.assert_allclose(model.pull, d_lam, atol=1e-5)
    assert (model.variance > 0).all()
    assert (model.information >= 0.9999 * model.coupling**2 * model.variance).all()

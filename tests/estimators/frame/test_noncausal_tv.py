import numpy as np
import pytest

from estimators import estimate, histogram
from estimators.frame.noncausal_tv import paraboloids_at, refit
from instrument_sim import simulate
from tests.estimators.frame.references import likelihood_of, map_estimate
from tests.support.scoring import rms


@pytest.mark.parametrize(("beam", "dose", "tv"), [("him", 20, 1.0), ("sem", 200, 8.0)])
def test_agrees_with_a_general_optimiser(beam, dose, tv):
    model = {"variation": 0.2, "correlation": 0.9}
    counts = simulate(beam, size=(4, 6), seed=1, **model).counts
    eta, lam, mean = map_estimate(counts, dose, tv=tv, rounding=1e-3 / tv, **model)
    result = estimate(
        counts, "noncausal-tv", dose=dose, tv=tv, debias=False, tolerance=1e-4, **model
    )
    np.testing.assert_allclose(result.eta, eta, rtol=3e-3)
    np.testing.assert_allclose(result.lam, lam, rtol=3e-3)
    assert result.info["mean_dose"] == pytest.approx(mean, rel=3e-3)


def test_without_weight_it_is_noncausal():
    counts = simulate("sem", size=16, seed=1).counts
    plain = estimate(counts, "noncausal", tolerance=1e-4)
    result = estimate(counts, "noncausal-tv", tv=0, tolerance=1e-4)
    np.testing.assert_allclose((result.eta, result.lam), (plain.eta, plain.lam), rtol=1e-3)


@pytest.mark.parametrize("beam", ["him", "sem"])
def test_its_defaults_beat_the_oracle_and_stop_near_the_solution(beam):
    counts, eta, lam = simulate(beam, size=96, seed=1)
    result = estimate(counts, "noncausal-tv")
    noise = rms(estimate(counts, "dt-nominal", lam=lam).eta - eta)
    assert result.info["converged"]
    assert rms(result.eta - eta) < 0.85 * noise
    assert rms(result.eta - estimate(counts, "noncausal-tv", tolerance=5e-4).eta) < 0.05 * noise


def test_texture_inflates_the_beam_only_without_debiasing():
    texture = np.random.default_rng(1).uniform(0.2, 0.8, (48, 48)).repeat(2, 0).repeat(2, 1)
    counts, _, lam = simulate("sem", eta=texture, seed=1)
    for debias, low, high in ((True, 0.98, 1.02), (False, 1.03, 1.5)):
        found = estimate(counts, "noncausal-tv", tv=8, debias=debias).lam
        assert low < found.mean() / lam.mean() < high


def test_pixels_that_no_particle_hit_are_filled_in_and_a_hole_is_not():
    truth = np.full((64, 64), 4.0)
    truth[20:40, 20:40] = 0
    counts = simulate("him", eta=truth, dose=2, current="steady", seed=1).counts
    eta = estimate(counts, "noncausal-tv").eta
    assert np.median(eta[(counts.sum(axis=-1) == 0) & (truth > 0)]) == pytest.approx(4, rel=0.2)
    assert eta[23:37, 23:37].max() < 0.05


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
    np.testing.assert_allclose(model.linear, d_lam, atol=1e-5)
    assert (model.variance > 0).all()
    assert (model.information >= 0.9999 * model.coupling**2 * model.variance).all()

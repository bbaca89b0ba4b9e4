"""Profiles that were fitted ahead, against those fitted at the guess itself."""

import numpy as np
import pytest

from estimators import histogram
from estimators.counts.evidence import _fit_profile
from estimators.counts.evidence_batch import REACH, fit_ahead, new_curves, profile_near
from estimators.counts.fit_eta_batch import BATCH, new_space
from estimators.counts.likelihood import table_for


def fitted_ahead(eta, lam, n, excess):
    rng = np.random.default_rng(0)
    particles = rng.poisson(lam / n, (BATCH, n))
    mean = eta * (rng.gamma(particles / excess, excess) if excess else particles)
    histograms, space, curves = histogram(rng.poisson(mean).astype("u2")), new_space(), new_curves()
    space["lam"] = lam
    fit_ahead(table_for(excess), histograms, 0, BATCH, space, curves)
    return histograms, curves[0]


@pytest.mark.parametrize("excess", [0.0, 0.5])
@pytest.mark.parametrize(
    ("eta", "lam", "n"), [(5, 20, 200), (1.2, 8, 100), (0.3, 200, 2000), (4, 20, 20)]
)
def test_a_curve_gives_the_profile_at_any_guess_within_its_reach(eta, lam, n, excess):
    histograms, curves = fitted_ahead(eta, lam, n, excess)
    for departure in (-REACH, -0.04, 0.0, 0.04, REACH):
        guess = lam * (1 + departure)
        ours = np.array([profile_near(curves, j, departure) for j in range(BATCH)])
        exact = np.array(
            [_fit_profile(table_for(excess), histograms, j, guess) for j in range(BATCH)]
        )
        known = ~np.isnan(ours[:, 0])
        assert known.mean() > 0.5
        score, ideal, _ = abs(ours - exact)[known].mean(axis=0) / exact[known, 1].mean()
        # A score's error over its information is the beam's.
        assert score / lam < 1e-4 + 2 * abs(departure) ** 3 + 0.1 * departure**2
        assert ideal < 1e-3 + 3 * departure**2


def test_there_is_no_profile_beyond_the_reach_or_without_electrons():
    histograms, curves = fitted_ahead(0.1, 8, 100, 0.0)
    empty, lit = int(histograms.total.argmin()), int(histograms.hits.argmax())
    assert np.isnan(profile_near(curves, empty, 0.0).score)
    assert np.isfinite(profile_near(curves, lit, 0.0).score)
    assert np.isnan(profile_near(curves, lit, 1.01 * REACH).score)

"""Profiles and yields from what was fitted ahead, against those fitted at the dose itself."""

import numpy as np
import pytest

from estimators import histogram
from estimators.counts.batch import BATCH
from estimators.counts.evidence import _fit_profile
from estimators.counts.evidence_batch import MOST_DEPARTURE, fit_ahead, new_curves, profile_near
from estimators.counts.fit_eta_batch import eta_given_lam, new_space
from estimators.counts.likelihood import table_for
from estimators.counts.peaks import PEAK, eta_from_peaks, keep_peak

CASES = [(5, 20, 200), (1.2, 8, 100), (0.3, 200, 2000), (4, 20, 20)]


def fitted_ahead(eta, lam, n, excess):
    rng = np.random.default_rng(0)
    particles = rng.poisson(lam / n, (BATCH, n))
    mean = eta * (rng.gamma(particles / excess, excess) if excess else particles)
    histograms, space, curves = histogram(rng.poisson(mean).astype("u2")), new_space(), new_curves()
    space["lam"] = lam
    fit_ahead(table_for(excess), histograms, 0, BATCH, space, curves)
    return histograms, curves[0]


@pytest.mark.parametrize("excess", [0.0, 0.5])
@pytest.mark.parametrize(("eta", "lam", "n"), CASES)
def test_a_curve_gives_the_profile_at_any_guess_within_its_reach(eta, lam, n, excess):
    histograms, curves = fitted_ahead(eta, lam, n, excess)
    for departure in (-MOST_DEPARTURE, -0.04, 0.0, 0.04, MOST_DEPARTURE):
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
    assert np.isnan(profile_near(curves, lit, 1.01 * MOST_DEPARTURE).score)


@pytest.mark.parametrize("excess", [0.0, 0.5])
@pytest.mark.parametrize(("eta", "lam", "n"), [*CASES, (0.1, 8, 100), (90, 200, 10)])
def test_yields_from_peaks_are_those_of_a_new_fit(eta, lam, n, excess):
    histograms, curves = fitted_ahead(eta, lam, n, excess)
    peaks, lanes = np.empty(BATCH, PEAK), new_space()[0]
    lanes["lam"] = lam
    for j, peak in enumerate(peaks):
        keep_peak(lanes, curves, j, excess, peak)
    dose, dose_sd = lam * np.linspace(0.8, 1.2, BATCH), np.full(BATCH, lam / 20)
    dose[40] = np.nan
    ours = eta_from_peaks(histograms, peaks, dose, dose_sd, excess)
    exact = eta_given_lam(histograms, dose, dose_sd, excess)
    assert np.array_equal(np.isnan(ours), np.isnan(exact))
    assert np.nanmax(abs(ours[0] - exact[0]) / exact[1]) < 0.01
    np.testing.assert_allclose(ours[1], exact[1], rtol=0.02)
    # Peaks for another emission are of no use.
    np.testing.assert_array_equal(
        eta_from_peaks(histograms, peaks, dose, dose_sd, 0.25),
        eta_given_lam(histograms, dose, dose_sd, 0.25),
    )

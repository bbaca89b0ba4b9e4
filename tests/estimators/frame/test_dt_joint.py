import numpy as np
import pytest

from estimators import bounds, estimate
from instrument_sim import simulate
from tests.estimators.references import best_eta, log_likelihood, minimise
from tests.support.scoring import rms


def draw(eta, rate, n, seed):
    rng = np.random.default_rng(seed)
    return rng.poisson(eta * rng.poisson(rate, n))


def fit(samples, **options):
    result = estimate(np.asarray(samples)[None, None], "dt-joint", **options)
    return result.eta.item(), result.lam.item()


@pytest.mark.parametrize(
    ("eta", "rate", "n"), [(5, 0.1, 200), (0.4, 0.1, 2000), (2, 2, 120), (1.5, 12, 300)]
)
def test_agrees_with_a_general_optimiser_at_any_dose_per_sample(eta, rate, n):
    samples = draw(eta, rate, n, seed=1)
    expected = minimise(lambda *point: -log_likelihood(samples, *point), (eta, rate * n))
    assert fit(samples) == pytest.approx(expected, rel=5e-5)


@pytest.mark.parametrize("seed", range(4))
def test_finds_the_highest_of_several_peaks(seed):
    samples = draw(25, 3, 8, seed)
    grid = np.geomspace(samples.sum() / 400, 100, 120)
    best = max(log_likelihood(samples, eta, samples.sum() / eta) for eta in grid)
    assert log_likelihood(samples, *fit(samples, lam_max=400)) > best - 1e-5


@pytest.mark.parametrize("samples", [[0] * 50, [1] + [0] * 49, [1, 0, 0, 0, 0] * 10])
@pytest.mark.filterwarnings("ignore::estimators.VerdictWarning")
def test_stops_at_lam_max_when_no_count_is_above_one(samples):
    assert fit(samples, lam_max=300) == pytest.approx((best_eta(samples, 300), 300), rel=1e-4)


def test_a_peak_beyond_lam_max_is_cut_off():
    samples = draw(2, 0.5, 200, seed=1)
    assert fit(samples, lam_max=50) == pytest.approx((best_eta(samples, 50), 50), rel=1e-4)


def test_lam_max_is_ten_times_the_dose_given_or_found():
    counts = simulate("him", size=32, current="steady", seed=1).counts
    assert estimate(counts, "dt-joint", dose=30).info["lam_max"] == 300
    assert estimate(counts, "dt-joint").info["lam_max"] == pytest.approx(200, rel=0.05)


def test_reaches_its_bounds_in_the_papers_setting():
    yields = np.full((50, 100), 5.0)
    counts = simulate("him", eta=yields, dose=200, n=2000, current="steady", seed=1).counts
    result, bound = estimate(counts, "dt-joint"), bounds.cramer_rao(5, 200, n=2000)
    assert rms(result.eta - 5) == pytest.approx(bound.eta**0.5, rel=0.05)
    assert rms(result.lam - 200) == pytest.approx(bound.lam**0.5, rel=0.05)

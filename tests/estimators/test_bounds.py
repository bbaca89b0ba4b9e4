import numpy as np
import pytest
from scipy.stats import poisson

from estimators import bounds
from tests.estimators.frame.references import covariance


def numerical_fisher(pmf, eta, lam):
    """Sum the outer product of the score, which comes from central differences."""
    slopes = np.array(
        [
            (pmf(eta * (1 + 1e-5), lam) - pmf(eta * (1 - 1e-5), lam)) / (2e-5 * eta),
            (pmf(eta, lam * (1 + 1e-5)) - pmf(eta, lam * (1 - 1e-5))) / (2e-5 * lam),
        ]
    )
    return slopes / np.maximum(pmf(eta, lam), 1e-300) @ slopes.T


@pytest.mark.parametrize(
    ("eta", "lam", "n"), [(5, 200, 2000), (0.1, 200, 2000), (2, 20, 4), (12, 3, 1)]
)
def test_discrete_information_matches_numerical_differences(eta, lam, n):
    def pmf(eta, lam):
        particles = np.arange(60)[:, None]
        return (poisson.pmf(particles, lam / n) * poisson.pmf(range(500), particles * eta)).sum(0)

    expected = n * numerical_fisher(pmf, eta, lam)
    np.testing.assert_allclose(bounds.fisher(eta, lam, n=n), expected, rtol=1e-6)


@pytest.mark.parametrize(("eta", "lam"), [(0.2, 30), (4, 10)])
def test_continuous_information_matches_numerical_differences(eta, lam):
    def bursts(eta, lam):
        return poisson.pmf(range(200), -lam * np.expm1(-eta))

    def sizes(eta, _):
        return poisson.pmf(range(1, 80), eta) / -np.expm1(-eta)

    expected = numerical_fisher(bursts, eta, lam)
    expected += -lam * np.expm1(-eta) * numerical_fisher(sizes, eta, lam)
    np.testing.assert_allclose(bounds.fisher(eta, lam), expected, rtol=1e-6)


@pytest.mark.parametrize("n", [None, 3, 500])
def test_the_four_bounds_invert_the_information(n):
    eta, lam = np.array([[0.1], [1], [8]]), np.array([2, 200])
    information = bounds.fisher(eta, lam, n=n)
    assert information.shape == (3, 2, 2, 2)
    inverse = np.linalg.inv(information)
    joint = [inverse[..., i, i] for i in range(2)]
    given = [1 / information[..., i, i] for i in range(2)]
    np.testing.assert_allclose(bounds.cramer_rao(eta, lam, n=n), joint + given, rtol=1e-7)


@pytest.mark.parametrize("eta", [0.2, 5])
def test_discrete_bounds_fall_to_the_continuous_ones(eta):
    discrete = np.array(bounds.cramer_rao(eta, 200, n=[20, 200, 2000, 2_000_000]))
    ratios = discrete / np.array(bounds.cramer_rao(eta, 200))[:, None]
    assert (np.diff(ratios) < 0).all()
    np.testing.assert_allclose(ratios[:, -1], 1, atol=1e-3)


def test_alpha_is_the_price_of_not_knowing_the_other_parameter():
    eta = np.geomspace(1e-6, 30, 20)
    bound = bounds.cramer_rao(eta, 20)
    np.testing.assert_allclose(bounds.alpha(eta), bound.eta / bound.eta_given_lam)
    np.testing.assert_allclose(bounds.alpha(eta), bound.lam / bound.lam_given_eta)
    assert bounds.alpha(1e-6) == pytest.approx(2e6, rel=1e-5)


def test_tracking_bounds_match_dense_gaussian_conditioning():
    rng = np.random.default_rng(1)
    eta, lam = rng.uniform(0.2, 5, (5, 8)), rng.uniform(10, 30, (5, 8))
    information = 1 / bounds.cramer_rao(eta, lam).lam.ravel()
    eta[2], information[16:24] = 0, 0
    precision = np.linalg.inv(covariance(40, 0.3 * 20, 0.9))

    def variances(seen):
        return np.diag(np.linalg.inv(precision + np.diag(information * (np.arange(40) < seen))))

    beam = {"dose": 20, "variation": 0.3, "correlation": 0.9}
    filtered = np.mean([variances(k + 1)[k] for k in range(40)])
    assert bounds.filter_bound(eta, lam, **beam) == pytest.approx(filtered**0.5)
    assert bounds.smoother_bound(eta, lam, **beam) == pytest.approx(variances(40).mean() ** 0.5)


@pytest.mark.parametrize("bound", [bounds.filter_bound, bounds.smoother_bound])
def test_tracking_bounds_at_their_limits(bound):
    assert bound([3, 3], 20, dose=20, variation=0) == 0
    assert bound([0, 0], 20, dose=20) == pytest.approx(4)
    with pytest.raises(ValueError, match="at least one pixel"):
        bound([], [], dose=20)


@pytest.mark.parametrize(
    ("eta", "lam", "n", "message"),
    [
        (0, 1, None, "eta must be finite and above 0"),
        (1, np.nan, None, "lam must be finite"),
        (1, 1, 2.5, "n must be a whole number"),
        (200, 1, 10, "eta up to 100"),
        (1, 1e6, 10, "raise n"),
    ],
)
def test_refuses_what_it_does_not_cover(eta, lam, n, message):
    with pytest.raises(ValueError, match=message):
        bounds.cramer_rao(eta, lam, n=n)

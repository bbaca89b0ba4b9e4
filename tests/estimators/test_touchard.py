import mpmath
import numpy as np
import pytest

from estimators import touchard

POINTS = [(2.0, 0.1), (0.3, 0.1), (5.0, 3.0), (1.0, 40.0)]


def exact_polynomial(y, x):
    return sum(mpmath.stirling2(y, k, exact=True) * mpmath.mpf(x) ** k for k in range(y + 1))


@pytest.mark.parametrize("y", [0, 1, 2, 7, 40, 300])
def test_polynomials_match_their_stirling_sums(y):
    xs = [1e-9, 0.01, 1.0, 30.0]
    expected = [float(mpmath.log(exact_polynomial(y, x))) for x in xs]
    np.testing.assert_allclose(touchard.log_polynomial(y, xs), expected, rtol=1e-10, atol=1e-10)


@pytest.mark.parametrize("approximate", [False, True])
def test_polynomials_at_zero(approximate):
    assert touchard.polynomial([0, 1, 5], 0, approximate=approximate).tolist() == [1, 0, 0]


def test_the_approximate_polynomial_has_two_terms():
    y, x = np.arange(1, 12), 0.3
    found = touchard.polynomial(y, x, approximate=True)
    np.testing.assert_allclose(found, x + (2.0 ** (y - 1) - 1) * x**2)


@pytest.mark.parametrize(("eta", "lam"), POINTS)
@pytest.mark.parametrize("y", [0, 1, 4, 25])
def test_exact_derivatives_match_numerical_ones(y, eta, lam):
    def log_p(eta, lam):
        polynomial = exact_polynomial(y, lam * mpmath.exp(-eta))
        return lam * mpmath.expm1(-eta) + y * mpmath.log(eta) + mpmath.log(polynomial)

    orders = ((1, 0), (0, 1), (2, 0), (0, 2))
    expected = [float(mpmath.diff(log_p, (eta, lam), order)) for order in orders]
    assert touchard.derivatives(y, eta, lam) == pytest.approx(expected, rel=1e-8, abs=1e-10)


@pytest.mark.parametrize(("eta", "lam"), POINTS)
def test_approximate_derivatives_are_the_appendixs(eta, lam):
    y, x = np.arange(1, 10), lam * np.exp(-eta)
    half = 2.0 ** (y - 1)
    below = 1 + (half - 1) * x
    ratio = (1 + (2 * half - 1) * x) / below
    expected = (
        y / eta - ratio,
        ratio / lam - 1,
        -y / eta**2 + half * x / below**2,
        -(1 + (half - 1) * half * x**2 / below**2) / lam**2,
    )
    np.testing.assert_allclose(touchard.derivatives(y, eta, lam, approximate=True), expected)
    assert touchard.derivatives(0, eta, lam, approximate=True) == pytest.approx(
        touchard.derivatives(0, eta, lam)
    )


@pytest.mark.parametrize(
    ("arguments", "message"), [((1.5, 1, 1), "y .*1.5"), ((1, 0, 1), "eta"), ((1, 1, -2), "lam")]
)
def test_refuses_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        touchard.derivatives(*arguments)

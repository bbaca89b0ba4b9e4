import mpmath
import numpy as np
import pytest

from estimators import histogram, log_pmf
from estimators.counts.likelihood import expand, particle_moments, touchard_sum, touchard_table


def exact_log_terms(y, eta, lam):
    """Particle numbers, and the log chance that each gives y electrons, to 40 digits."""
    particles = np.arange(1.0, 20 * (y + lam) + 50)
    rough = particles * (np.log(lam) - eta - np.log(particles) + 1) + y * np.log(particles)
    with mpmath.workdps(40):
        eta, lam = mpmath.mpf(eta), mpmath.mpf(lam)
        chosen = [int(m) for m in particles[rough > rough.max() - 60]]
        return chosen, [
            mpmath.exp(m * mpmath.log(lam) - lam - mpmath.loggamma(m + 1))
            * mpmath.exp(y * mpmath.log(m * eta) - m * eta - mpmath.loggamma(y + 1))
            for m in chosen
        ]


@pytest.mark.parametrize("y", [1, 2, 7, 40, 255, 256, 5000, 65535])
@pytest.mark.parametrize(("eta", "lam"), [(0.1, 0.1), (5, 0.1), (2, 20), (0.01, 900), (60, 1e-4)])
def test_pmf_agrees_with_mpmath(y, eta, lam):
    expected = float(mpmath.log(mpmath.fsum(exact_log_terms(y, eta, lam)[1])))
    assert log_pmf(y, eta, lam) == pytest.approx(expected, rel=1e-10, abs=1e-9)


@pytest.mark.parametrize(("eta", "lam"), [(0.3, 0.1), (5, 2), (2, 40)])
def test_pmf_has_the_moments_of_the_model(eta, lam):
    y = np.arange(1000)
    pmf = np.exp(log_pmf(y, eta, lam))
    assert pmf.sum() == pytest.approx(1)
    assert pmf @ y == pytest.approx(lam * eta)
    assert pmf @ (y - lam * eta) ** 2 == pytest.approx(lam * eta * (1 + eta))


def test_without_beam_or_yield_there_are_no_electrons():
    assert log_pmf([0, 1], 0, 3).tolist() == log_pmf([0, 1], 3, 0).tolist() == [0, -np.inf]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [((1.5, 1, 1), "whole numbers, not 1.5"), ((1, -1, 1), "eta .* -1"), ((1, 1, np.nan), "lam")],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        log_pmf(*arguments)


@pytest.mark.parametrize("samples", [[1, 1, 2], [3, 5, 5, 19], [90, 255, 256, 700]])
@pytest.mark.parametrize("u", [-30.2, -7.26, -2.0, 0.74])
def test_expansion_gives_the_likelihood_and_the_moments_of_the_particles(samples, u):
    eta = 1.0
    rate, expected = float(np.exp(u + eta)), np.zeros(3)
    for y in samples:
        particles, chances = exact_log_terms(y, eta, rate)
        total = mpmath.fsum(chances)
        mean = mpmath.fdot(particles, chances) / total
        variance = mpmath.fdot([(m - mean) ** 2 for m in particles], chances) / total
        log_touchard = mpmath.log(total) + mpmath.loggamma(y + 1) - rate * mpmath.expm1(-eta)
        # The series counts the particles that gave no electron too.
        expected += [float(log_touchard), float(mean) - np.exp(u), float(variance) - np.exp(u)]
    found = expand(touchard_table(), histogram(np.array([samples], "u2")), 0, u)
    assert [touchard_sum(found, u), *particle_moments(found, u)] == pytest.approx(
        expected, rel=1e-6, abs=1e-6
    )

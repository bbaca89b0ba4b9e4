"""The tests of the model: misfit and clipping."""

import math
from itertools import permutations

import numpy as np
import pytest
from numpy.testing import assert_allclose

import estimators
from estimators.counts.misfit import FitSums, clipping, misfit
from instrument_sim import Fault, Simulator


def fitted(counts):
    sums = FitSums()
    sums.add(estimators.histogram(counts), range(len(counts)), n=counts.shape[1])
    return sums


def scanned(beam="him", **options):
    eta = np.linspace(*options.pop("etas", (2, 8)), 2**15).reshape(128, 256)
    return Simulator(beam, eta=eta, **options).read(2**15).counts


@pytest.mark.parametrize("samples", [[0, 3, 0, 1, 7, 3], [2, 5, 9, 4], [0, 0, 0, 0, 6]])
def test_a_visit_adds_the_mean_over_every_choice_of_four_samples(samples):
    def product(*orders):
        return np.mean(
            [
                math.prod(math.perm(y, k) * 0.5 ** (y - k) for y, k in zip(four, orders))  # noqa: B905
                for four in permutations(samples, 4)
            ]
        )

    a = product(0, 0, 1, 3) - product(0, 0, 2, 2) - product(0, 1, 1, 2) + product(1, 1, 1, 1)
    b = product(0, 0, 2, 2) - 2 * product(0, 1, 1, 2) + product(1, 1, 1, 1)
    found = fitted(np.array([samples], "u1")).moments
    assert_allclose(found, [a, b, a * a, a * b, b * b], atol=1e-12)


@pytest.mark.parametrize(
    "options", [{}, {"n": 8}, {"dose": 1.3, "n": 16}, {"etas": (0.2, 1), "dose": 60}]
)
def test_true_counts_fit_and_are_not_clipped(options):
    sums = fitted(scanned(**options))
    fit = misfit(sums.moments)
    assert abs(fit.value) < 4 * fit.sd < 0.4
    assert clipping(sums.pooled) == (0, None)


def test_the_standard_error_is_the_scatter_between_runs():
    runs = (scanned(dose=5, n=25, seed=seed) for seed in range(32))
    fits = [misfit(fitted(counts).moments) for counts in runs]
    assert np.std([fit.value / fit.sd for fit in fits]) == pytest.approx(1, abs=0.35)


def test_dark_counts_and_lost_large_counts_have_opposite_signs():
    dark = misfit(fitted(scanned(faults=[Fault("dark-counts")])).moments)
    counts = scanned()
    lossy = misfit(fitted(counts * (counts < 5)).moments)
    assert dark.significant
    assert lossy.significant
    assert lossy.value < -0.1 < 0.1 < dark.value


@pytest.mark.parametrize("ceiling", [1, 3, 7, 12])
def test_a_ceiling_is_found_at_any_count(ceiling):
    counts = np.minimum(scanned(etas=(8, 8)), ceiling)
    share = (counts == ceiling).sum() / (counts > 0).sum()
    assert clipping(fitted(counts).pooled) == (pytest.approx(share, rel=0.1), ceiling)


def test_empty_or_short_visits_tell_nothing():
    assert misfit(fitted(np.zeros((100, 20), "u1")).moments) is None
    assert misfit(fitted(scanned(n=3)).moments) is None
    assert clipping(FitSums().pooled) == (0, None)

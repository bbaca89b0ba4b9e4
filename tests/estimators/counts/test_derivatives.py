import math

import numpy as np
import pytest
from scipy import stats
from scipy.special import gammaln

from estimators import histogram
from estimators.counts.derivatives import YieldFit, differentiate, log_likelihood, s_slope_at
from estimators.counts.likelihood import expand, particle_moments, table_for, zero_exponent

COUNTS = np.array([0] * 34 + [1, 2, 2, 3, 5, 9], np.uint8)
TOTAL, N = float(COUNTS.sum()), len(COUNTS)


def reference(eta, lam, excess):
    """The log likelihood, summed over the number of particles in each sample."""
    particles, y = np.arange(1, 60)[:, None], COUNTS.astype(int)
    if excess:
        emitted = stats.nbinom.pmf(y, particles / excess, 1 / (1 + excess * eta))
    else:
        emitted = stats.poisson.pmf(y, particles * eta)
    chance = (stats.poisson.pmf(particles, lam / N) * emitted).sum(axis=0)
    return np.log(chance + (y == 0) * math.exp(-lam / N)).sum()


@pytest.mark.parametrize("excess", [0.0, 0.4])
@pytest.mark.parametrize(("eta", "lam"), [(0.6, 30.0), (3.0, 7.0), (5.0, 3.0)])
def test_value_and_derivatives_are_those_of_the_summed_likelihood(eta, lam, excess):
    s, s_slope = zero_exponent(eta, excess), s_slope_at(eta, excess)
    u, unseen = math.log(lam / N) - s, math.exp(-s)
    expansion = expand(table_for(excess), histogram(COUNTS[None]), 0, u)
    d = differentiate(YieldFit(eta, *particle_moments(expansion, u), unseen, s_slope), TOTAL, lam)

    h = 1e-3
    grid = np.array(
        [[reference(eta + i * h, lam + j * h, excess) for j in (-1, 0, 1)] for i in (-1, 0, 1)]
    )
    first, second = np.array([-0.5, 0, 0.5]) / h, np.array([-1, 2, -1]) / h**2
    value = log_likelihood(expansion, u, lam * (1 - unseen), TOTAL, eta, s_slope)
    assert value - gammaln(COUNTS + 1.0).sum() == pytest.approx(grid[1, 1], abs=1e-6)
    found = (
        d.eta_score,
        d.lam_score,
        d.eta_curvature + excess * s_slope * d.eta_score,
        d.lam_curvature,
        d.coupling,
        d.residual * s_slope / eta,
    )
    expected = (
        first @ grid[:, 1],
        first @ grid[1],
        second @ grid[:, 1],
        second @ grid[1],
        -first @ grid @ first,
        first @ grid[:, 1],
    )
    assert found == pytest.approx(expected, rel=1e-4, abs=1e-5)

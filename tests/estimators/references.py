"""Slow, plain versions of the maths, which share no code with the kernels."""

import numpy as np
from scipy import optimize, special


def log_likelihood(samples, eta, lam):
    """Sum Poisson electrons over Poisson particles, for each sample of one visit."""
    values, repeats = np.unique(np.asarray(samples, float), return_counts=True)
    rate = lam / len(samples)
    particles = np.arange(0, 60 + int(4 * rate + 4 * values.max()))[:, None]
    terms = special.xlogy(particles, rate) - rate - special.gammaln(particles + 1)
    mean = particles * eta
    terms = terms + special.xlogy(values, mean) - mean - special.gammaln(values + 1)
    return float(repeats @ np.logaddexp.reduce(terms, axis=0))


def best_eta(samples, lam):
    """The most likely yield at a known dose: a coarse grid, then Brent's method."""
    if not np.any(samples):
        return 0.0
    grid = np.geomspace(1e-3, 100, 60)
    best = int(np.argmax([log_likelihood(samples, eta, lam) for eta in grid]))
    return optimize.minimize_scalar(
        lambda eta: -log_likelihood(samples, eta, lam),
        bounds=(grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]),
        options={"xatol": 1e-9},
    ).x


def minimise(cost, start):
    """Nelder-Mead over positive values, restarted because the TV costs have kinks."""
    x = np.log(start)
    for _ in range(2):
        simplex = np.vstack([x, x + 0.1 * np.eye(len(x))])
        options = {"xatol": 1e-6, "fatol": 1e-10, "initial_simplex": simplex}
        x = optimize.minimize(
            lambda x: cost(*np.exp(x)), x, method="Nelder-Mead", options=options
        ).x
    return np.exp(x)

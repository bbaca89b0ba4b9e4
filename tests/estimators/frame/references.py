"""The paper's whole-frame costs written out with dense matrices, and a general optimiser."""

import numpy as np
from scipy import optimize, special


def likelihood_of(counts):
    """Return f(eta, lam): each pixel's log likelihood and its two slopes, by direct summation."""
    n = counts.shape[-1]
    values = np.arange(int(counts.max()) + 1)
    repeats = (counts.reshape(-1, n, 1) == values).sum(axis=1)
    particles = np.arange(25)[:, None, None]

    def likelihood(eta, lam):
        rate, mean = lam[:, None] / n, particles * eta[:, None]
        terms = special.xlogy(particles, rate) - rate - special.gammaln(particles + 1)
        terms = terms + special.xlogy(values, mean) - mean - special.gammaln(values + 1)
        log_pmf = np.logaddexp.reduce(terms, axis=0)
        came = (repeats * (particles * np.exp(terms - log_pmf)).sum(axis=0)).sum(axis=1)
        return (repeats * log_pmf).sum(axis=1), repeats @ values / eta - came, came / lam - 1

    return likelihood


def covariance(size, deviation, correlation):
    index = np.arange(size)
    return deviation**2 * correlation ** np.abs(index[:, None] - index)


def total_variation(image, rounding=0.0):
    """Return the isotropic total variation, with its kink rounded off, and its gradient."""
    down = np.diff(image, axis=0, append=image[-1:])
    across = np.diff(image, axis=1, append=image[:, -1:])
    length = np.sqrt(down**2 + across**2 + rounding**2)
    safe = np.maximum(length, 1e-300)
    slope = np.diff(down / safe, axis=0, prepend=0) + np.diff(across / safe, axis=1, prepend=0)
    return length.sum(), -slope


def descend(cost, start, bounds=None):
    options = {"ftol": 1e-14, "gtol": 1e-7, "maxiter": 5000}
    return optimize.minimize(
        cost, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options
    ).x


def map_estimate(counts, dose, *, variation, correlation, beta=0.5, tv=0.0, rounding=0.0):
    """Minimise the noncausal cost from the conventional image, and return eta, lam and the mean."""
    shape, size = counts.shape[:2], counts[..., 0].size
    likelihood = likelihood_of(counts)
    # With lam = mean + root @ white, the prior's quadratic form is white @ white.
    root = np.linalg.cholesky(covariance(size, variation * dose, correlation))

    def unpack(x):
        return np.exp(x[:size]), dose * x[-1] + root @ x[size:-1], x[size:-1]

    def cost(x):
        eta, lam, white = unpack(x)
        value, d_eta, d_lam = likelihood(eta, np.maximum(lam, 1e-6))
        roughness, slope = total_variation(eta.reshape(shape), rounding)
        gradient = (
            (tv * slope.ravel() - d_eta) * eta,
            2 * beta * white - d_lam @ root,
            [-dose * d_lam.sum()],
        )
        return beta * white @ white + tv * roughness - value.sum(), np.concatenate(gradient)

    start = np.concatenate([np.log(counts.sum(axis=-1).ravel() / dose), np.zeros(size), [1.0]])
    best = descend(cost, start)
    eta, lam, _ = unpack(best)
    return eta.reshape(shape), lam.reshape(shape), dose * best[-1]

"""The paper's appendix: Touchard polynomials, and the derivatives of the log PMF written in them.

    P(y) = exp(-lam (1 - exp(-eta))) eta^y T_y(x) / y!,     x = lam exp(-eta)

Here `lam` is the dose of the one sub-acquisition that gave `y` electrons. Arguments broadcast.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from estimators.checks import positive, whole
from estimators.compiled.jit import Array, kernel
from estimators.counts.likelihood import log_touchard

__all__ = ["Derivatives", "derivatives", "log_polynomial", "polynomial"]


class Derivatives(NamedTuple):
    """The first and second derivatives of log P(y) in each parameter."""

    d_eta: Array
    d_lam: Array
    d2_eta: Array
    d2_lam: Array


def polynomial(y: ArrayLike, x: ArrayLike, *, approximate: bool = False) -> Array:
    """Return T_y(x) = sum_k S(y, k) x^k for x >= 0, where S are Stirling's second numbers.

    `approximate` keeps the terms up to x^2 only, which is good while 2^y x is small. The result
    overflows to infinity from about y = 220 at x = 1; `log_polynomial` does not.

    >>> polynomial([0, 1, 2, 3, 4], 1.0).round(9)  # Bell's numbers
    array([ 1.,  1.,  2.,  5., 15.])
    """
    with np.errstate(over="ignore"):
        return np.exp(log_polynomial(y, x, approximate=approximate))


def log_polynomial(y: ArrayLike, x: ArrayLike, *, approximate: bool = False) -> Array:
    """Return log T_y(x), for any y."""
    y, x = whole("y", y), positive("x", x, or_zero=True)
    u = np.log(np.where(x > 0, x, 1.0))
    value = (_two_terms if approximate else _all_terms)(y, u)[0]
    return np.where((x == 0) & (y > 0), -np.inf, value)


def derivatives(
    y: ArrayLike, eta: ArrayLike, lam: ArrayLike, *, approximate: bool = False
) -> Derivatives:
    """Differentiate log P(y), exactly or with the appendix's two-term polynomials.

    With m and v the mean and variance of the number of particles behind the y electrons,
    T_(y+1) / T_y = x + m, and the appendix's expressions become

        d/d eta = y / eta - x - m           d2/d eta2 = -y / eta^2 + x + v
        d/d lam = m / lam - 1 + exp(-eta)   d2/d lam2 = (v - m) / lam^2

    The approximation holds only while 2^y x is small: it never credits a count to more than two
    particles. No estimator uses it.

    >>> round(float(derivatives(3, 2.0, 0.1).d_eta), 4)
    0.4471
    """
    y, eta, lam = whole("y", y), positive("eta", eta), positive("lam", lam)
    u = np.log(lam) - eta
    x = np.exp(u)
    _, mean, variance = (_two_terms if approximate else _all_terms)(y, u)
    # The appendix truncates T_(y+1) and T_y apart, which takes x + m to the two-term m alone
    # plus x / (1 + (2^(y-1) - 1) x).
    unseen = x * np.where(y > 0, 2 - mean, 1) if approximate else x
    curvature = unseen * np.where(y > 0, 2 - mean, 1) if approximate else x
    return Derivatives(
        d_eta=y / eta - unseen - mean,
        d_lam=(mean + unseen) / lam - 1,
        d2_eta=-y / eta**2 + curvature + variance,
        d2_lam=(variance - mean + curvature - unseen) / lam**2,
    )


def _two_terms(y: Array, u: Array) -> tuple[Array, Array, Array]:
    """Return log(x + (2^(y-1) - 1) x^2) and its first two derivatives in u = log x."""
    doublings = np.maximum(y - 1, 0) * np.log(2)
    with np.errstate(divide="ignore"):
        log_ratio = u + doublings + np.log(-np.expm1(-doublings))
    log_sum = np.logaddexp(0, log_ratio)
    pair = np.exp(log_ratio - log_sum)
    return np.where(y > 0, u + log_sum, 0), np.where(y > 0, 1 + pair, 0), pair * (1 - pair)


def _all_terms(y: Array, u: Array) -> tuple[Array, Array, Array]:
    """Return log T_y and its first two derivatives in u = log x."""
    y, u = np.broadcast_arrays(y, u)
    terms = np.zeros((3, *y.shape))
    _evaluate(y.flatten(), u.flatten(), terms.reshape(3, -1))
    return terms[0], terms[1], terms[2]


@kernel
def _evaluate(y: Array, u: Array, out: Array) -> None:
    for i in range(len(y)):
        if y[i] > 0:
            term = log_touchard(y[i], u[i])
            out[0, i], out[1, i], out[2, i] = term.g, term.d1, term.d2

"""How well yield and dose can be known: Fisher information and Cramér-Rao bounds (paper, III).

`lam` is the dose of a whole pixel. With `n` it is split into that many sub-acquisitions, and
without it the detector resolves every burst (continuous time). Arguments broadcast.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammainc

from estimators.beam.autoregressive import Belief, propagate, transition
from estimators.checks import positive, whole
from estimators.compiled.jit import Array, kernel
from estimators.counts.histograms import ETA_MAX
from estimators.counts.likelihood import RATE_MAX
from estimators.counts.pmf import log_pmf_and_particles
from estimators.options import Options

__all__ = ["CramerRao", "alpha", "cramer_rao", "filter_bound", "fisher", "smoother_bound"]

# The sum over counts runs this many standard deviations past the mean, of the particles and then
# of their electrons. What it leaves out is below rounding.
_TAIL = 10.0


class CramerRao(NamedTuple):
    """Least variances of unbiased estimates: with both parameters unknown, or the other given."""

    eta: Array
    lam: Array
    eta_given_lam: Array
    lam_given_eta: Array


def fisher(eta: ArrayLike, lam: ArrayLike, *, n: ArrayLike | None = None) -> Array:
    """Return one pixel's Fisher information on (eta, lam), in the last two axes.

    In continuous time it is

        [[lam (1 / eta - exp(-eta)),  exp(-eta)             ],
         [exp(-eta),                  (1 - exp(-eta)) / lam]].

    In discrete time it is n times the covariance of a sub-acquisition's score, summed over counts.
    """
    on_eta, mixed, on_lam, _ = _information(eta, lam, n)
    return np.stack([on_eta, mixed, mixed, on_lam], axis=-1).reshape(*on_eta.shape, 2, 2)


def cramer_rao(eta: ArrayLike, lam: ArrayLike, *, n: ArrayLike | None = None) -> CramerRao:
    """Return the four Cramér-Rao bounds of one pixel, as variances.

    >>> round(float(cramer_rao(5, 200, n=2000).eta) ** 0.5, 3)
    0.177
    """
    on_eta, _, on_lam, on_lam_alone = _information(eta, lam, n)
    return CramerRao(on_lam / (on_eta * on_lam_alone), 1 / on_lam_alone, 1 / on_eta, 1 / on_lam)


def alpha(eta: ArrayLike) -> Array:
    """Return the factor by which not knowing one parameter raises the other's continuous bound.

    alpha = 1 + eta exp(-2 eta) / (1 - (1 + eta) exp(-eta)), which is about 2 / eta at low yield.

    >>> alpha([0.5, 2, 5]).round(3)
    array([3.039, 1.062, 1.   ])
    """
    eta = positive("eta", eta)
    return 1 + eta * np.exp(-2 * eta) / gammainc(2, eta)


def filter_bound(
    eta: ArrayLike,
    lam: ArrayLike,
    *,
    dose: float,
    correlation: float = Options.correlation,
    variation: float = Options.variation,
) -> float:
    """Return the RMSE on lam that a causal estimator can reach over a scan with an AR(1) beam.

    `eta` and `lam` are the true values of the pixels, in the order of acquisition once flattened.
    The result is the root mean of the Kalman filter's variance, when each pixel measures lam with
    its continuous-time bound. A pixel without yield or beam measures nothing.

    >>> round(filter_bound(np.full(10_000, 5.0), 20, dose=20), 2)
    0.88
    """
    information, variance = _scan(eta, lam, dose, correlation, variation)
    predicted = _predicted_variance(information, variance, correlation)
    return math.sqrt(np.mean(predicted / (1 + predicted * information)))


def smoother_bound(
    eta: ArrayLike,
    lam: ArrayLike,
    *,
    dose: float,
    correlation: float = Options.correlation,
    variation: float = Options.variation,
) -> float:
    """Return the same as `filter_bound` for an estimator that sees the whole scan.

    >>> round(smoother_bound(np.full(10_000, 5.0), 20, dose=20), 2)
    0.63
    """
    information, variance = _scan(eta, lam, dose, correlation, variation)
    if variance == 0:
        return 0.0
    # The beam looks the same backwards. Both predictions hold the prior, so one copy comes off.
    past = _predicted_variance(information, variance, correlation)
    future = _predicted_variance(information[::-1].copy(), variance, correlation)[::-1]
    return math.sqrt(np.mean(1 / (1 / past + information + 1 / future - 1 / variance)))


def _information(
    eta: ArrayLike, lam: ArrayLike, n: ArrayLike | None
) -> tuple[Array, Array, Array, Array]:
    """Return I11, I12, I22, and I22 - I12^2 / I11 in a form that does not cancel at low yield."""
    eta, lam = np.broadcast_arrays(positive("eta", eta), positive("lam", lam))
    if n is None:
        unseen = np.exp(-eta)
        alone = gammainc(2, eta) / (lam * (1 - eta * unseen))
        return lam * (1 / eta - unseen), unseen, -np.expm1(-eta) / lam, alone
    eta, lam, n = np.broadcast_arrays(eta, lam, whole("n", n, 1))
    rate = lam / n
    if (eta > ETA_MAX).any():
        raise ValueError(f"discrete-time bounds cover eta up to {ETA_MAX:g}, not {eta.max():g}")
    if (rate > RATE_MAX).any():
        raise ValueError(
            f"discrete-time bounds cover up to {RATE_MAX:g} particles per sub-acquisition, not "
            f"{rate.max():g}: lower the dose or raise n"
        )
    # Split E[particles | y] into a straight line in y and a remainder. The line is all that a
    # pixel's total knows. Only the remainder tells eta from lam.
    remainder = np.empty(eta.shape)
    _remainder_variance(eta.flatten(), rate.flatten(), remainder.reshape(-1))
    resolved, line = n * remainder, lam / (1 + eta)
    on_eta = line / eta + resolved
    alone = resolved / (line * eta * on_eta)
    return on_eta, (line - resolved) / lam, (line * eta + resolved) / lam**2, alone


@kernel
def _remainder_variance(etas: Array, rates: Array, out: Array) -> None:
    for i in range(len(out)):
        eta, rate = etas[i], rates[i]
        unseen = rate * math.exp(-eta)
        most = eta * (rate + _TAIL * (math.sqrt(rate) + 1))
        out[i] = 0.0
        for y in range(int(most + _TAIL * (math.sqrt(most) + 1))):
            log_p, seen = log_pmf_and_particles(float(y), eta, rate)
            out[i] += math.exp(log_p) * (seen + unseen - (rate + y) / (1 + eta)) ** 2


def _scan(
    eta: ArrayLike, lam: ArrayLike, dose: float, correlation: float, variation: float
) -> tuple[Array, float]:
    """Return each pixel's information on lam, and the beam's variance."""
    Options(dose=dose, correlation=correlation, variation=variation)
    eta, lam = np.broadcast_arrays(
        positive("eta", eta, or_zero=True), positive("lam", lam, or_zero=True)
    )
    if not eta.size:
        raise ValueError("a scan needs at least one pixel, but eta and lam are empty")
    lit = (eta > 0) & (lam > 0)
    information = np.zeros(eta.shape)
    information[lit] = _information(eta[lit], lam[lit], None)[3]
    return information.reshape(-1), (variation * dose) ** 2


@kernel(allocates=True)
def _predicted_variance(information: Array, variance: float, correlation: float) -> Array:
    predicted, step = np.empty(len(information)), transition(correlation, 0.0, variance)
    now = variance
    for k in range(len(information)):
        predicted[k] = now
        now = propagate(step, Belief(0.0, now / (1 + now * information[k]))).variance
    return predicted

"""One visit's joint estimate of yield and dose: the cost that `ar-map` and `causal-tv` minimise.

    -log L(eta, lam) + (lam - mean)^2 / (2 variance) + beta_h |eta - eta_h| + beta_v |eta - eta_v|

The paper's beta_C is 1 / (2 variance).
"""

from __future__ import annotations

import math
from typing import NamedTuple

from estimators.compiled.jit import Array, kernel
from estimators.counts.derivatives import (
    YieldFit,
    differentiate,
    dose_information,
    yield_information,
)
from estimators.counts.fit_eta import MAX_STEPS, bounded_lam, first_guess, is_last_step
from estimators.counts.histograms import ETA_MAX, Histograms, is_saturated
from estimators.counts.likelihood import near, no_expansion, particle_moments

# A last step this small leaves about 3 parts in 10^5, a thousandth of a pixel's noise.
_LAST_STEP = 6e-3
# With lam following it, the curvature in eta is held above this share of that of Poisson counts.
_LEAST_PROFILE_CURVATURE = 0.002


class Neighbours(NamedTuple):
    """The yields beside and above a pixel, and their weights. A missing one has weight zero."""

    eta_h: float
    beta_h: float
    eta_v: float
    beta_v: float


class JointFit(NamedTuple):
    """The minimiser, and the information on lam that the visit gave with eta unknown."""

    eta: float
    lam: float
    information: float


@kernel(inline=True)
def prox_tv(x: float, scale: float, tv: Neighbours) -> float:
    """Minimise (eta - x)^2 / (2 scale) + beta_h |eta - eta_h| + beta_v |eta - eta_v|.

    The paper's five cases are the median of the two neighbours and three shifts of x.
    """
    low, high = min(tv.eta_h, tv.eta_v), max(tv.eta_h, tv.eta_v)
    both = scale * (tv.beta_h + tv.beta_v)
    between = x + scale * math.copysign(1.0, tv.eta_h - tv.eta_v) * (tv.beta_h - tv.beta_v)
    return min(max(min(max(between, low), high), x - both), x + both)


@kernel(inline=True)
def fit_joint(
    table: Array,
    histograms: Histograms,
    k: int,
    mean: float,
    variance: float,
    tv: Neighbours | None,
) -> JointFit:
    """Minimise the cost by proximal Newton steps. Visits that cannot show the beam leave it be."""
    total, samples = histograms.total[k], histograms.samples[k]
    lam = bounded_lam(mean, samples)
    if total == 0:
        if tv is not None:
            return JointFit(_empty_yield(lam, tv), mean, 0.0)
        return JointFit(0.0, mean, 0.0)
    if is_saturated(histograms, k):
        return JointFit(ETA_MAX, mean, 0.0)
    eta = first_guess(total, histograms.hits[k], samples, lam)
    if tv is not None:
        eta = min(max(prox_tv(eta, 1.2 * eta * eta / total, tv), 0.5 * eta), 1.5 * eta)
    precision, per_sample, information = 1.0 / variance, 1.0 / samples, 0.0
    expansion = no_expansion()
    for _ in range(MAX_STEPS):
        u = math.log(lam * per_sample) - eta
        expansion = near(table, histograms, k, expansion, u)
        m, v = particle_moments(expansion, u)
        d = differentiate(YieldFit(eta, m, v, math.exp(-eta), 1.0), total, lam)
        curvature, lam_score = yield_information(d), d.lam_score - (lam - mean) * precision
        information = dose_information(d, 1.0 / curvature)
        # Eliminate lam, which leaves a parabola in eta for the proximal operator.
        lam_variance = 1.0 / (d.lam_curvature + precision)
        curvature -= d.coupling * d.coupling * lam_variance
        eta_variance = 1.0 / max(curvature, _LEAST_PROFILE_CURVATURE * d.poisson_curvature)
        target = eta + (d.eta_score - d.coupling * lam_variance * lam_score) * eta_variance
        if tv is not None:
            target = prox_tv(target, eta_variance, tv)
        step_eta = min(max(target, 0.6 * eta), 1.5 * eta, eta + 2.0, ETA_MAX) - eta
        step_lam = min(max((lam_score - d.coupling * step_eta) * lam_variance, -0.5 * lam), lam)
        done = is_last_step(step_eta, eta, _LAST_STEP) and abs(step_lam) < _LAST_STEP * lam
        eta, lam = eta + step_eta, bounded_lam(lam + step_lam, samples)
        if done:
            break
    if eta > 0.999 * ETA_MAX:
        return JointFit(ETA_MAX, mean, 0.0)
    return JointFit(eta, lam, max(information, 0.0))


@kernel(inline=True)
def _empty_yield(lam: float, tv: Neighbours) -> float:
    """Without electrons the cost is concave between its kinks, so the minimum is at one of them."""
    best, best_cost = 0.0, math.inf
    for eta in (0.0, tv.eta_h, tv.eta_v):
        cost = -lam * math.expm1(-eta)
        cost += tv.beta_h * abs(eta - tv.eta_h) + tv.beta_v * abs(eta - tv.eta_v)
        if cost < best_cost:
            best, best_cost = eta, cost
    return best

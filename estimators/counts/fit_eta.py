"""The most likely yield of one visit at a given dose, by a safeguarded Newton iteration."""

from __future__ import annotations

import math

from estimators.compiled.jit import Array, kernel
from estimators.counts.derivatives import (
    YieldFit,
    differentiate,
    log_likelihood,
    s_slope_at,
)
from estimators.counts.histograms import ETA_MAX, Histograms, is_saturated
from estimators.counts.likelihood import (
    LAM_MIN,
    RATE_MAX,
    Expansion,
    excess_of,
    near,
    no_expansion,
    particle_moments,
    zero_exponent,
)

# Newton's method squares the relative error, so a last step this small leaves about 10^-6.
LAST_STEP = 2e-3
# Typical visits take two; bisection alone would be done in this many.
MAX_STEPS = 40
# Above this yield a step is judged by its own size, as the likelihood varies with exp(-eta).
_LARGEST_STEP_SCALE = 4.0


@kernel(inline=True)
def is_last_step(step: float, eta: float, tolerance: float) -> bool:
    """Whether a step in eta is so small that the iteration can end with it."""
    return abs(step) < tolerance * min(eta, _LARGEST_STEP_SCALE)


@kernel(inline=True)
def bounded_lam(lam: float, samples: float) -> float:
    """Keep a dose within the range that the table covers."""
    return min(max(lam, LAM_MIN), RATE_MAX * samples)


@kernel(inline=True)
def first_guess(
    total: float, hits: float, samples: float, lam: float, excess: float = 0.0
) -> float:
    """Guess the yield of a non-empty visit to a few per cent, in plain arithmetic."""
    filled = hits / samples
    if filled > 0.7:  # Too crowded to count particles by counting hits.
        return min(total / lam, ETA_MAX)
    seen = hits * (1.0 + filled * (0.5 + filled * 0.5))
    s = zero_exponent(total / (seen if total > 2.0 * seen else lam), excess)
    growth = 1.0 + s * (1.0 + s * (0.5 + s * (1 / 6 + s * (1 / 24 + s * (1 / 60)))))
    return min(total * growth / (seen * growth + lam), ETA_MAX)


@kernel(inline=True)
def newton_fit(
    table: Array,
    histograms: Histograms,
    k: int,
    lam: float,
    log_rate: float,
    eta: float,
    prior: float = 0.0,
) -> tuple[YieldFit, Expansion]:
    """Find the likelihood's peak from `eta`, where Y / eta = M + lam exp(-s).

    `log_rate` is log(lam / samples). A `prior` above 0 adds one particle of that yield to the data.
    """
    total, low, high = histograms.total[k] + prior, 0.0, ETA_MAX
    mean = variance = unseen = step = 0.0
    excess, s_slope, expansion = excess_of(table), 1.0, no_expansion()
    for _ in range(MAX_STEPS):
        s, s_slope = zero_exponent(eta, excess), s_slope_at(eta, excess)
        expansion = near(table, histograms, k, expansion, log_rate - s)
        mean, variance = particle_moments(expansion, log_rate - s)
        unseen = math.exp(-s)
        d = differentiate(YieldFit(eta, mean + (prior > 0), variance, unseen, s_slope), total, lam)
        low, high = (eta, high) if d.residual > 0 else (low, eta)
        step = d.residual / d.residual_slope
        if d.residual_slope > 0 and is_last_step(step, eta, LAST_STEP):
            break
        if not (d.residual_slope > 0 and low < eta + step < high):
            step = min(0.5 * (low + high), 2.0 * eta) - eta
        if high - low < 1e-7 * high:
            break
        eta, step = eta + step, 0.0
    eta, step = min(eta + step, ETA_MAX), step * s_slope
    unseen *= 1.0 - step * (1.0 - 0.5 * (1.0 + excess) * step)
    return YieldFit(eta, mean - variance * step, variance, unseen, s_slope), expansion


@kernel(inline=True)
def fit_yield(
    table: Array, histograms: Histograms, k: int, lam: float, log_rate: float
) -> YieldFit:
    """Maximise visit k's likelihood over eta in [0, ETA_MAX]; `log_rate` is log(lam / samples)."""
    total = histograms.total[k]
    if total == 0:
        return YieldFit(0.0, 0.0, 0.0, 1.0, 1.0)
    if is_saturated(histograms, k):
        return YieldFit(ETA_MAX, 0.0, 0.0, 0.0, 1.0)
    start = first_guess(total, histograms.hits[k], histograms.samples[k], lam, excess_of(table))
    fit = newton_fit(table, histograms, k, lam, log_rate, start)[0]
    if may_have_two_peaks(total, histograms.hits[k], lam):
        return _better_peak(table, histograms, k, lam, log_rate, fit)
    return fit


@kernel(inline=True)
def may_have_two_peaks(total: float, hits: float, lam: float) -> bool:
    """A few large counts may be a few bright particles or many dim ones."""
    return (4.0 * hits < lam) & (total > 2.0 * hits)


@kernel
def _better_peak(
    table: Array, histograms: Histograms, k: int, lam: float, log_rate: float, fit: YieldFit
) -> YieldFit:
    """Start from both ends as well, and keep the highest peak."""
    total = histograms.total[k]
    best, best_value = fit, -math.inf
    for start in (fit.eta, total / lam, total / histograms.hits[k]):
        other, expansion = newton_fit(table, histograms, k, lam, log_rate, min(start, ETA_MAX))
        u, seen = log_rate - zero_exponent(other.eta, excess_of(table)), lam * (1.0 - other.unseen)
        value = log_likelihood(expansion, u, seen, total, other.eta, other.s_slope)
        if value > best_value:
            best, best_value = other, value
    return best

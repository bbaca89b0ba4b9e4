"""The most likely yield of one visit at a given dose, by a safeguarded Newton iteration."""

from __future__ import annotations

import math
from typing import NamedTuple

from estimators.compiled.jit import Array, kernel
from estimators.counts.histograms import ETA_MAX, Histograms, is_saturated
from estimators.counts.likelihood import (
    LAM_MIN,
    RATE_MAX,
    Expansion,
    excess_of,
    near,
    no_expansion,
    particle_moments,
    touchard_sum,
    zero_exponent,
)

# Newton's method squares the relative error, so a last step this small leaves about 10^-6.
LAST_STEP = 2e-3
# Typical visits take two; bisection alone would be done in this many.
MAX_STEPS = 40


class YieldFit(NamedTuple):
    """A fitted `eta`, with the particles' mean M, variance V and unseen share exp(-s) there.

    `lean` is the slope of s in eta, which is 1 for Poisson emission.
    """

    eta: float
    mean: float
    variance: float
    unseen: float
    lean: float
    expansion: Expansion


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
    expansion: Expansion,
    prior: float = 0.0,
) -> YieldFit:
    """Find the likelihood's peak from `eta`, where Y / eta = M + lam exp(-s).

    `log_rate` is log(lam / samples). A `prior` above 0 adds one particle of that yield to the data.
    """
    total, low, high = histograms.total[k] + prior, 0.0, ETA_MAX
    mean = variance = unseen = step = 0.0
    excess, lean = excess_of(table), 1.0
    for _ in range(MAX_STEPS):
        s, lean = zero_exponent(eta, excess), 1.0 / (1.0 + excess * eta)
        expansion = near(table, histograms, k, expansion, log_rate - s)
        mean, variance = particle_moments(expansion, log_rate - s)
        unseen = math.exp(-s)
        particles = mean + lam * unseen + (prior > 0)
        surplus = total - eta * particles
        slope = particles - eta * lean * (variance + lam * unseen)
        low, high = (eta, high) if surplus > 0 else (low, eta)
        step = surplus / slope
        if slope > 0 and abs(step) < LAST_STEP * min(eta, 4.0):
            break
        if not (slope > 0 and low < eta + step < high):
            step = min(0.5 * (low + high), 2.0 * eta) - eta
        if high - low < 1e-7 * high:
            break
        eta, step = eta + step, 0.0
    eta, step = min(eta + step, ETA_MAX), step * lean
    unseen *= 1.0 - step * (1.0 - 0.5 * (1.0 + excess) * step)
    return YieldFit(eta, mean - variance * step, variance, unseen, lean, expansion)


@kernel(inline=True)
def fit_yield(table: Array, histograms: Histograms, k: int, lam: float, rate: float) -> YieldFit:
    """Maximise visit k's likelihood over eta in [0, ETA_MAX]; `rate` is log(lam / samples)."""
    total = histograms.total[k]
    if total == 0:
        return YieldFit(0.0, 0.0, 0.0, 1.0, 1.0, no_expansion())
    if is_saturated(histograms, k):
        return YieldFit(ETA_MAX, 0.0, 0.0, 0.0, 1.0, no_expansion())
    start = first_guess(total, histograms.hits[k], histograms.samples[k], lam, excess_of(table))
    fit = newton_fit(table, histograms, k, lam, rate, start, no_expansion())
    if may_have_two_peaks(total, histograms.hits[k], lam):
        return _better_peak(table, histograms, k, lam, rate, fit)
    return fit


@kernel(inline=True)
def may_have_two_peaks(total: float, hits: float, lam: float) -> bool:
    """A few large counts may be a few bright particles or many dim ones."""
    return (4.0 * hits < lam) & (total > 2.0 * hits)


@kernel(inline=True)
def yield_information(fit: YieldFit, total: float, lam: float) -> float:
    """Return a non-empty visit's information on eta, held above zero where the peak is flat."""
    poisson = total / (fit.eta * fit.eta)
    return fit.lean * max(poisson - fit.lean * (lam * fit.unseen + fit.variance), 0.05 * poisson)


@kernel
def _better_peak(
    table: Array, histograms: Histograms, k: int, lam: float, log_rate: float, fit: YieldFit
) -> YieldFit:
    """Start from both ends as well, and keep the highest peak."""
    total = histograms.total[k]
    best, best_value = fit, -math.inf
    for start in (fit.eta, total / lam, total / histograms.hits[k]):
        other = newton_fit(table, histograms, k, lam, log_rate, min(start, ETA_MAX), no_expansion())
        value = lam * other.unseen + total * math.log(other.eta * other.lean)
        u = log_rate - zero_exponent(other.eta, excess_of(table))
        value += touchard_sum(other.expansion, u)
        if value > best_value:
            best, best_value = other, value
    return best

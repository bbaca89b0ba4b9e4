"""The profiles of a batch of visits, fitted ahead of the tracker.

The tracker's guess depends on the visit before, so it could only fit one visit at a time. But the
guess moves little within a batch. All its visits are therefore fitted side by side at one dose,
and each profile is kept as a polynomial in the guess's relative departure from that dose.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from estimators.compiled.jit import Array, kernel
from estimators.counts.batch import BATCH, expansion_in, load
from estimators.counts.derivatives import (
    YieldFit,
    differentiate,
    s_slope_at,
)
from estimators.counts.evidence import Profile, profile_of
from estimators.counts.fit_eta import may_have_two_peaks
from estimators.counts.fit_eta_batch import fit_side_by_side
from estimators.counts.histograms import ETA_MAX, Histograms
from estimators.counts.likelihood import (
    RATE_MAX,
    excess_of,
    particle_skew,
    zero_exponent,
)

# The largest departure for which a polynomial is used.
MOST_DEPARTURE = 0.15
# A flatter peak moves too quickly with the dose. Without pile-up the sharpness is at least 0.6.
_LEAST_SHARPNESS = 0.3
_SMALL_STEP = 1e-4

# With d the departure: the profile's score is score + slope d + quadratic d^2, and its ideal
# information is ideal + ideal_slope d. There are particles + growth d + quadratic d^2 particles.
_COLUMNS = (
    "score",
    "slope",
    "quadratic",
    "ideal",
    "ideal_slope",
    "observed",
    "particles",
    "growth",
)
_CURVES = np.dtype([(name, "f8", BATCH) for name in _COLUMNS])


def new_curves() -> Array:
    return np.zeros(1, _CURVES)


@kernel(inline=True)
def fit_ahead(
    table: Array, histograms: Histograms, first: int, count: int, space: Array, curves: Array
) -> None:
    """Fill the `curves` of `count` visits, about the doses in the column `lam` of the `space`."""
    load(space[0], histograms, first, count)
    fit_side_by_side(table, histograms, count, space, np.bool_(True))
    _fill_curves(space, curves, excess_of(table))


@kernel(inline=True)
def profile_near(curves: Any, j: int, departure: float) -> Profile:
    """Return the profile of lane j at 1 + `departure` times its dose, if its curve reaches that."""
    if not abs(departure) <= MOST_DEPARTURE:
        return Profile(math.nan, 0.0, 0.0)
    slope = curves["slope"][j] + departure * curves["quadratic"][j]
    score = curves["score"][j] + departure * slope
    return Profile(
        score, curves["ideal"][j] + departure * curves["ideal_slope"][j], curves["observed"][j]
    )


@kernel
def _fill_curves(space: Array, all_curves: Array, excess: float) -> None:
    """At the peak, Y / eta equals the particles P = M + lam exp(-s), and the score is P - lam.

    P depends on u alone, and log(lam) = u + s + const, whose slope in u is the peak's `sharpness`.
    """
    lanes, curves = space[0], all_curves[0]
    for j in range(BATCH):
        total, lam, eta = lanes["total"][j], lanes["lam"][j], lanes["eta"][j]
        variance, unseen = lanes["variance"][j], lanes["unseen"][j]
        particles, s_slope = total / eta, s_slope_at(eta, excess)
        u = lanes["log_rate"][j] - zero_exponent(eta, excess)
        fit = YieldFit(eta, particles - lam * unseen, variance, unseen, s_slope)
        # The first two derivatives of P in u.
        first = differentiate(fit, total, lam).particles_slope
        second = particle_skew(expansion_in(lanes, j), u) + lam * unseen
        # How far s falls as P grows.
        s_per_particle = eta * s_slope / particles
        sharpness = 1.0 - s_per_particle * first
        # The first two derivatives of P in log(lam).
        slope = first / sharpness
        inner = second - (1.0 + s_slope) * first * first / particles
        curvature = (second + slope * s_per_particle * inner) / (sharpness * sharpness)

        here = profile_of(fit, total, lam, excess)
        highest = lam * (1.0 + MOST_DEPARTURE)
        is_sure = (lanes["eta_sd"][j] > 0) & (sharpness > _LEAST_SHARPNESS)
        is_sure &= not may_have_two_peaks(total, lanes["hits"][j], highest)
        # With fewer electrons than that in each sample, a visit cannot be saturated.
        samples = lanes["samples"][j]
        is_sure &= (highest < RATE_MAX * samples) & (total < 0.5 * ETA_MAX * samples)
        curves["score"][j] = here.score if is_sure else math.nan
        curves["particles"][j] = particles if is_sure else math.nan
        curves["growth"][j], curves["quadratic"][j] = slope, 0.5 * (curvature - slope)
        curves["ideal"][j], curves["observed"][j] = here.ideal, here.observed

        # The slopes of the corrected score and of the information are finite differences.
        lam, particles = lam * (1.0 + _SMALL_STEP), particles + _SMALL_STEP * slope
        eta, unseen = total / particles, unseen * (1.0 + _SMALL_STEP * s_per_particle * slope)
        fit = YieldFit(eta, particles - lam * unseen, variance, unseen, s_slope_at(eta, excess))
        beside = profile_of(fit, total, lam, excess)
        curves["slope"][j] = (beside.score - here.score) * (1.0 / _SMALL_STEP)
        curves["ideal_slope"][j] = (beside.ideal - here.ideal) * (1.0 / _SMALL_STEP)

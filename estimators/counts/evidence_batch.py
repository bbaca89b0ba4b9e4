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
from estimators.counts.evidence import Profile, profile_of
from estimators.counts.fit_eta import YieldFit, may_have_two_peaks
from estimators.counts.fit_eta_batch import BATCH, expansion_in, fit_side_by_side, load
from estimators.counts.histograms import ETA_MAX, Histograms
from estimators.counts.likelihood import (
    RATE_MAX,
    excess_of,
    no_expansion,
    particle_skew,
    zero_exponent,
)

# The largest departure for which a polynomial is used.
REACH = 0.15
# A flatter peak moves too quickly with the dose. Without pile-up the sharpness is at least 0.6.
_LEAST_SHARPNESS = 0.3
_SMALL_STEP = 1e-4

# The score's `slope` and the `rise` of the ideal information. The particles have the same `bend`.
_COLUMNS = ("score", "slope", "bend", "ideal", "rise", "observed", "particles", "growth")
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
    _draw(space, curves, excess_of(table))


@kernel(inline=True)
def profile_near(curves: Any, j: int, departure: float) -> Profile:
    """Return the profile of lane j at 1 + `departure` times its dose, if its curve reaches that."""
    if not abs(departure) <= REACH:
        return Profile(math.nan, 0.0, 0.0)
    score = curves["score"][j] + departure * (curves["slope"][j] + departure * curves["bend"][j])
    return Profile(score, curves["ideal"][j] + departure * curves["rise"][j], curves["observed"][j])


@kernel
def _draw(space: Array, all_curves: Array, excess: float) -> None:
    """At the peak, Y / eta equals the particles P = M + lam exp(-s), and the score is P - lam.

    P depends on u alone, and log(lam) = u + s + const, whose slope in u is the peak's `sharpness`.
    """
    lanes, curves = space[0], all_curves[0]
    for j in range(BATCH):
        total, lam, eta = lanes["total"][j], lanes["lam"][j], lanes["eta"][j]
        variance, unseen = lanes["variance"][j], lanes["unseen"][j]
        particles, lean = total / eta, 1.0 / (1.0 + excess * eta)
        u = lanes["rate"][j] - zero_exponent(eta, excess)
        first = variance + lam * unseen
        second = particle_skew(expansion_in(lanes, j), u) + lam * unseen
        # How far s falls as P grows.
        s_per_particle = eta * lean / particles
        sharpness = 1.0 - s_per_particle * first
        # The first two derivatives of P in log(lam).
        slope = first / sharpness
        inner = second - (1.0 + lean) * first * first / particles
        bend = (second + slope * s_per_particle * inner) / (sharpness * sharpness)

        fit = YieldFit(eta, particles - lam * unseen, variance, unseen, lean, no_expansion())
        here = profile_of(fit, total, lam, excess)
        highest = lam * (1.0 + REACH)
        is_sure = (lanes["eta_sd"][j] > 0) & (sharpness > _LEAST_SHARPNESS)
        is_sure &= not may_have_two_peaks(total, lanes["hits"][j], highest)
        # With fewer electrons than that in each sample, a visit cannot be saturated.
        samples = lanes["samples"][j]
        is_sure &= (highest < RATE_MAX * samples) & (total < 0.5 * ETA_MAX * samples)
        curves["score"][j] = here.score if is_sure else math.nan
        curves["particles"][j] = particles if is_sure else math.nan
        curves["growth"][j], curves["bend"][j] = slope, 0.5 * (bend - slope)
        curves["ideal"][j], curves["observed"][j] = here.ideal, here.observed

        lam, particles = lam * (1.0 + _SMALL_STEP), particles + _SMALL_STEP * slope
        eta, unseen = total / particles, unseen * (1.0 + _SMALL_STEP * s_per_particle * slope)
        lean = 1.0 / (1.0 + excess * eta)
        fit = YieldFit(eta, particles - lam * unseen, variance, unseen, lean, no_expansion())
        beside = profile_of(fit, total, lam, excess)
        curves["slope"][j] = (beside.score - here.score) * (1.0 / _SMALL_STEP)
        curves["rise"][j] = (beside.ideal - here.ideal) * (1.0 / _SMALL_STEP)

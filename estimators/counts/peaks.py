"""Yields from the peaks that the tracker has found, without reading the histograms again.

At the likelihood's peak, a visit's yield is its electrons over its particles. Those are kept as a
polynomial in the dose's departure, and the smoothed beam is seldom beyond its reach.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from estimators.compiled.jit import Array, kernel
from estimators.counts.batch import BATCH
from estimators.counts.derivatives import (
    YieldFit,
    s_slope_at,
)
from estimators.counts.evidence_batch import MOST_DEPARTURE
from estimators.counts.fit_eta_batch import Yields, fit_missing, yield_error
from estimators.counts.histograms import ETA_MAX, Histograms

# At (1 + d) times the `dose`, there are particles + growth d + quadratic d^2. NaN is no peak.
PEAK = np.dtype([(name, "f8") for name in ("dose", "particles", "growth", "quadratic", "excess")])

_LANES = np.dtype(
    [
        (name, "f8", BATCH)
        for name in ("dose", "particles", "growth", "quadratic", "total", *Yields._fields)
    ]
)


@kernel(inline=True)
def keep_peak(lanes: Any, curves: Any, j: int, excess: float, peak: Any) -> None:
    """Note lane j of what `fit_ahead` has found for emission with this `excess`."""
    peak["dose"], peak["particles"] = lanes["lam"][j], curves["particles"][j]
    peak["growth"], peak["quadratic"], peak["excess"] = (
        curves["growth"][j],
        curves["quadratic"][j],
        excess,
    )


def eta_from_peaks(
    histograms: Histograms, peaks: Array, lam: Array, lam_sd: Array, excess: float
) -> tuple[Array, Array]:
    """Do as `eta_given_lam` does. A yield differs from that by far less than its error."""
    yields = Yields(lam, lam_sd, np.empty(len(lam)), np.empty(len(lam)))
    if _move_all(peaks, histograms.total, excess, np.zeros(1, _LANES), yields):
        fit_missing(histograms, yields, excess)
    return yields.eta, yields.eta_sd


@kernel
def _move_all(peaks: Array, total: Array, excess: float, space: Array, yields: Yields) -> int:
    """Fill in the yields, and return how many are NaN because no peak reaches them."""
    lanes, missing = space[0], 0
    for first in range(0, len(peaks), BATCH):
        count = min(len(peaks) - first, BATCH)
        for j in range(count):
            k = np.uint64(first + j)
            peak: Any = peaks[k]
            lanes["dose"][j] = peak["dose"] if peak["excess"] == excess else math.nan
            lanes["particles"][j], lanes["growth"][j] = peak["particles"], peak["growth"]
            lanes["quadratic"][j], lanes["total"][j] = peak["quadratic"], total[k]
            lanes["lam"][j], lanes["lam_sd"][j] = yields.lam[k], yields.lam_sd[k]
        _move(space, excess)
        for j in range(count):
            k = np.uint64(first + j)
            yields.eta[k], yields.eta_sd[k] = lanes["eta"][j], lanes["eta_sd"][j]
            missing += math.isnan(lanes["eta_sd"][j])
    return missing


@kernel
def _move(space: Array, excess: float) -> None:
    lanes = space[0]
    for j in range(BATCH):
        total, lam, quadratic = lanes["total"][j], lanes["lam"][j], lanes["quadratic"][j]
        d = lam / lanes["dose"][j] - 1.0
        particles = lanes["particles"][j] + d * (lanes["growth"][j] + d * quadratic)
        slope = (1.0 + d) * (lanes["growth"][j] + 2.0 * d * quadratic)
        eta = total / particles
        s_slope = s_slope_at(eta, excess)
        # The error depends only on V + lam exp(-s), so that sum is given as V, with none unseen.
        variance = slope * particles / (particles + eta * s_slope * slope)
        fit = YieldFit(eta, particles, variance, 0.0, s_slope)
        error = yield_error(fit, total, lam, lanes["lam_sd"][j], excess)
        is_reached = (abs(d) <= MOST_DEPARTURE) & (eta > 0.0) & (eta < ETA_MAX)
        lanes["eta"][j] = eta if is_reached else math.nan
        lanes["eta_sd"][j] = error if is_reached else math.nan

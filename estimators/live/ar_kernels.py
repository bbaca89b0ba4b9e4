"""The causal MAP recursion of `ar-map` and `causal-tv`, for one visit and for a batch.

Each visit needs the one before, but only through a cheap linear update; the costly part is the
likelihood's slope and curvature. So these are taken for a whole batch at once, in vector registers,
at a guess of the answer. A pass through the batch then gives each visit one Newton step, and with
it a better guess. In the last pass a visit whose step is not yet tiny is solved by itself.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from estimators.beam.autoregressive import ArBeam, Belief, predict
from estimators.compiled.jit import Array, kernel
from estimators.compiled.vector_math import exp, log
from estimators.counts.batch import BATCH, columns, expand_all, expansion_in, load
from estimators.counts.derivatives import (
    YieldFit,
    differentiate,
    dose_information,
)
from estimators.counts.fit_eta import LAST_STEP, bounded_lam, first_guess, is_last_step
from estimators.counts.fit_joint import Neighbours, fit_joint
from estimators.counts.histograms import ETA_MAX, Histograms, is_saturated
from estimators.counts.likelihood import REACH, particle_moments
from estimators.live.base import Track

_PASSES = 3
# The early passes use an expansion this far out, since skipping a visit would spoil the guesses of
# all that follow it.
_ROUGH_REACH = 3 * REACH
_SPACE = np.dtype(
    [
        *columns(
            "exposure", "eta", "lam", "distance", "score", "information", "eta_step", "eta_slope"
        ),
        # Batches begin at fixed visits and each pass keeps its own belief, so a batch can be
        # broken off and resumed without changing a bit.
        ("done", "i8"),
        ("anchor", "f8"),
        ("beliefs", "f8", (_PASSES - 1, 2)),
    ]
)


class BeamPrior(NamedTuple):
    """The beam, the sub-acquisitions per visit, and 1 / (2 beta) if the user fixed beta, else 0."""

    beam: ArBeam
    n: float
    fixed_variance: float


@kernel(inline=True)
def filter_visit(
    table: Array,
    histograms: Histograms,
    k: int,
    prior: BeamPrior,
    belief: Belief,
    track: Track,
    tv: Neighbours | None,
) -> Belief:
    """Estimate visit k into `track`, and return the belief after it."""
    lam, variance = predict(prior.beam, belief, track.step[k])
    exposure = track.dwell[k] * histograms.samples[k] / prior.n
    weight = prior.fixed_variance if prior.fixed_variance > 0 else variance
    fit = fit_joint(table, histograms, k, exposure * lam, exposure * exposure * weight, tv)
    lam = fit.lam * (1.0 / exposure)
    track.eta[k], track.lam[k] = fit.eta, lam * track.dwell[k]
    return Belief(lam, variance / (1.0 + variance * exposure * exposure * fit.information))


def new_space() -> Array:
    """Return the working space of one scan."""
    return np.zeros(1, _SPACE)


@kernel
def filter_visits(
    table: Array,
    histograms: Histograms,
    prior: BeamPrior,
    belief: Belief,
    track: Track,
    space: Array,
) -> Belief:
    """Estimate the visits into `track`, and return the belief after them."""
    lanes, first = space[0], 0
    beliefs = lanes["beliefs"]
    while first < len(track.eta):
        if lanes["done"] == 0:
            lanes["anchor"] = belief.lam
            for number in range(_PASSES - 1):
                beliefs[number, 0], beliefs[number, 1] = belief
        count = min(len(track.eta) - first, BATCH - lanes["done"])
        load(lanes, histograms, first, count)
        for j in range(count):
            lanes["exposure"][j] = track.dwell[np.uint64(first + j)]
        _guess(space, prior.n)
        expand_all(lanes, table, histograms, count)
        for number in range(_PASSES - 1):
            _differentiate_lanes(space)
            rough = Belief(beliefs[number, 0], beliefs[number, 1])
            for j in range(count):
                rough = _step(lanes, j, prior, rough, track.step[np.uint64(first + j)])[0]
            beliefs[number, 0], beliefs[number, 1] = rough
        _differentiate_lanes(space)
        for j in range(count):
            at = first + j
            after, settled = _step(lanes, j, prior, belief, track.step[at])
            if settled and lanes["distance"][j] <= REACH and not is_saturated(histograms, at):
                belief = after
                track.eta[at], track.lam[at] = lanes["eta"][j], after.lam * track.dwell[at]
            else:
                belief = _solve_one(table, histograms, at, prior, belief, track)
        first, lanes["done"] = first + count, (lanes["done"] + count) % BATCH
    return belief


@kernel
def _guess(space: Array, n: float) -> None:
    lanes = space[0]
    anchor = lanes["anchor"]
    for j in range(BATCH):
        samples = lanes["samples"][j]
        exposure = lanes["exposure"][j] = lanes["exposure"][j] * samples / n
        lam = lanes["lam"][j] = bounded_lam(exposure * anchor, samples)
        eta = lanes["eta"][j] = first_guess(lanes["total"][j], lanes["hits"][j], samples, lam)
        u = log(lam / samples) - eta
        lanes["u"][j] = 0.0 if math.isnan(u) else u


@kernel
def _differentiate_lanes(space: Array) -> None:
    """Find each lane's slope and curvature in lam, with eta following. NaN marks a doubtful one."""
    lanes = space[0]
    for j in range(BATCH):
        e = expansion_in(lanes, j)
        eta, lam, samples = lanes["eta"][j], lanes["lam"][j], lanes["samples"][j]
        u = log(lam / samples) - eta
        m, v = particle_moments(e, u)
        d = differentiate(YieldFit(eta, m, v, exp(-eta), 1.0), lanes["total"][j], lam)
        sound = (d.eta_curvature > d.flat_curvature) & (abs(u - e.u) <= _ROUGH_REACH) & (eta > 0.0)
        sound &= (eta < 0.99 * ETA_MAX) & (bounded_lam(lam, samples) == lam)
        lanes["distance"][j] = abs(u - e.u)
        eta_variance = 1.0 / (d.eta_curvature if sound else math.nan)
        step = lanes["eta_step"][j] = d.eta_score * eta_variance
        lanes["eta_slope"][j] = d.coupling * eta_variance
        lanes["score"][j] = d.lam_score - d.coupling * step
        lanes["information"][j] = dose_information(d, eta_variance)


@kernel(inline=True)
def _step(lanes: Any, j: int, prior: BeamPrior, belief: Belief, time: float) -> tuple[Belief, bool]:
    """Move lane j by a Newton step. Return the belief after it, and whether the step was tiny."""
    mean, variance = predict(prior.beam, belief, time)
    exposure, eta, lam = lanes["exposure"][j], lanes["eta"][j], lanes["lam"][j]
    weight = prior.fixed_variance if prior.fixed_variance > 0 else variance
    information = exposure * exposure * lanes["information"][j]
    if not weight * information > -0.5:
        return Belief(mean, variance), False
    start = lam / exposure
    move = (exposure * lanes["score"][j] * weight + mean - start) / (1.0 + weight * information)
    eta_move = lanes["eta_step"][j] - lanes["eta_slope"][j] * exposure * move
    if not abs(move) < 0.5 * start:
        return Belief(mean, variance), False
    lanes["eta"][j], lanes["lam"][j] = eta + eta_move, lam + exposure * move
    tiny = is_last_step(eta_move, eta, LAST_STEP) & (abs(move) < LAST_STEP * start)
    return Belief(start + move, variance / (1.0 + variance * max(information, 0.0))), tiny


@kernel
def _solve_one(
    table: Array, histograms: Histograms, k: int, prior: BeamPrior, belief: Belief, track: Track
) -> Belief:
    return filter_visit(table, histograms, k, prior, belief, track, None)

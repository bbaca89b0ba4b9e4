"""One visit of the causal MAP recursion, which `ar-map` and `causal-tv` share."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from estimators.ar_beam import ArBeam, Belief, predict
from estimators.band import Visits
from estimators.histograms import Histograms
from estimators.jit import Array, kernel
from estimators.joint_map import Neighbours, fit_joint


class Prior(NamedTuple):
    """The beam, the sub-acquisitions per visit, and 1 / (2 beta) if the user fixed beta, else 0."""

    beam: ArBeam
    n: float
    fixed_variance: float


class Track(NamedTuple):
    """Per-visit arrays: `step` and `dwell` go in, `eta` and `lam` come out."""

    step: Array
    dwell: Array
    eta: Array
    lam: Array


def new_track(visits: Visits) -> Track:
    """Make room for `eta` and `lam` in the visits' notes."""
    eta = visits.notes["eta"] = np.empty(len(visits.index))
    lam = visits.notes["lam"] = np.empty(len(visits.index))
    return Track(visits.step, visits.dwell, eta, lam)


@kernel(inline=True)
def filter_visit(
    table: Array,
    histograms: Histograms,
    k: int,
    prior: Prior,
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

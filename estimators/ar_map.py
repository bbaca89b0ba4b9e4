"""`ar-map`: the paper's causal MAP estimate under an autoregressive beam.

Each visit minimises -log L(eta, lam) + beta (lam - predicted)^2. The right weight is
beta = 1 / (2 P), with P the variance of the prediction, so P is carried along as in a Kalman
filter: it shrinks with the information in each visit and grows where there is none.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from estimators.ar_beam import ArBeam, Belief, predict
from estimators.band import Visits
from estimators.geometry import Geometry
from estimators.histograms import Histograms
from estimators.jit import Array, kernel
from estimators.joint_map import Neighbours, fit_joint
from estimators.likelihood import touchard_table
from estimators.live import LiveEstimator, checked_dose
from estimators.options import Options
from estimators.records import BeamModel, BeamReading

# A beam declared steady still needs a prior of finite weight.
_LEAST_VARIATION = 1e-6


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


class ArMap(LiveEstimator):
    """The causal MAP estimator."""

    name = "ar-map"

    def __init__(self, geometry: Geometry, options: Options) -> None:
        super().__init__(geometry)
        dose = checked_dose(options.required_dose(self.name), geometry)
        spread = max(options.variation, _LEAST_VARIATION) * dose
        self._prior = Prior(
            ArBeam(dose, spread * spread, options.correlation),
            float(geometry.n),
            0.5 / options.beta if options.beta else 0.0,
        )
        self._belief = Belief(dose, spread * spread)

    @property
    def reading(self) -> BeamReading:
        return BeamReading(self._belief.lam, math.sqrt(self._belief.variance))

    @property
    def model(self) -> BeamModel:
        mean, variance, correlation = self._prior.beam
        time = -1 / math.log(correlation) if correlation else 0.0
        return BeamModel(mean, math.sqrt(variance) / mean, time)

    def _track(self, visits: Visits) -> None:
        self._belief = _filter(
            touchard_table(), visits.histograms, self._prior, self._belief, new_track(visits)
        )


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


@kernel
def _filter(
    table: Array, histograms: Histograms, prior: Prior, belief: Belief, track: Track
) -> Belief:
    for k in range(len(track.eta)):
        belief = filter_visit(table, histograms, k, prior, belief, track, None)
    return belief

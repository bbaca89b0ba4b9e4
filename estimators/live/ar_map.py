"""`ar-map`: the paper's causal MAP estimate under an autoregressive beam.

Each visit minimises -log L(eta, lam) + beta (lam - predicted)^2. The right weight is
beta = 1 / (2 P), with P the variance of the prediction, so P is carried along as in a Kalman
filter: it shrinks with the information in each visit and grows where there is none.
"""

from __future__ import annotations

import math

from estimators.band import Visits
from estimators.beam.autoregressive import ArBeam, Belief, beam_sd
from estimators.counts.dose_range import checked_dose
from estimators.counts.likelihood import touchard_table
from estimators.geometry import Geometry
from estimators.live.ar_kernels import BeamPrior, filter_visits, new_space
from estimators.live.base import LiveEstimator, new_track
from estimators.options import Options
from estimators.results import BeamModel, BeamReading


class ArMap(LiveEstimator):
    """The causal MAP estimator."""

    name = "ar-map"

    def __init__(self, geometry: Geometry, options: Options) -> None:
        super().__init__(geometry)
        dose = checked_dose(options.required_dose(self.name), geometry)
        spread = beam_sd(dose, options)
        self._prior = BeamPrior(
            ArBeam(dose, spread * spread, options.correlation),
            float(geometry.n),
            0.5 / options.beta if options.beta else 0.0,
        )
        self._belief = Belief(dose, spread * spread)
        self._space = new_space()

    @property
    def reading(self) -> BeamReading:
        return BeamReading(self._belief.lam, math.sqrt(self._belief.variance))

    @property
    def model(self) -> BeamModel:
        mean, variance, correlation = self._prior.beam
        time = -1 / math.log(correlation) if correlation else 0.0
        return BeamModel(mean, math.sqrt(variance) / mean, time)

    def _track(self, visits: Visits) -> None:
        track = new_track(visits)
        self._belief = filter_visits(
            touchard_table(), visits.histograms, self._prior, self._belief, track, self._space
        )

"""`smoothed`: a live estimator whose beam is a moving average of the particles that were seen.

It suits yields well above 1, where nearly every particle shows. See docs/contributing.md.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.signal import lfilter

from estimators import BeamReading, Geometry, LiveEstimator, Options
from estimators.band import Visits
from estimators.counts.fit_eta_batch import eta_given_lam

_WEIGHT = 0.02  # of the latest visit, so that the average spans some 50


class Smoothed(LiveEstimator):
    def __init__(self, geometry: Geometry, options: Options) -> None:
        super().__init__(geometry)
        self._dose = self._lam = options.required_dose("smoothed")

    @property
    def reading(self) -> BeamReading:
        return BeamReading(self._lam, math.sqrt(self._lam * _WEIGHT / (2 - _WEIGHT)))

    @property
    def model(self) -> None:
        return None

    def _track(self, visits: Visits) -> None:
        counts, n = visits.histograms, self.geometry.n
        # Two particles may share a sub-acquisition, and a share exp(-eta) releases no electron.
        seen = -n * np.log1p(-np.minimum(counts.hits, n - 1) / n)
        rough_eta, _ = eta_given_lam(counts, self._dose * visits.dwell)
        particles = seen / -np.expm1(-np.fmax(rough_eta, 1)) / visits.dwell
        # The average goes on from the last push, so the cuts between pushes change nothing.
        lam, _ = lfilter([_WEIGHT], [1, _WEIGHT - 1], particles, zi=[(1 - _WEIGHT) * self._lam])
        self._lam = float(lam[-1])
        visits.notes["lam"] = lam * visits.dwell
        visits.notes["eta"], _ = eta_given_lam(counts, visits.notes["lam"])

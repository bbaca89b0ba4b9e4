"""`hmm`: the paper's forward filter for a beam that jumps between known doses.

Each visit's yield is first fitted at the mean dose. With that yield the states are weighed by
their likelihood, and the yield is fitted again at the most probable one.
"""

from __future__ import annotations

import math

import numpy as np

from estimators.band import Visits
from estimators.beam.markov import Chain, advance, checked_chain, observe
from estimators.compiled.jit import Array, kernel
from estimators.counts.batch import BATCH
from estimators.counts.fit_eta_batch import fit_batch
from estimators.counts.fit_states import States, make_states, weigh_batch
from estimators.counts.histograms import Histograms
from estimators.counts.likelihood import touchard_table
from estimators.geometry import Geometry
from estimators.live.base import LiveEstimator, Track, new_track
from estimators.options import Options
from estimators.results import BeamModel, BeamReading


class Hmm(LiveEstimator):
    """The causal hidden Markov estimator."""

    def __init__(self, geometry: Geometry, options: Options) -> None:
        super().__init__(geometry)
        self._chain = checked_chain(options, geometry, "hmm")
        self._model = self._chain.describe(learned=False)
        self._belief = self._chain.stationary.copy()
        self._dwell, self._states = 1.0, make_states(self._chain, geometry.n)

    @property
    def reading(self) -> BeamReading:
        lam = self._chain.levels[self._belief.argmax()]
        return BeamReading(float(lam), math.sqrt(self._belief @ (self._chain.levels - lam) ** 2))

    @property
    def model(self) -> BeamModel:
        return self._model

    def _track(self, visits: Visits) -> None:
        # The visits of one push share their dwell.
        if visits.dwell[0] != self._dwell:
            self._dwell = float(visits.dwell[0])
            self._states = make_states(self._chain, self.geometry.n, self._dwell)
        track = new_track(visits)
        _filter(touchard_table(), visits.histograms, self._states, self._chain, self._belief, track)


@kernel
def _filter(
    table: Array, histograms: Histograms, states: States, chain: Chain, belief: Array, track: Track
) -> None:
    lanes = states.space[0]
    for first in range(0, len(track.eta), BATCH):
        count = min(len(track.eta) - first, BATCH)
        weigh_batch(table, histograms, first, count, states)
        for j in range(count):
            advance(chain, belief, track.step[first + j], states.evidence[BATCH])
            best = observe(belief, states.evidence[j])
            lanes["lam"][j] = states.rates[best] * lanes["samples"][j]
            track.lam[first + j] = chain.levels[best] * track.dwell[first + j]
        fit_batch(table, histograms, count, states.space, np.bool_(False))
        for j in range(count):
            track.eta[first + j] = lanes["eta"][j]

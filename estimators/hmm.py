"""`hmm`: the paper's forward filter for a beam that jumps between known doses.

Each visit's yield is first fitted at the mean dose. With that yield the states are weighed by
their likelihood, and the yield is fitted again at the most probable one.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from estimators.ar_visit import Track, new_track
from estimators.band import Visits
from estimators.chain import Chain, advance, chain_from, observe
from estimators.geometry import Geometry
from estimators.given_lam import fit_batch, new_space
from estimators.histograms import ETA_MAX, Histograms
from estimators.jit import Array, kernel
from estimators.lanes import BATCH, expansion_in
from estimators.likelihood import near, touchard_sum, touchard_table
from estimators.live import LiveEstimator, checked_dose
from estimators.options import Options
from estimators.records import BeamModel, BeamReading


class States(NamedTuple):
    """Each state's dose and the mean one, per sample; and room to fit and weigh a batch."""

    rates: Array
    log_rates: Array
    mean_rate: float
    space: Array
    evidence: Array


def make_states(chain: Chain, n: int, dwell: float = 1.0) -> States:
    rates = chain.levels * (dwell / n)
    evidence = np.empty((BATCH + 1, len(rates)))  # The last row is spare.
    return States(rates, np.log(rates), chain.mean * (dwell / n), new_space(), evidence)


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


def checked_chain(options: Options, geometry: Geometry, method: str) -> Chain:
    """Build the chain that `options` describe, if the likelihood covers its doses."""
    chain = chain_from(options, method)
    for level in chain.levels:
        checked_dose(level, geometry)
    return chain


@kernel
def weigh_batch(
    table: Array, histograms: Histograms, first: int, count: int, states: States
) -> None:
    """Put each state's log likelihood into `evidence`, at the yield fitted for the mean dose.

    The states weigh the same in a visit that is empty or saturated.
    """
    lanes = states.space[0]
    for j in range(count):
        lanes["lam"][j] = states.mean_rate * histograms.samples[first + j]
    fit_batch(table, histograms, first, count, states.space, np.bool_(True))
    for j in range(count):
        eta, expansion = lanes["eta"][j], expansion_in(lanes, j)
        seen = lanes["samples"][j] * (1.0 - math.exp(-eta))
        for s in range(len(states.rates)):
            states.evidence[j, s] = 0.0
            if 0.0 < eta < ETA_MAX:
                u = states.log_rates[s] - eta
                fit = touchard_sum(near(table, histograms, first + j, expansion, u), u)
                states.evidence[j, s] = fit - states.rates[s] * seen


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
        fit_batch(table, histograms, first, count, states.space, np.bool_(False))
        for j in range(count):
            track.eta[first + j] = lanes["eta"][j]

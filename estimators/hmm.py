"""`hmm`: the paper's forward filter for a beam that jumps between known doses.

Each visit's yield is first fitted at the mean dose. With that yield the states are weighed by
their likelihood, and the yield is fitted again at the most probable one.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from estimators.ar_map import Track, new_track
from estimators.band import Visits
from estimators.chain import Chain, advance, chain_from, observe
from estimators.geometry import Geometry
from estimators.histograms import ETA_MAX, Histograms
from estimators.jit import Array, kernel
from estimators.likelihood import near, touchard_sum, touchard_table
from estimators.live import LiveEstimator, checked_dose
from estimators.options import Options
from estimators.records import BeamModel, BeamReading
from estimators.yield_fit import YieldFit, bounded_lam, climb, fit_yield


class States(NamedTuple):
    """The chain's doses and their mean, each also as the log of its rate per sub-acquisition."""

    levels: Array
    log_rates: Array
    mean: float
    log_mean_rate: float
    n: float


def make_states(chain: Chain, geometry: Geometry) -> States:
    """Prepare a chain's doses for `weigh_states`."""
    for level in chain.levels:
        checked_dose(level, geometry)
    n = float(geometry.n)
    return States(chain.levels, np.log(chain.levels / n), chain.mean, math.log(chain.mean / n), n)


class Hmm(LiveEstimator):
    """The causal hidden Markov estimator."""

    def __init__(self, geometry: Geometry, options: Options) -> None:
        super().__init__(geometry)
        self._chain = chain_from(options, "hmm")
        self._states = make_states(self._chain, geometry)
        self._model = self._chain.describe(learned=False)
        self._belief = self._chain.stationary.copy()
        self._spare = np.empty((2, len(self._belief)))

    @property
    def reading(self) -> BeamReading:
        lam = self._chain.levels[self._belief.argmax()]
        return BeamReading(float(lam), math.sqrt(self._belief @ (self._chain.levels - lam) ** 2))

    @property
    def model(self) -> BeamModel:
        return self._model

    def _track(self, visits: Visits) -> None:
        _filter(
            touchard_table(),
            visits.histograms,
            self._chain,
            self._states,
            self._belief,
            self._spare,
            new_track(visits),
        )


@kernel(inline=True)
def weigh_states(
    table: Array, histograms: Histograms, k: int, states: States, dwell: float, out: Array
) -> YieldFit:
    """Fit visit k at the mean dose, and write each state's log likelihood at that yield.

    They are all equal for a visit that is empty or saturated.
    """
    exposure = dwell * histograms.samples[k] / states.n
    log_dwell = 0.0 if dwell == 1.0 else math.log(dwell)
    lam = bounded_lam(exposure * states.mean, histograms.samples[k])
    fit = fit_yield(table, histograms, k, lam, states.log_mean_rate + log_dwell)
    for s in range(len(out)):
        out[s] = 0.0
        if 0.0 < fit.eta < ETA_MAX:
            u = states.log_rates[s] + log_dwell - fit.eta
            out[s] = touchard_sum(near(table, histograms, k, fit.expansion, u), u)
            out[s] -= exposure * states.levels[s] * (1.0 - fit.unseen)
    return fit


@kernel
def _filter(
    table: Array,
    histograms: Histograms,
    chain: Chain,
    states: States,
    belief: Array,
    spare: Array,
    track: Track,
) -> None:
    for k in range(len(track.eta)):
        dwell, samples = track.dwell[k], histograms.samples[k]
        fit = weigh_states(table, histograms, k, states, dwell, spare[0])
        advance(chain, belief, track.step[k], spare[1])
        best = observe(belief, spare[0])
        track.eta[k], track.lam[k] = fit.eta, states.levels[best]
        if 0.0 < fit.eta < ETA_MAX:
            lam = bounded_lam(states.levels[best] * dwell * samples / states.n, samples)
            log_rate = states.log_rates[best] + (0.0 if dwell == 1.0 else math.log(dwell))
            # One step of eta = Y / (M + lam exp(-eta)) leaves Newton little to do.
            particles = fit.mean + fit.variance * (states.log_rates[best] - states.log_mean_rate)
            start = histograms.total[k] / (max(particles, histograms.hits[k]) + lam * fit.unseen)
            start = min(start, ETA_MAX)
            track.eta[k] = climb(table, histograms, k, lam, log_rate, start, fit.expansion).eta

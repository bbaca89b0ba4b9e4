"""`hmm`: the paper's forward filter for a beam that jumps between known doses.

Each visit's yield is first fitted at the mean dose. With that yield the states are weighed by
their likelihood, and the yield is fitted again at the most probable one.
"""

from __future__ import annotations

import math

import numpy as np

from estimators.band import Visits
from estimators.chain import Chain, advance, chain_from, observe
from estimators.geometry import Geometry
from estimators.given_lam import eta_given_lam
from estimators.histograms import ETA_MAX, Histograms
from estimators.jit import Array, kernel
from estimators.likelihood import expand, near, touchard_sum, touchard_table
from estimators.live import LiveEstimator, checked_dose
from estimators.options import Options
from estimators.records import BeamModel, BeamReading


class Hmm(LiveEstimator):
    """The causal hidden Markov estimator."""

    def __init__(self, geometry: Geometry, options: Options) -> None:
        super().__init__(geometry)
        self._chain = checked_chain(options, geometry, "hmm")
        self._model = self._chain.describe(learned=False)
        self._belief = self._chain.stationary.copy()

    @property
    def reading(self) -> BeamReading:
        lam = self._chain.levels[self._belief.argmax()]
        return BeamReading(float(lam), math.sqrt(self._belief @ (self._chain.levels - lam) ** 2))

    @property
    def model(self) -> BeamModel:
        return self._model

    def _track(self, visits: Visits) -> None:
        # The visits of one push share their dwell.
        doses = self._chain.levels * visits.dwell[0]
        mean = self._model.mean * visits.dwell[0]
        evidence = weigh_states(visits.histograms, self.geometry.n, doses, mean)
        lam = visits.notes["lam"] = np.empty(len(evidence))
        _filter(self._chain, self._belief, evidence, visits.step, doses, np.empty(len(doses)), lam)


def checked_chain(options: Options, geometry: Geometry, method: str) -> Chain:
    """Build the chain that `options` describe, if the likelihood covers its doses."""
    chain = chain_from(options, method)
    for level in chain.levels:
        checked_dose(level, geometry)
    return chain


def weigh_states(histograms: Histograms, n: int, doses: Array, mean: float) -> Array:
    """Return the log likelihood, [visit, state], of each dose at the yield fitted for the mean.

    The states weigh the same in a visit that is empty or saturated.
    """
    eta = eta_given_lam(histograms, histograms.samples * (mean / n))[0]
    evidence = np.zeros((histograms.visits, len(doses)))
    _weigh(touchard_table(), histograms, eta, doses / n, np.log(doses / n), evidence)
    return evidence


@kernel
def _weigh(
    table: Array, histograms: Histograms, eta: Array, rates: Array, log_rates: Array, out: Array
) -> None:
    middle = 0.5 * (log_rates[0] + log_rates[-1])
    for k in range(len(eta)):
        if 0.0 < eta[k] < ETA_MAX:
            expansion = expand(table, histograms, k, middle - eta[k])
            seen = histograms.samples[k] * (1.0 - math.exp(-eta[k]))
            for s in range(len(rates)):
                u = log_rates[s] - eta[k]
                out[k, s] = (
                    touchard_sum(near(table, histograms, k, expansion, u), u) - rates[s] * seen
                )


@kernel
def _filter(
    chain: Chain,
    belief: Array,
    evidence: Array,
    step: Array,
    doses: Array,
    spare: Array,
    lam: Array,
) -> None:
    for k in range(len(lam)):
        advance(chain, belief, step[k], spare)
        lam[k] = doses[observe(belief, evidence[k])]

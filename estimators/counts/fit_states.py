"""How well each of a beam's known doses explains a visit's counts."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from estimators.compiled.jit import Array, kernel
from estimators.counts.batch import BATCH, expansion_in, load
from estimators.counts.derivatives import (
    dose_terms,
)
from estimators.counts.fit_eta_batch import fit_batch, new_space
from estimators.counts.histograms import ETA_MAX, Histograms
from estimators.counts.likelihood import near

if TYPE_CHECKING:
    from estimators.beam.markov import Chain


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
    load(lanes, histograms, first, count)
    fit_batch(table, histograms, count, states.space, np.bool_(True))
    for j in range(count):
        eta, expansion = lanes["eta"][j], expansion_in(lanes, j)
        seen = lanes["samples"][j] * (1.0 - math.exp(-eta))
        for s in range(len(states.rates)):
            states.evidence[j, s] = 0.0
            if 0.0 < eta < ETA_MAX:
                u = states.log_rates[s] - eta
                reaching = near(table, histograms, first + j, expansion, u)
                states.evidence[j, s] = dose_terms(reaching, u, states.rates[s] * seen)

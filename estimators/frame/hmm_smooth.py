"""`hmm-smooth`: the most probable state of a jumping beam given the whole frame (paper, VI-C).

As in `hmm`, the states are weighed at the yield fitted for the mean dose, and the yield is fitted
again at the state chosen. The backward pass adds the evidence of the pixels that follow.
"""

from __future__ import annotations

import numpy as np

from estimators.beam.markov import Passes, checked_chain, smooth_states
from estimators.compiled.jit import Array, kernel
from estimators.counts.batch import BATCH
from estimators.counts.fit_states import States, make_states, weigh_batch
from estimators.counts.histograms import Histograms
from estimators.counts.likelihood import touchard_table
from estimators.frame.common import as_image, eta_at
from estimators.geometry import Geometry
from estimators.options import Options
from estimators.results import Estimate


def estimate(histograms: Histograms, geometry: Geometry, options: Options) -> Estimate:
    """Run the forward-backward algorithm along the raster."""
    chain = checked_chain(options, geometry, "hmm-smooth")
    passes = Passes.over(np.empty((histograms.visits, len(chain.levels))))
    _weigh_all(touchard_table(), histograms, make_states(chain, geometry.n), passes.log_likelihood)
    smooth_states(chain, chain.stationary.copy(), np.ones(histograms.visits), passes)
    lam = chain.levels[passes.posterior.argmax(axis=1)]
    return Estimate(
        as_image(eta_at(histograms, geometry, lam), histograms, geometry),
        as_image(lam, histograms, geometry),
        info={"states": chain.levels.tolist()},
    )


@kernel
def _weigh_all(table: Array, histograms: Histograms, states: States, evidence: Array) -> None:
    for first in range(0, len(evidence), BATCH):
        count = min(len(evidence) - first, BATCH)
        weigh_batch(table, histograms, first, count, states)
        for j in range(count):
            for s in range(len(states.rates)):
                evidence[first + j, s] = states.evidence[j, s]

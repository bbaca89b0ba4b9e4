"""`hmm-smooth`: the most probable state of a jumping beam given the whole frame (paper, VI-C).

As in `hmm`, the states are weighed at the yield fitted for the mean dose, and the yield is fitted
again at the state chosen. The backward pass adds the evidence of the pixels that follow.
"""

from __future__ import annotations

import numpy as np

from estimators.chain import chain_from, smooth_states
from estimators.frames import as_image, eta_at
from estimators.geometry import Geometry
from estimators.histograms import Histograms
from estimators.hmm import States, make_states, weigh_states
from estimators.jit import Array, kernel
from estimators.likelihood import touchard_table
from estimators.options import Options
from estimators.records import Estimate


def estimate(histograms: Histograms, geometry: Geometry, options: Options) -> Estimate:
    """Run the forward-backward algorithm along the raster."""
    chain = chain_from(options, "hmm-smooth")
    evidence, filtered = np.empty((2, histograms.visits, len(chain.levels)))
    _weigh_all(touchard_table(), histograms, make_states(chain, geometry), evidence)
    steps = np.ones(histograms.visits)
    posterior = smooth_states(chain, chain.stationary.copy(), evidence, steps, filtered)
    lam = chain.levels[posterior.argmax(axis=1)]
    return Estimate(
        as_image(eta_at(histograms, geometry, lam), histograms, geometry),
        as_image(lam, histograms, geometry),
        info={"states": chain.levels.tolist()},
    )


@kernel
def _weigh_all(table: Array, histograms: Histograms, states: States, evidence: Array) -> None:
    for k in range(len(evidence)):
        weigh_states(table, histograms, k, states, 1.0, evidence[k])

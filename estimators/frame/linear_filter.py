"""`linear-filter`: a reconstruction of the method of Watkins (2021), which the paper only cites.

It alternates two steps: the most likely yield of each pixel given the beam, and a Wiener filter of
Y / eta under the autoregressive model. Y / eta estimates the particles that reached a pixel, so
the filter takes its noise to be Poisson's at the nominal dose.
"""

from __future__ import annotations

import math

import numpy as np

from estimators.beam.autoregressive import beam_prior, smooth_beam
from estimators.counts.histograms import ETA_MAX, Histograms
from estimators.counts.likelihood import LAM_MIN
from estimators.frame.common import as_image, eta_at, verdict
from estimators.geometry import Geometry
from estimators.options import Options
from estimators.results import Estimate


def estimate(histograms: Histograms, geometry: Geometry, options: Options) -> Estimate:
    """Alternate from the nominal dose until the beam settles."""
    dose = options.required_dose("linear-filter")
    beam = beam_prior(dose, geometry, options)
    lam = np.full(histograms.visits, dose)
    eta = eta_at(histograms, geometry, lam)
    # Empty, saturated and missed pixels say nothing about the beam.
    lit = (eta > 0) & (eta < ETA_MAX)
    information = lit * histograms.samples / (geometry.n * dose)
    change, iterations = math.inf, 0
    while change >= options.tolerance and iterations < options.max_iterations:
        particles = np.divide(histograms.total, eta, out=np.zeros(len(eta)), where=lit)
        filtered, _ = smooth_beam(beam, information, particles / dose, fit_mean=False)
        filtered = np.maximum(filtered, LAM_MIN)
        change, iterations = math.sqrt(np.mean((filtered - lam) ** 2) / dose), iterations + 1
        lam, eta = filtered, eta_at(histograms, geometry, filtered)
    return Estimate(
        as_image(eta, histograms, geometry),
        as_image(lam, histograms, geometry),
        info=verdict(change, iterations, lam.mean() / geometry.n, options),
    )

"""`noncausal`: the paper's MAP estimate of a whole frame under an autoregressive beam (V-D).

    -log L(eta, lam) + beta (lam - mean)' inv(Sigma) (lam - mean)

is minimised over eta, lam and the mean. Sigma[i, j] = (variation dose)^2 correlation^|i - j|, with
the dose read from the counts if none is given, and beta is 1/2 unless it is overridden.

Every yield is maximised out exactly, and the beam then takes a Newton step. Pixels that are empty,
saturated or missed do not inform, and the beam is interpolated across them.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from estimators.beam.autoregressive import MAP_BETA, ArBeam, beam_prior, smooth_beam
from estimators.compiled.jit import Array, kernel
from estimators.counts.derivatives import (
    differentiate,
    dose_information,
    yield_information,
)
from estimators.counts.fit_eta import bounded_lam, fit_yield
from estimators.counts.histograms import ETA_MAX, Histograms
from estimators.counts.likelihood import touchard_table
from estimators.counts.pairs import rough_dose
from estimators.frame.common import as_image, eta_at, verdict
from estimators.geometry import Geometry
from estimators.options import Options
from estimators.results import Estimate

# A parabola is trusted to move a dose by at most this factor.
_TRUST = 3.0


class FrameProfile(NamedTuple):
    """Each pixel's best yield, its variance, and the parabola in lam that `smooth_beam` takes.

    The variance is infinite where a pixel was missed or is saturated.
    """

    eta: Array
    variance: Array
    information: Array
    linear: Array


class BeamFit(NamedTuple):
    """The beam so far and its prior, with the iterate `before` and the profile there."""

    lam: Array
    before: Array
    prior: ArBeam
    profile: FrameProfile
    change: float
    iterations: int


def estimate(histograms: Histograms, geometry: Geometry, options: Options) -> Estimate:
    """Estimate eta, lam and, as `info["mean_dose"]`, the beam's mean."""
    fit = fit_beam(histograms, geometry, options, options.tolerance)
    rate = fit.prior.mean / geometry.n if is_grounded(fit, options) else None
    outcome = verdict(fit.change, fit.iterations, rate, options)
    return Estimate(
        as_image(eta_at(histograms, geometry, fit.lam), histograms, geometry),
        as_image(fit.lam, histograms, geometry),
        info=describe(fit.prior, options) | outcome,
    )


def is_grounded(fit: BeamFit, options: Options) -> bool:
    """Whether the beam's level rests on anything: on some pixel's counts, or on a nominal dose."""
    return options.dose is not None or bool(fit.profile.information.any())


def describe(prior: ArBeam, options: Options) -> dict[str, float]:
    """Return the mean that was found, and the figures that fix the beam's share of the cost."""
    beta = options.beta or MAP_BETA
    beam_sd = math.sqrt(prior.variance * beta / MAP_BETA)
    return {"mean_dose": prior.mean, "beta": beta, "beam_sd": beam_sd}


def fit_beam(
    histograms: Histograms, geometry: Geometry, options: Options, tolerance: float
) -> BeamFit:
    """Iterate until a step moves the beam by less than `tolerance` of a pixel's shot noise."""
    prior = beam_prior(options.dose or rough_dose(histograms, geometry), geometry, options)
    lam = np.full(histograms.visits, prior.mean)
    before, profile = np.empty_like(lam), FrameProfile(*np.empty((4, histograms.visits)))
    change, iterations = math.inf, 0
    while change >= tolerance and iterations < options.max_iterations:
        _profile(touchard_table(), histograms, geometry.n, lam, profile)
        wanted, mean = smooth_beam(prior, profile.information, profile.linear, fit_mean=True)
        prior = prior._replace(mean=bounded_lam(mean, geometry.n))
        before[:] = lam
        change, iterations = move_beam(lam, wanted, geometry.n), iterations + 1
    return BeamFit(lam, before, prior, profile, change, iterations)


@kernel
def move_beam(lam: Array, wanted: Array, n: int) -> float:
    """Move `lam` as far towards `wanted` as is safe, and return the RMS step over shot noise."""
    squares = doses = 0.0
    for k in range(len(lam)):
        new = bounded_lam(min(max(wanted[k], lam[k] * (1 / _TRUST)), lam[k] * _TRUST), n)
        squares += (new - lam[k]) ** 2
        doses += new
        lam[k] = new
    return math.sqrt(squares / doses)


@kernel
def _profile(table: Array, histograms: Histograms, n: int, doses: Array, out: FrameProfile) -> None:
    for k in range(len(doses)):
        total, samples = histograms.total[k], histograms.samples[k]
        out.eta[k], out.variance[k], out.information[k], out.linear[k] = 0.0, math.inf, 0.0, 0.0
        if samples == 0:
            continue
        lam = doses[k] * samples / n
        if total == 0:
            # The likelihood falls as exp(-lam eta) from its peak at 0, where lam has no say.
            out.variance[k] = 1.0 / (lam * lam)
            continue
        fit = fit_yield(table, histograms, k, lam, math.log(doses[k] / n))
        out.eta[k] = fit.eta
        if fit.eta >= ETA_MAX:
            continue
        d = differentiate(fit, total, lam)
        out.variance[k] = 1.0 / yield_information(d)
        # Slope and curvature in log lam, where the curvature is close to its expectation and so
        # stays positive far from the solution.
        slope = lam * d.lam_score
        curvature = max(lam * lam * dose_information(d, out.variance[k]) - slope, 0.0)
        per_dose = 1.0 / doses[k]
        out.information[k] = curvature * per_dose * per_dose
        out.linear[k] = (curvature + slope) * per_dose

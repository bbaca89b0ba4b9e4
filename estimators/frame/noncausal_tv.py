"""`noncausal-tv`: `noncausal` with isotropic total variation on the yield (paper, V-E).

    -log L(eta, lam) + beta (lam - mean)' inv(Sigma) (lam - mean) + tv TV(eta)

is minimised over eta >= 0, lam and the mean, starting from `noncausal`. Each iteration fits
paraboloids to the likelihood, denoises the yield on them and then smooths the beam. The default
`tv` has the least estimated error; see `image.total_variation.choose_weight`.

That cost has a flaw at low yield, where the counts fix little more than the product eta lam: a
dimmer image has less total variation, so the minimum overstates the beam, by up to 5 % on a
textured specimen. Unless `debias` is off, the beam's step therefore gets no credit for the total
variation it would save by scaling the contrast. The result then minimises the same cost plus a
linear term in lam that cancels this reward.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter

from estimators.beam.autoregressive import smooth_beam
from estimators.compiled.jit import Array, kernel
from estimators.counts.derivatives import (
    YieldFit,
    differentiate,
)
from estimators.counts.histograms import ETA_MAX, Histograms
from estimators.counts.likelihood import expand, particle_moments, touchard_table
from estimators.frame.common import as_image, verdict
from estimators.frame.noncausal import BeamFit, describe, fit_beam, is_grounded, move_beam
from estimators.geometry import Geometry
from estimators.image.total_variation import (
    TvDenoiser,
    choose_weight,
    gradient_length,
    sample_tiles,
)
from estimators.options import Options
from estimators.results import Estimate

# The start need only be free of stripes, so that they do not pass for detail in choosing `tv`.
_START_TOLERANCE = 1.5
# This many sweeps of the denoiser take about as long as the rest of an iteration.
_SWEEPS = 16
# The total variation of a pit one pixel wide and one unit deep.
_PIT = 2 + math.sqrt(2)

# A step may divide the yield of a pixel with electrons by at most this: its cost is infinite at 0.
_TRUST = 3.0
# A paraboloid's curvature in eta is at least this share of the true one, or the steps would
# oscillate, and at least this share of that of Poisson counts.
_LEAST_OF_TRUE = 2 / 3
_LEAST_OF_POISSON = 0.02
# The cost's curvature in lam is high where total variation holds eta fixed, and low where eta can
# follow lam. A curvature just over half way between the two converges in either case.
_PINNED = 0.55


def estimate(histograms: Histograms, geometry: Geometry, options: Options) -> Estimate:
    """Estimate eta, lam and, as `info["mean_dose"]`, the beam's mean."""
    shape = (geometry.height, geometry.width)
    start = fit_beam(histograms, geometry, options, _START_TOLERANCE)
    _follow_last_step(start)
    lam, prior, usable = start.lam, start.prior, np.isfinite(start.profile.variance)
    weight = _default_weight(start, shape) if options.tv is None else options.tv
    model = paraboloids_at(_first_yield(start, usable, shape, weight))
    grounded = is_grounded(start, options)
    del start  # Its arrays would otherwise stay for the whole iteration.
    eta, target, variance = (values.reshape(shape) for values in model[:3])
    denoiser = TvDenoiser(eta)
    change, iterations = math.inf, 0
    while change >= options.tolerance and iterations < options.max_iterations:
        refit(model, histograms, usable, lam, geometry.n)
        denoiser.improve(target, variance, weight, _SWEEPS)
        change = accept_eta(model, denoiser.image.reshape(-1), histograms.total, lam)
        if options.debias:
            # A unit more of lam lowers eta by coupling * variance, and its contrast in proportion.
            scaling = model.coupling * model.variance / np.maximum(model.eta, 1e-12)
            model.linear[:] -= weight * scaling * gradient_length(eta).reshape(-1)
        wanted, mean = smooth_beam(prior, model.information, model.linear, fit_mean=True)
        prior = prior._replace(mean=mean)
        change, iterations = max(change, move_beam(lam, wanted, geometry.n)), iterations + 1
    info = describe(prior, options) | {"tv": weight}
    rate = prior.mean / geometry.n if grounded else None
    return Estimate(
        as_image(np.where(usable, model.eta, ETA_MAX), histograms, geometry),
        as_image(lam, histograms, geometry),
        info=info | verdict(change, iterations, rate, options),
    )


def _follow_last_step(start: BeamFit) -> None:
    """Carry the yields to the latest beam in place, which is much cheaper than fitting them again.

    In continuous time d log eta / d log lam = -exp(-eta) / (1 - eta exp(-eta)).
    """
    eta = start.profile.eta.astype(np.float32)
    unseen = np.exp(-np.minimum(eta, 20))  # Any further would only make slow subnormals.
    step = np.log(start.lam / start.before, dtype=np.float32)
    start.profile.eta[:] *= np.exp(-step * unseen / (1 - eta * unseen))


def _first_yield(start: BeamFit, usable: Array, shape: tuple[int, int], weight: float) -> Array:
    """Start each empty pixel in the deeper of its two minima: a hole, or like its neighbours."""
    eta = _filled(start.profile.eta, usable)
    empty = np.flatnonzero(eta == 0)
    if len(empty):
        around = uniform_filter(eta.reshape(shape), 3, output=np.float32).reshape(-1)[empty] * 9 / 8
        missed_by_chance = -start.lam[empty] * np.expm1(-around) < weight * _PIT * around
        eta[empty] = np.where(missed_by_chance & (around > 0), around, 0.0)
    return eta


def _default_weight(start: BeamFit, shape: tuple[int, int]) -> float:
    eta = sample_tiles(start.profile.eta.reshape(shape))
    variance = sample_tiles(start.profile.variance.reshape(shape))
    usable = np.isfinite(variance)
    lit = usable & (eta > 0)
    if not lit.any():
        return 0.0
    # A pixel's own variance rises and falls with its noise, which would bias the weighted fit.
    return choose_weight(_filled(eta, usable), uniform_filter(_filled(variance, lit), 3), lit)


def _filled(values: Array, known: Array) -> Array:
    return np.where(known, values, values.mean(where=known) if known.any() else 0.0)


# A frame's negative log likelihood as one convex paraboloid in (eta, lam) per pixel.
#
# The slopes are exact, so a point that no step on the paraboloids can improve is a stationary point
# of the true cost. The curvatures only set the pace. They are taken in log eta and log lam, where
# they are close to the Fisher information and hardly depend on the pixel's noise.


class Paraboloids(NamedTuple):
    """Per pixel, about its current `eta`.

    At fixed lam the paraboloid is (eta - target)^2 / (2 variance). `coupling` is its mixed
    derivative. `information` and `linear` are its curvature and downward slope in lam, until
    `accept_eta` turns them into the parabola that `smooth_beam` takes.
    """

    eta: Array
    target: Array
    variance: Array
    coupling: Array
    information: Array
    linear: Array


def paraboloids_at(eta: Array) -> Paraboloids:
    """Make room for the paraboloids about a flat array of yields."""
    target, variance, coupling = np.empty((3, len(eta)), np.float32)
    information, linear = np.empty((2, len(eta)))
    return Paraboloids(eta.astype(np.float32), target, variance, coupling, information, linear)


def refit(model: Paraboloids, histograms: Histograms, usable: Array, lam: Array, n: int) -> None:
    """Fit the paraboloids at `model.eta` and `lam`. Pixels that are not `usable` cost nothing."""
    # numpy's vectorised exp and log take a tenth of the time of a kernel's.
    unseen, log_lam = np.exp(-model.eta), np.log(lam, dtype=np.float32)
    _refit(touchard_table(), histograms, usable, lam, log_lam, unseen, n, model)


@kernel
def _refit(
    table: Array,
    histograms: Histograms,
    usable: Array,
    doses: Array,
    log_doses: Array,
    unseen: Array,
    n: int,
    out: Paraboloids,
) -> None:
    log_n, per_sample = math.log(n), 1.0 / n
    for k in range(len(doses)):
        total, eta, per_dose = histograms.total[k], np.float64(out.eta[k]), 1.0 / doses[k]
        lam = doses[k] * histograms.samples[k] * per_sample if usable[k] else 0.0
        unseen_lam = lam * unseen[k]
        if total == 0 or not usable[k]:
            # The cost is concave or flat in eta, so its tangent lies above it and any step is safe.
            out.variance[k] = (eta + per_dose) * per_dose
            out.target[k] = eta - unseen_lam * out.variance[k]
            out.coupling[k] = 0.0
            out.information[k] = (lam - unseen_lam) * per_dose * per_dose
            out.linear[k] = (unseen_lam - lam) * per_dose
            continue
        u = log_doses[k] - log_n - eta
        mean, variance = particle_moments(expand(table, histograms, k, u), u)
        d = differentiate(YieldFit(eta, mean, variance, np.float64(unseen[k]), 1.0), total, lam)
        # In log eta the curvature has the particles in place of Y / eta.
        poisson, coupling = d.particles * (1.0 / eta), d.particles_slope
        least = max(_LEAST_OF_TRUE * d.eta_curvature, _LEAST_OF_POISSON * poisson)
        eta_variance = 1.0 / max(poisson - coupling, least)
        out.variance[k], out.target[k] = eta_variance, eta + d.eta_score * eta_variance
        out.coupling[k] = coupling * per_dose
        out.information[k] = max(lam - coupling, coupling * coupling * eta_variance) * per_dose**2
        out.linear[k] = (d.particles - lam) * per_dose


@kernel
def accept_eta(model: Paraboloids, wanted: Array, total: Array, lam: Array) -> float:
    """Move eta towards `wanted`, and return the RMS step over the noise."""
    squares = 0.0
    for k in range(len(wanted)):
        eta, coupling, variance = model.eta[k], model.coupling[k], model.variance[k]
        model.eta[k] = min(max(wanted[k], eta * (1 / _TRUST) if total[k] > 0 else 0.0), ETA_MAX)
        step = model.eta[k] - eta
        squares += step * step / variance
        model.information[k] -= (1 - _PINNED) * coupling * coupling * variance
        model.linear[k] += model.information[k] * lam[k] - coupling * step
    return math.sqrt(squares / len(wanted))

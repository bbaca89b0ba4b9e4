"""`noncausal-tv`: `noncausal` with isotropic total variation on the yield (paper, V-E).

    -log L(eta, lam) + beta (lam - mean)' inv(Sigma) (lam - mean) + tv TV(eta)

is minimised over eta >= 0, lam and the mean, starting from `noncausal`. Each iteration fits
paraboloids to the likelihood, denoises the yield on them and then smooths the beam. The default
`tv` has the least estimated error; see `tv_weight`.

That cost has a flaw at low yield, where the counts fix little more than the product eta lam: a
dimmer image has less total variation, so the minimum overstates the beam, by up to 5 % on a
textured specimen. Unless `debias` is off, the beam's step therefore gets no credit for the total
variation it would save by scaling the contrast. The result then minimises the same cost plus a
linear term in lam that cancels this reward.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.ndimage import uniform_filter

from estimators.ar_smoother import smooth_beam
from estimators.convergence import verdict
from estimators.frames import as_image
from estimators.geometry import Geometry
from estimators.histograms import ETA_MAX, Histograms
from estimators.jit import Array
from estimators.noncausal import BeamFit, describe, fit_beam, is_grounded, move_beam
from estimators.options import Options
from estimators.paraboloid import accept_eta, paraboloids_at, refit
from estimators.records import Estimate
from estimators.total_variation import Denoiser, gradient_length
from estimators.tv_weight import choose_weight, sample_tiles

# The start need only be free of stripes, so that they do not pass for detail in choosing `tv`.
_START_TOLERANCE = 1.5
# This many sweeps of the denoiser take about as long as the rest of an iteration.
_SWEEPS = 16
# The total variation of a pit one pixel wide and one unit deep.
_PIT = 2 + math.sqrt(2)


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
    denoiser = Denoiser(eta)
    change, iterations = math.inf, 0
    while change >= options.tolerance and iterations < options.max_iterations:
        refit(model, histograms, usable, lam, geometry.n)
        denoiser.improve(target, variance, weight, _SWEEPS)
        change = accept_eta(model, denoiser.image.reshape(-1), histograms.total, lam)
        if options.debias:
            # A unit more of lam lowers eta by coupling * variance, and its contrast in proportion.
            scaling = model.coupling * model.variance / np.maximum(model.eta, 1e-12)
            model.pull[:] -= weight * scaling * gradient_length(eta).reshape(-1)
        wanted, mean = smooth_beam(prior, model.information, model.pull, fit_mean=True)
        prior = prior._replace(mean=mean)
        change, iterations = max(change, move_beam(lam, wanted, geometry.n)), iterations + 1
    info = describe(prior, options) | {"tv": weight}
    rate = prior.mean / geometry.n if grounded else None
    return Estimate(
        as_image(np.where(usable, model.eta, ETA_MAX), histograms, geometry),
        as_image(lam, histograms, geometry),
        info=info | verdict("noncausal-tv", change, iterations, rate, options),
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

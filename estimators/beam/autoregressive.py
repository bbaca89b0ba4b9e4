"""The autoregressive beam, lam_k = a lam_(k-1) + (1 - a) mean + noise, and its smoother.

The smoother finds the most probable beam over a whole frame, given a parabola from every pixel.
The inverse covariance of an AR(1) process is exactly tridiagonal, so this takes one pass forwards
and one back, where the paper approximates it with a Fourier transform.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from estimators.compiled.jit import Array, kernel
from estimators.counts.dose_range import checked_dose
from estimators.geometry import Geometry
from estimators.options import Options

# A beam declared steady still needs a prior of finite weight.
_LEAST_VARIATION = 1e-6
# With this weight the paper's cost is the negative log posterior under the beam model.
MAP_BETA = 0.5


class ArBeam(NamedTuple):
    """The beam's mean, its variance about that, and its correlation a over one dwell."""

    mean: float
    variance: float
    correlation: float


class RelativeBeam(NamedTuple):
    """An `ArBeam` whose variance is given over the square of its mean. A mean of 0 is unknown."""

    mean: float
    relative_variance: float
    correlation: float


class Belief(NamedTuple):
    """A Gaussian belief about lam."""

    lam: float
    variance: float


class Transition(NamedTuple):
    """Over some time, lam becomes `decay` x lam + `offset`, plus noise of the variance `noise`."""

    decay: float
    offset: float
    noise: float


@kernel(inline=True)
def decay(correlation: float, step: float) -> float:
    """Return the correlation over `step` dwells, from that over one."""
    return correlation if step == 1.0 else correlation**step


@kernel(inline=True)
def transition(a: float, mean: float, variance: float) -> Transition:
    """Return the transition with correlation `a` that keeps the beam's mean and variance."""
    return Transition(a, (1.0 - a) * mean, (1.0 - a * a) * variance)


@kernel(inline=True)
def propagate(by: Transition, belief: Belief) -> Belief:
    """The prediction step of a Kalman filter."""
    a = by.decay
    return Belief(a * belief.lam + by.offset, a * a * belief.variance + by.noise)


@kernel(inline=True)
def predict(beam: ArBeam, belief: Belief, step: float) -> Belief:
    """Carry a belief `step` dwells forward."""
    return propagate(transition(decay(beam.correlation, step), beam.mean, beam.variance), belief)


def beam_sd(dose: float, options: Options) -> float:
    """Return the standard deviation of a beam whose mean is `dose`."""
    return max(options.variation, _LEAST_VARIATION) * dose


def beam_prior(dose: float, geometry: Geometry, options: Options) -> ArBeam:
    """Return the beam whose negative log density is beta (lam - mean)' inv(Sigma) (lam - mean)."""
    spread = beam_sd(checked_dose(dose, geometry), options)
    return ArBeam(dose, spread**2 * MAP_BETA / (options.beta or MAP_BETA), options.correlation)


def smooth_beam(
    beam: ArBeam, information: Array, linear: Array, *, fit_mean: bool
) -> tuple[Array, float]:
    """Minimise sum(information lam^2 / 2 - linear lam) plus the prior; return lam and its mean.

    A pixel that measures lam as z with variance v has the information 1 / v and the linear term
    z / v. With `fit_mean` the process mean is a free parameter, which stays put only if no pixel
    informs.
    """
    lam = np.empty(len(linear))
    mean = _solve(beam, information, linear, fit_mean, lam, np.empty((len(linear), 2)))
    return lam, mean


@kernel
def _solve(
    beam: ArBeam, information: Array, linear: Array, fit_mean: bool, lam: Array, kept: Array
) -> float:
    """The Thomas algorithm, for two right-hand sides: the data, and a unit shift of the mean.

    Back substitution needs the second solution, `kept[:, 0]`, and the multipliers, `kept[:, 1]`.
    `scipy.linalg.solveh_banded` gives the same in 11.5 ms for 512 x 512 pixels; this takes 2.6 ms.
    """
    a, last = beam.correlation, len(lam) - 1
    innovation_precision = 1.0 / (beam.variance * (1.0 - a * a))
    coupling = a * innovation_precision  # minus the matrix's entries beside the diagonal
    # After the earlier pixels are eliminated: this one's precision, and both right-hand sides.
    precision, data_side, mean_side = 1.0 / beam.variance, 0.0, 0.0
    mean_linear = mean_information = 0.0
    for k in range(last + 1):
        centred = linear[k] - information[k] * beam.mean
        precision += information[k]
        data_side += centred
        mean_side += information[k]
        inverse_pivot = 1.0 / (precision + (a * coupling if k < last else 0.0))
        multiplier = coupling * inverse_pivot
        lam[k], kept[k, 0] = data_side * inverse_pivot, mean_side * inverse_pivot
        kept[k, 1] = multiplier
        mean_linear += centred - mean_side * lam[k]
        mean_information += information[k] - mean_side * kept[k, 0]
        precision *= innovation_precision * inverse_pivot
        # Cut off before a long stretch without information makes them subnormal, which is slow.
        data_side = multiplier * data_side if math.fabs(data_side) > 1e-100 else 0.0
        mean_side = multiplier * mean_side if mean_side > 1e-100 else 0.0
    shift = mean_linear / mean_information if fit_mean and mean_information > 0 else 0.0
    deviation = 0.0
    for k in range(last, -1, -1):
        deviation = lam[k] - shift * kept[k, 0] + kept[k, 1] * deviation
        lam[k] = beam.mean + shift + deviation
    return beam.mean + shift

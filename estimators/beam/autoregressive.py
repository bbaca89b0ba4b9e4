"""The autoregressive beam, lam_k = a lam_(k-1) + (1 - a) mean + noise, and its smoother.

The smoother finds the most probable beam over a whole frame, given a parabola from every pixel.
The inverse covariance of an AR(1) process is exactly tridiagonal, so this takes one pass forwards
and one back, where the paper approximates it with a Fourier transform.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from estimators.checks import checked_dose
from estimators.compiled.jit import Array, kernel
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


class Belief(NamedTuple):
    """A Gaussian belief about lam."""

    lam: float
    variance: float


@kernel(inline=True)
def decay(beam: ArBeam, step: float) -> float:
    """Return the beam's correlation over `step` dwells."""
    return beam.correlation if step == 1.0 else beam.correlation**step


@kernel(inline=True)
def predict(beam: ArBeam, belief: Belief, step: float) -> Belief:
    """Carry a belief `step` dwells forward."""
    a = decay(beam, step)
    return Belief(
        a * belief.lam + (1.0 - a) * beam.mean,
        a * a * belief.variance + (1.0 - a * a) * beam.variance,
    )


def beam_prior(dose: float, geometry: Geometry, options: Options) -> ArBeam:
    """Return the beam whose negative log density is beta (lam - mean)' inv(Sigma) (lam - mean)."""
    spread = max(options.variation, _LEAST_VARIATION) * checked_dose(dose, geometry)
    return ArBeam(dose, spread**2 * MAP_BETA / (options.beta or MAP_BETA), options.correlation)


def smooth_beam(
    beam: ArBeam, information: Array, pull: Array, *, fit_mean: bool
) -> tuple[Array, float]:
    """Minimise sum(information lam^2 / 2 - pull lam) plus the prior, and return lam and its mean.

    A pixel that measures lam as z with variance v has information 1 / v and pull z / v. With
    `fit_mean` the process mean is a free parameter, which stays put only if no pixel informs.
    """
    lam = np.empty(len(pull))
    mean = _solve(beam, information, pull, fit_mean, lam, np.empty((len(pull), 2)))
    return lam, mean


@kernel
def _solve(
    beam: ArBeam, information: Array, pull: Array, fit_mean: bool, lam: Array, kept: Array
) -> float:
    """Eliminate for two right-hand sides at once: the pull, and the response to the mean."""
    a, last = beam.correlation, len(lam) - 1
    precision = 1.0 / (beam.variance * (1.0 - a * a))
    link = a * precision
    # What the pixels so far say about the next one: its precision and the two pulls on it.
    firmness, carried, response = 1.0 / beam.variance, 0.0, 0.0
    mean_pull = mean_information = 0.0
    for k in range(last + 1):
        own = pull[k] - information[k] * beam.mean
        firmness += information[k]
        carried += own
        response += information[k]
        give = 1.0 / (firmness + (a * link if k < last else 0.0))
        lam[k], kept[k, 0], kept[k, 1] = carried * give, response * give, link * give
        mean_pull += own - response * lam[k]
        mean_information += information[k] - response * kept[k, 0]
        firmness *= precision * give
        # Cut off before a long stretch without information makes them subnormal, which is slow.
        carried = link * give * carried if math.fabs(carried) > 1e-100 else 0.0
        response = link * give * response if response > 1e-100 else 0.0
    shift = mean_pull / mean_information if fit_mean and mean_information > 0 else 0.0
    deviation = 0.0
    for k in range(last, -1, -1):
        deviation = lam[k] - shift * kept[k, 0] + kept[k, 1] * deviation
        lam[k] = beam.mean + shift + deviation
    return beam.mean + shift

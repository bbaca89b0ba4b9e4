"""The noise between pulses, as a digitiser with coarse steps gives it.

Noise of under about half a step is not Gaussian after rounding. Most samples rest on one step, and
a few spike to the next, which the sums would take for small pulses.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.special import ndtri

from estimators.compiled.jit import Array
from estimators.pulses.detector import Detector
from estimators.pulses.response import LEAST_NOISE, Response, coloured_noise

# From this many steps on, rounded noise is as good as Gaussian.
_DITHERED = 0.6
# The most samples that are simulated for one working sample. More would average the steps out.
_MOST_AVERAGED = 16
# Under this many steps of noise, a step of over so many electrons also distorts the pulses. The
# error that this gave in simulations is in proportion to the step.
_UNDITHERED, _FINE_STEP, _ERROR_PER_STEP = 0.3, 0.2, 0.15


def quiet_samples(rng: np.random.Generator, response: Response, samples: int) -> Array:
    """Return working samples without any pulse, in electron heights from the baseline."""
    detector, factor = response.detector, response.decimation
    step = detector.resolution
    if not detector.noise < _DITHERED * step:
        return coloured_noise(rng, response.noise_spectrum, samples)
    # The mean and variance of the samples fix how many lie one step above, and one below, the rest.
    mean = detector.polarity * (detector.baseline / step - round(detector.baseline / step))
    square = (detector.noise / step) ** 2 + mean**2
    if abs(mean) > square:  # These steps do not lie at whole multiples of the resolution.
        mean, square = 0.0, square - mean**2
    averaged = min(factor, _MOST_AVERAGED)
    power = response.noise_spectrum if factor == 1 else np.ones(2)
    gaussian = coloured_noise(rng, power / power.mean(), samples * averaged)
    above, below = gaussian > -ndtri((square + mean) / 2), gaussian < ndtri((square - mean) / 2)
    steps = (above.astype(float) - below - mean).reshape(samples, averaged).mean(axis=1)
    steps *= math.sqrt(averaged / factor) * step / detector.electron_height
    return steps + LEAST_NOISE * rng.standard_normal(samples)


def rounding_error(detector: Detector) -> float:
    """Return the relative error of beam and yield from steps that no noise evens out, or 0."""
    step = detector.resolution / detector.electron_height
    is_coarse = step > _FINE_STEP and detector.noise < _UNDITHERED * detector.resolution
    return min(_ERROR_PER_STEP * step, 1.0) if is_coarse else 0.0

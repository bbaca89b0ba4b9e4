"""The gain, from pairs of pulses in one visit, where pulses are apart.

Two particles in one pixel have the same yield, so their electrons are shared between them as by
the toss of a coin. Given the sum S of the two heights, their difference is then nearly Gaussian
with variance gain x (1 + spread^2) x S, whatever the yield and the beam.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.special import erfinv

from estimators.compiled.jit import Array
from estimators.pulses.health.spectrum import UNKNOWN, Figure
from estimators.pulses.response import Response

# A peak counts from this many standard deviations of the noise, which noise alone never reaches.
_LEAST_NOISE = 5.0
# A pulse has at least one electron, which acts as a threshold of about half of one.
_LEAST_ELECTRONS = 0.5
# With more peaks than this in a sharpened pulse's width, too many of them are two pulses.
APART = 0.2
# For each peak per width, this share of the pairs holds a double that makes it an outlier.
_DOUBLES = 0.7
_FEWEST_PAIRS = 100
# Pulses of one or two electrons are as alike as taller ones at a lower gain, and their doubles are
# no outliers. So a pair must hold so many electrons, and so many more for each peak per width.
_FEWEST_ELECTRONS, _MORE_IF_CROWDED = 4.0, 30.0
# The thresholds must leave the difference room for this many of its standard deviations.
_LEAST_ROOM = 1.6
# The relative error from one pair's worth of chance, and that of the approximations.
_CHANCE, _MODEL_ERROR = 2.6, 0.05
# The approximations read high by this factor, on average over simulated yields of 2 to 8.
_READS_HIGH = 1.11


def least_height(response: Response) -> float:
    return _LEAST_NOISE * response.wide.noise


class PairFit:
    def __init__(self, response: Response) -> None:
        self._response, self._least = response, least_height(response)
        tops = response.wide.apply(response.bank).max(axis=1)
        self._scale, self._scatter = float(tops.mean()), float(tops.std() / tops.mean())

    def gain(self, pairs: Array, crowding: float) -> Figure:
        """Return the gain over the detector's, from rows of two sharpened heights."""
        wide = self._response.wide
        if crowding > APART or len(pairs) < 2 * _FEWEST_PAIRS:
            return UNKNOWN
        first, second = pairs.T / self._scale
        # The taller half is the nearer to Gaussian, and the further from the thresholds.
        tall = first + second >= _middle(first + second)
        sums, differences = (first + second)[tall], np.abs(first - second)[tall]
        total = _middle(sums)
        if total < _FEWEST_ELECTRONS + _MORE_IF_CROWDED * crowding:
            return UNKNOWN
        typical = _middle(differences / np.sqrt(sums)) * math.sqrt(total)
        other = 2 * wide.noise**2 + (self._scatter * total) ** 2 / 2
        per_gain = (1 + self._response.detector.height_spread**2) * total
        gain, room = 0.0, math.inf
        for _ in range(8):
            share = 0.5 * (1 + _DOUBLES * crowding) * math.erf(room / math.sqrt(2))
            sd = typical / (math.sqrt(2) * float(erfinv(share)))
            gain = (sd**2 - other) / per_gain
            if not gain > 0:
                return UNKNOWN
            room = (total - 2 * max(self._least, _LEAST_ELECTRONS * gain)) / sd
            if room < _LEAST_ROOM:
                return UNKNOWN
        gain /= _READS_HIGH
        # The error is relative, and is taken half-way to 1, from which the gain is judged.
        error = math.hypot(_CHANCE / math.sqrt(len(sums)), _MODEL_ERROR)
        return Figure(gain, math.sqrt(gain) * error)


def _middle(values: Array) -> float:
    return float(np.partition(values, len(values) // 2)[len(values) // 2])

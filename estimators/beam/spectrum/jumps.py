"""Finding jumps of the beam: differences between neighbouring averages that no Gaussian gives."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from estimators.beam.spectrum.resampling import COUNT, EXPOSURE, Series
from estimators.beam.spectrum.tally import Tally

# In standard deviations of the differences. One that is `_CERTAIN` is a jump by itself. Those that
# are `_LIKELY` must be many, and far more than the one in two million that chance gives.
_CERTAIN, _LIKELY, _MANY, _LIKELY_SHARE = 7.5, 5.0, 10, 5e-5
# Differences that their spread is taken from, and particles in an average, for the tails to hold.
_FEWEST_DIFFERENCES, _FEWEST_PARTICLES = 256, 20.0
# The least step that is called a jump, as a share of the current.
_SMALLEST = 0.05
# The share of a change in the electrons that an edge in the specimen can feign in the beam.
_EDGE_SHARE = 0.25
# The share of a step that must remain in the bins on either side, or it was a spike.
_LASTING = 0.3
_MEDIAN_SQUARE = 0.4549  # of a standard normal variable


class Jumps(NamedTuple):
    """How many were seen, and their mean step over the mean current."""

    number: int
    step: float


class JumpFinder:
    """Looks at six bins at a time. A step in the middle two parts the inner four into two pairs."""

    def __init__(self, recent: float) -> None:
        self._tally = Tally(recent)
        self._tail = Series.empty()
        self._wander: float | None = None  # the variance that the beam adds to a difference

    def push(self, new: Series) -> None:
        time, sums = series = Series.join([self._tail, new])
        self._tail = series.cut(-7).copy()
        count, exposure = sums[:, COUNT].sum(), sums[:, EXPOSURE].sum()
        if len(time) < 8 or not count > 0:
            return
        mean, pairs = count / exposure, sums[2:-1] + sums[1:-2]
        average, spread = pairs[:, COUNT] / pairs[:, EXPOSURE], 1 / pairs[:, EXPOSURE]
        step = average[2:] - average[:-2]
        level = np.maximum(0.5 * (average[2:] + average[:-2]), mean)
        counting = level * (spread[2:] + spread[:-2])
        usable = time[5:] - time[:-5] == 5
        usable &= np.maximum(spread[2:], spread[:-2]) < mean / _FEWEST_PARTICLES
        if usable.sum() >= _FEWEST_DIFFERENCES:
            seen = np.median(step[usable] ** 2) / _MEDIAN_SQUARE
            self._wander = max(float(seen - counting[usable].mean()), 0.0)
        if self._wander is None:
            return
        square = usable * step**2 / (counting + self._wander * (level / mean) ** 2)
        at = np.flatnonzero(square[1:-1] > _LIKELY**2) + 1
        at = at[(square[at] > square[at - 1]) & (square[at] >= square[at + 1])]

        near = sums[at[:, None] + np.arange(6)]
        beam, _, signal = np.moveaxis(near / near[..., EXPOSURE, None], 2, 0)
        sign = np.sign(step[at])
        size, outer = sign * (beam[:, 4] - beam[:, 1]), sign * (beam[:, 5] - beam[:, 0])
        edge = abs(signal[:, 4] - signal[:, 1]) / np.maximum(signal[:, 4], signal[:, 1]).clip(1e-30)
        real = size > np.maximum(_SMALLEST, _EDGE_SHARE * edge) * level[at]
        real &= outer > _LASTING * abs(step[at])
        certain = real & (square[at] > _CERTAIN**2)
        totals = [real.sum(), size[real].sum(), certain.sum(), size[certain].sum(), usable.sum()]
        self._tally.add(np.array([*totals, count, exposure]), time[-1])

    def found(self, *, recent: bool) -> Jumps | None:
        totals = self._tally.total(recent=recent) + np.zeros(7)
        number, steps, certain, certain_steps, tried, count, exposure = totals
        if number < _MANY + _LIKELY_SHARE * tried:
            number, steps = certain, certain_steps
        return Jumps(int(number), float(steps / number * exposure / count)) if number else None

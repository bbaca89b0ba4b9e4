"""Finding jumps of the beam: differences between neighbouring averages that no Gaussian gives."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from estimators.beam.spectrum.resampling import COUNT, EXPOSURE, Series
from estimators.beam.spectrum.tally import Tally
from estimators.compiled.jit import Array

# In standard deviations of the differences. Jumps are counted at the lowest of these that chance
# does not explain.
_THRESHOLDS = np.arange(5.0, 8.1, 0.5)
# The most striking differences beyond this are kept, for the long record to confirm.
_SUSPECT, _MOST_SUSPECTS = 4.0, 32
# Chance is taken to be so many times likelier than for a Gaussian, whose spread is never exact.
_MARGIN, _FALSE_ALARM = 10.0, 1e-4
# Differences that their spread is taken from, and particles in an average, for the tails to hold.
_FEWEST_DIFFERENCES, _FEWEST_PARTICLES = 256, 20.0
# The least step that is called a jump, as a share of the current.
_SMALLEST = 0.05
# The share of a step that must remain in the bins on either side, or it was a spike.
_LASTING = 0.3
# Squared scores are clipped here, which leaves a standard normal variable's with this mean.
_CLIP, _CLIPPED_MEAN = 3.0, 0.8576


class Jumps(NamedTuple):
    """How many were seen, and their mean step over the current half way up it."""

    number: int
    step: float


class JumpFinder:
    """Looks at six bins at a time, each `width` of the finest, for a step in the middle two."""

    def __init__(self, width: float, recent: float) -> None:
        self._width, self._tally = width, Tally(recent)
        self.suspects = np.empty((0, 3))  # squared score, time in the finest bins, and signed step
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
        # The beam wanders further between averages whose exposure lies in their outer bins.
        early, late = sums[1:-4, EXPOSURE] * spread[:-2], sums[4:-1, EXPOSURE] * spread[2:]
        reach = np.maximum(0.5 * (1 + early**2 + late**2) + 0.25 * (early + late), 1.0)
        reach *= (level / mean) ** 2
        square = usable * step**2 / reach
        counting /= reach
        if usable.sum() >= _FEWEST_DIFFERENCES:
            self._wander = _wander(square[usable], counting[usable], self._wander or 0.0)
        if self._wander is None:
            return
        square /= counting + self._wander
        at = np.flatnonzero(square[1:-1] > _SUSPECT**2) + 1
        at = at[(square[at] > square[at - 1]) & (square[at] >= square[at + 1])]

        near = sums[at[:, None] + np.arange(6)]
        beam, _, signal = np.moveaxis(near / near[..., EXPOSURE, None], 2, 0)
        sign = np.sign(step[at])
        size, outer = sign * (beam[:, 4] - beam[:, 1]), sign * (beam[:, 5] - beam[:, 0])
        change, electrons = (
            np.diff(np.log(each[:, [1, 4]].clip(1e-30)))[:, 0] for each in (beam, signal)
        )
        # If the yield changes by more than the beam, this may be an edge in the specimen.
        real = (size > _SMALLEST * level[at]) & (abs(electrons - change) < abs(change))
        real &= outer > _LASTING * abs(step[at])
        passed = real & (square[at] > _THRESHOLDS[:, None] ** 2)
        # The inner bins overstate a step, as it was picked by them. The outer ones may miss it.
        share = (size + outer) / (beam[:, [0, 1, 4, 5]].sum(axis=1) / 2).clip(1e-30)
        fresh = np.column_stack([square[at], time[at + 3] * self._width, sign * share])[real]
        suspects = np.concatenate([self.suspects, fresh])
        self.suspects = suspects[np.argsort(-suspects[:, 0], kind="stable")[:_MOST_SUSPECTS]]
        tried = np.full(len(_THRESHOLDS), usable.sum())
        self._tally.add(np.array([passed.sum(1), (passed * share).sum(1), tried]), time[-1])

    def found(self, *, recent: bool) -> Jumps | None:
        totals = self._tally.total(recent=recent) + np.zeros((3, len(_THRESHOLDS)))
        for threshold, number, steps, tried in zip(_THRESHOLDS, *totals, strict=True):
            chance = _MARGIN * tried * math.erfc(threshold / math.sqrt(2))
            if (number and chance < _FALSE_ALARM) or number > 5 + 10 * chance:
                return Jumps(int(number), float(steps / number))
        return None


def _wander(squares: Array, counting: Array, guess: float) -> float:
    """The variance that differences have beyond their own `counting` noise, jumps apart.

    Fisher scoring lets the well exposed ones decide, which are those that it matters to.
    """
    for _ in range(12):
        weight = 1 / (counting + guess)
        scores = np.minimum(squares * weight, _CLIP) / _CLIPPED_MEAN - 1
        change = max(float((scores * weight).sum() / (weight**2).sum()), -guess)
        guess += change
        if abs(change) * weight.max() < 0.02:
            break
    return guess

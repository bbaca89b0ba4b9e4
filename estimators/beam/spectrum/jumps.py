"""Finding jumps of the beam: differences between neighbouring averages that no Gaussian gives."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from estimators.beam.spectrum.resampling import COUNT, EXPOSURE, Series
from estimators.beam.spectrum.running_sums import RunningSums
from estimators.compiled.jit import Array, kernel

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
        self._width, self._sums = width, RunningSums(recent)
        self.suspects = np.empty((0, 3))  # squared score, time in the finest bins, and signed step
        self._tail = Series.empty()
        self._wander = math.nan  # the variance that the beam adds to a difference, once known

    def push(self, new: Series) -> None:
        time, sums = series = Series.join([self._tail, new])
        self._tail = series.cut(-7).copy()
        if len(time) < 8:
            return
        step, level, square, counting = np.empty((4, len(time) - 5))
        usable = _differences(time, sums, step, level, square, counting)
        if usable >= _FEWEST_DIFFERENCES:
            self._wander = _wander(square, counting, self._wander if self._wander > 0 else 0.0)
        if not usable or math.isnan(self._wander):
            return
        square /= counting + self._wander
        totals = np.zeros((3, len(_THRESHOLDS)))
        totals[2] = usable
        if square.max() > _SUSPECT**2:
            totals[:2] = self._examine(series, step, level, square)
        self._sums.add(totals, time[-1])

    def _examine(self, series: Series, step: Array, level: Array, square: Array) -> list[Array]:
        """Note the suspects. Return for each threshold the jumps, and the sum of their steps."""
        time, sums = series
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
        return [passed.sum(1), (passed * share).sum(1)]

    def found(self, *, recent: bool) -> Jumps | None:
        totals = self._sums.total(recent=recent) + np.zeros((3, len(_THRESHOLDS)))
        for threshold, number, steps, tried in zip(_THRESHOLDS, *totals, strict=True):
            chance = _MARGIN * tried * math.erfc(threshold / math.sqrt(2))
            if (number and chance < _FALSE_ALARM) or number > 5 + 10 * chance:
                return Jumps(int(number), float(steps / number))
        return None


@kernel
def _differences(
    time: Array, sums: Array, step: Array, level: Array, square: Array, counting: Array
) -> int:
    """Compare the second and third of each six bins with the next two, and count those usable.

    The step's `square` and its `counting` variance are scaled to an even beam and exposure. The
    latter is infinite for a difference that is not usable.
    """
    count = exposure = 0.0
    for k in range(len(time)):
        count, exposure = count + sums[k, COUNT], exposure + sums[k, EXPOSURE]
    mean, usable = count / exposure, 0
    for k in range(len(step)):
        early = 1 / (sums[k + 1, EXPOSURE] + sums[k + 2, EXPOSURE])
        late = 1 / (sums[k + 3, EXPOSURE] + sums[k + 4, EXPOSURE])
        before = (sums[k + 1, COUNT] + sums[k + 2, COUNT]) * early
        after = (sums[k + 3, COUNT] + sums[k + 4, COUNT]) * late
        step[k], level[k] = after - before, max(0.5 * (after + before), mean)
        square[k], counting[k] = 0.0, math.inf
        if time[k + 5] - time[k] == 5 and max(early, late) < mean / _FEWEST_PARTICLES:
            # The beam wanders further between averages whose exposure lies in their outer bins.
            a, b = sums[k + 1, EXPOSURE] * early, sums[k + 4, EXPOSURE] * late
            reach = max(0.5 * (1 + a * a + b * b) + 0.25 * (a + b), 1.0)
            scale = mean * mean / (reach * level[k] * level[k])
            square[k], counting[k] = scale * step[k] * step[k], scale * level[k] * (early + late)
            usable += 1
    return usable


@kernel
def _wander(squares: Array, counting: Array, guess: float) -> float:
    """The variance that differences have beyond their own `counting` noise, jumps apart.

    Fisher scoring lets the well exposed ones decide, which are those that it matters to.
    """
    for _ in range(12):
        score = information = heaviest = 0.0
        for k in range(len(squares)):
            weight = 1 / (counting[k] + guess)
            score += weight * (min(squares[k] * weight, _CLIP) * (1 / _CLIPPED_MEAN) - 1)
            information, heaviest = information + weight * weight, max(heaviest, weight)
        change = max(score / information, -guess)
        guess += change
        if abs(change) * heaviest < 0.02:
            break
    return guess

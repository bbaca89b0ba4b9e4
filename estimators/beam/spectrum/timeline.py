"""Placing visits on the true time axis, and summing their evidence into the finest bins."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from estimators.band import BRIGHTEST, MEASURED
from estimators.beam.spectrum.resampling import Binner, Bins, Series, add_sample, has_room
from estimators.compiled.jit import Array, kernel

# Bins are passed on after so many visits, whatever the blocks, or sooner if gaps make them many.
# The first stretch is shorter, so that this work never falls due together with the judge's.
_STRETCH, _FIRST_STRETCH = 2**15, 22_528
# The first visits are left out, as the evidence is only unbiased once the tracker's guess is near.
_SETTLING = 128
# The order of the spline that gives the smooth bins.
FIRST_ORDER = 3

_CLOCK = np.dtype(
    [("start", "f8"), ("elapsed", "f8"), ("measured", "f8")]
    + [(name, "i8") for name in ("used", "settling", "left")]
)


class TimedVisits(NamedTuple):
    """For each visit, the arguments of `SpectrumAnalyser.add` and its grade.

    The rows of `records` begin with the count and the exposure, as the tracker's do.
    """

    step: Array
    dwell: Array
    records: Array
    electrons: Array
    grade: Array


class BinnedSpan(NamedTuple):
    """The `plain` and the `smooth` bins of a stretch of the scan, and the time of its `end`.

    Its `totals` are the time that passed, the time that was measured, and the visits that were.
    """

    plain: Series
    smooth: Series
    totals: Array
    end: float


class Timeline:
    """The smooth bins are `width` dwells wide, and the plain ones `plain_width`."""

    def __init__(self, plain_width: int, width: int) -> None:
        self._plain = Binner(plain_width, 1, 2 * _STRETCH // plain_width)
        self._smooth = Binner(width, FIRST_ORDER, 2 * _STRETCH // width)
        self._clock = np.array([(0, 0, 0, 0, _SETTLING, _FIRST_STRETCH)], _CLOCK)

    def add(self, visits: TimedVisits) -> Iterator[BinnedSpan]:
        """Yield the stretches that these visits complete."""
        first = 0
        while first := _place(visits, first, self._clock, self._plain.bins, self._smooth.bins):
            yield self.take(last=False)

    def take(self, *, last: bool) -> BinnedSpan:
        start, elapsed, measured, used, settling, _ = self._clock[0].item()
        self._clock[0] = (start + elapsed, 0, 0, 0, settling, _STRETCH)
        plain, smooth = (b.push(Series.empty(), last=last) for b in (self._plain, self._smooth))
        return BinnedSpan(plain, smooth, np.array([elapsed, measured, used]), start + elapsed)


@kernel
def _place(visits: TimedVisits, first: int, clocks: Array, plain: Bins, smooth: Bins) -> int:
    """Take visits from `first` on. If one ends the stretch, return the next's place, or else 0."""
    clock, stop = clocks[0], 0
    # As literals, the two orders would each have the binning compiled anew.
    low: Any = np.int64(1)
    high: Any = np.int64(FIRST_ORDER)
    one, two = (int(plain.cursor[0]), plain.cursor[1]), (int(smooth.cursor[0]), smooth.cursor[1])
    elapsed, measured, end = clock["elapsed"], clock["measured"], first + clock["left"]
    for k in range(first, len(visits.step)):
        at = np.uint64(k)
        dwell, count, exposure = visits.dwell[at], visits.records[at, 0], visits.records[at, 1]
        elapsed, electrons = elapsed + visits.step[at], visits.electrons[at]
        is_used = exposure > 0 and math.isfinite(count + exposure + electrons)
        if is_used and visits.grade[at] == MEASURED:
            if clock["settling"]:
                clock["settling"] -= 1
            else:
                clock["used"], measured = clock["used"] + 1, measured + dwell
                time = clock["start"] + elapsed - 0.5 * dwell
                signal = exposure * min(max(electrons, -BRIGHTEST), BRIGHTEST) / dwell
                one = add_sample(plain, low, one, time, (count, exposure, signal))
                two = add_sample(smooth, high, two, time, (count, exposure, signal))
        if k + 1 == end or not (has_room(plain, low, one) and has_room(smooth, high, two)):
            stop = k + 1
            break
    clock["elapsed"], clock["measured"], clock["left"] = elapsed, measured, end - len(visits.step)
    plain.cursor[0], plain.cursor[1] = one
    smooth.cursor[0], smooth.cursor[1] = two
    return stop

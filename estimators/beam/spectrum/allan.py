"""The Allan deviation, octave by octave, from averages that overlap by three quarters."""

from __future__ import annotations

import numpy as np

from estimators.beam.spectrum.jumps import JumpFinder, Jumps
from estimators.beam.spectrum.lasting import LongRecord
from estimators.beam.spectrum.resampling import COUNT, EXPOSURE, Binner, Series
from estimators.beam.spectrum.running_sums import RunningSums
from estimators.compiled.jit import Array, kernel

# An octave works when it has so many bins. The last averages over 2 ** 32 of the first's.
_BLOCK, _OCTAVES = 2048, 32
# An averaging time is given once the scan has so many differences of it, and so is 6 times as long.
_FEWEST_DIFFERENCES = 9
_JUMP_OCTAVES, _RECORD_OCTAVE = (1, 2, 4, 6), 4


class _Octave:
    """Its averages are over two of its bins, and are compared where no bin between is missing."""

    def __init__(self, number: int, recent: float) -> None:
        self.waiting: list[Series] = []
        self.halver = Binner(2, 1)
        self.sums = RunningSums(max(recent, _BLOCK))
        self.jumps: JumpFinder | None = None
        if number in _JUMP_OCTAVES:
            self.jumps = JumpFinder(2.0**number, max(recent, _BLOCK))
        self._tail = Series.empty()

    def work(self) -> Series:
        new, self.waiting = Series.join(self.waiting), []
        if self.jumps:
            self.jumps.push(new)
        series = Series.join([self._tail, new])
        self._tail = series.cut(-3).copy()
        self.sums.add(np.array(_totals(*series)), new.time[-1])
        return self.halver.push(new)


@kernel
def _totals(time: Array, sums: Array) -> tuple[float, float, float, float, float]:
    """Sum the differences' weighted squares, weights and number, and the averages' two parts."""
    squares = weights = differences = counts = exposures = 0.0
    averages, earlier = (0.0, 0.0), (0.0, 0.0)
    for k in range(1, len(time)):
        count = sums[k, COUNT] + sums[k - 1, COUNT]
        exposure = sums[k, EXPOSURE] + sums[k - 1, EXPOSURE]
        if k >= 3 and time[k] - time[k - 3] == 3:
            # The inverse of the counting variance, so that a difference beside a gap counts little.
            weight = exposure * earlier[0] / (exposure + earlier[0])
            squares += weight * (count / exposure - averages[0]) ** 2
            weights, differences = weights + weight, differences + 1
        averages, earlier = (averages[1], count / exposure), (earlier[1], exposure)
        counts, exposures = counts + count, exposures + exposure
    return squares, weights, differences, counts, exposures


class Allan:
    """Takes plain bins of `bin_s` seconds. The same averages show the beam's jumps."""

    def __init__(self, bin_s: float, recent_s: float) -> None:
        self._bin_s, self._recent = bin_s, recent_s / bin_s
        self._octaves: list[_Octave] = []
        self._record = LongRecord()

    def push(self, series: Series, *, last: bool = False) -> None:
        for number in range(_OCTAVES):
            if number == len(self._octaves):
                if not len(series.time):
                    return
                self._octaves.append(_Octave(number, self._recent / 2**number))
            octave = self._octaves[number]
            if len(series.time):
                octave.waiting.append(series)
                if number == _RECORD_OCTAVE:
                    self._record.push(series, 2.0**number)
            if not last and sum(len(part.time) for part in octave.waiting) < _BLOCK:
                return
            series = octave.work() if octave.waiting else Series.empty()

    def curve(self, *, recent: bool) -> Array:
        """Rows of the averaging time, the relative deviation and that of counting noise alone."""
        points = []
        for number, octave in enumerate(self._octaves):
            totals = octave.sums.total(recent=recent) + np.zeros(5)
            squares, weight, differences, count, exposure = totals
            if differences >= _FEWEST_DIFFERENCES and count > 0 and squares > 0:
                mean = count / exposure
                deviations = np.sqrt(np.array([squares, differences * mean]) / (2 * weight)) / mean
                points.append([2 ** (number + 1) * self._bin_s, *deviations])
        return np.array(points).reshape(-1, 3).T

    def jumps(self, *, recent: bool) -> Jumps | None:
        """Those found at the averaging time that shows the most."""
        finders = [each.jumps for each in self._octaves if each.jumps]
        within = 2 * self._recent if recent else np.inf
        found = [self._record.lasting(finder.suspects, within) for finder in finders]
        found += [finder.found(recent=recent) for finder in finders]
        return max(filter(None, found), key=lambda jumps: jumps.number, default=None)

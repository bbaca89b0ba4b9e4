"""The sums that stand for a visit's waveform, as a histogram stands for its counts.

They are taken over the two sharpened signals. Where pulses are apart, the peaks and the capped
heights count particles. Where they pile up, the squares, slopes and curvatures give the signal's
moments. The table weighs them for each current, so nothing has to switch.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from estimators.compiled.jit import Array, kernel
from estimators.pulses.artefacts import BLANK, CLIPPED, any_marked
from estimators.pulses.response import Response

# What is summed, in order. Each is taken over the samples that are not blanked, whose number
# comes first; so every expectation is proportional to it, and sums can be pooled by adding.
STATISTICS = (
    "samples",
    *("height", "capped", "root", "peaks", "slope", "curvature"),  # of the wide signal
    *("square", "capped", "root", "root slope", "curvature"),  # of the narrow one
)
SIZE = len(STATISTICS)
SAMPLES, HEIGHT, PEAKS, SQUARE = map(STATISTICS.index, ("samples", "height", "peaks", "square"))
# A peak counts above so many standard deviations of the noise, and so many electrons. Any lower,
# and the noise between sparse pulses would add more peaks than the small pulses do.
_PEAK_SIGMAS, _LEAST_PEAK = 3.8, 0.32


class Sums(NamedTuple):
    """Consecutive visits of a waveform.

    `statistics` has a row of `STATISTICS` for each visit. `total` is the visit's plain sum in
    electrons, and `samples` its n. `clipped` and `blanked` are shares of the visit. `baseline` is
    in electron heights from the detector's own, and NaN where no gap showed it. `peaks` and
    `peak_heights` are the count and sum of the unsharpened peaks, if those were asked for.

    Where no pulses can be resolved there is only `total`, the mean of the samples, and its
    `variance`.
    """

    statistics: Array
    total: Array
    samples: Array
    clipped: Array
    blanked: Array
    baseline: Array
    peaks: Array
    peak_heights: Array
    variance: Array

    @classmethod
    def zeros(cls, visits: int) -> Sums:
        return cls(np.zeros((visits, SIZE), np.float32), *np.zeros((len(cls._fields) - 1, visits)))

    @property
    def visits(self) -> int:
        return len(self.total)

    @property
    def hits(self) -> Array:
        """The pulses that were told apart in each visit."""
        return self.statistics[:, PEAKS].astype(np.float64)

    def cut(self, first: int, stop: int) -> Sums:
        """Return a view of visits `first` to `stop - 1`."""
        return Sums(*(column[first:stop] for column in self))

    @staticmethod
    def join(parts: Sequence[Sums]) -> Sums:
        return parts[0] if len(parts) == 1 else Sums(*map(np.concatenate, zip(*parts, strict=True)))

    def pool(self, pixel: Array, pixels: int) -> Sums:
        """Return the sums of each of `pixels` pixels; visit k belongs to `pixel[k]`."""
        statistics = np.zeros((pixels, SIZE), np.float32)
        _add_rows(self.statistics, pixel, statistics)
        return Sums(statistics, *(np.bincount(pixel, column, pixels) for column in self[1:]))


class Levels(NamedTuple):
    """For each sharpened signal its gain for a constant and its noise; and the least peak."""

    wide_gain: float
    narrow_gain: float
    wide_noise: float
    narrow_noise: float
    least_peak: float

    @classmethod
    def of(cls, response: Response) -> Levels:
        wide, narrow = response.wide, response.narrow
        least_peak = max(_PEAK_SIGMAS * wide.noise, _LEAST_PEAK)
        return cls(wide.gain, narrow.gain, wide.noise, narrow.noise, least_peak)


@kernel(allocates=True)
def cut_sums(sums: Sums, first: int, stop: int) -> Sums:
    """`Sums.cut`, for kernels."""
    own = slice(first, stop)
    return Sums(
        sums.statistics[own],
        sums.total[own],
        sums.samples[own],
        sums.clipped[own],
        sums.blanked[own],
        sums.baseline[own],
        sums.peaks[own],
        sums.peak_heights[own],
        sums.variance[own],
    )


@kernel
def _add_rows(rows: Array, place: Array, out: Array) -> None:
    for k in range(len(place)):
        for j in range(SIZE):
            out[place[k], j] += rows[k, j]


@kernel
def sum_visits(
    wide: Array,
    narrow: Array,
    marks: Array,
    edges: Array,
    baseline: Array,
    levels: Levels,
    out: Sums,
) -> None:
    """Add each visit's statistics, and its shares of marked samples, to `out`.

    Visit k is `edges[k]:edges[k + 1]`. The signals' first and last samples must be blanked.
    """
    for k in range(len(baseline)):
        first, stop, row = edges[k], edges[k + 1], out.statistics[k]
        if not any_marked(marks[first:stop], BLANK | CLIPPED):
            add_statistics(wide, narrow, first, stop, baseline[k], levels, row)
            continue
        start, clipped = first, 0
        for t in range(first, stop):
            clipped += (marks[t] & CLIPPED) != 0
            if marks[t] & BLANK:
                add_statistics(wide, narrow, start, t, baseline[k], levels, row)
                start = t + 1
        add_statistics(wide, narrow, start, stop, baseline[k], levels, row)
        out.clipped[k] = clipped / (stop - first)


@kernel(reduces=True)
def add_statistics(
    wide: Array, narrow: Array, first: int, stop: int, baseline: float, levels: Levels, row: Array
) -> None:
    """Add the statistics of samples `first` to `stop - 1` to `row`."""
    if stop <= first:
        return
    zero, one, two = np.float32(0.0), np.float32(1.0), np.float32(2.0)
    signal, level = wide[first - 1 :], np.float32(baseline * levels.wide_gain)
    noise, least = np.float32(levels.wide_noise), np.float32(levels.least_peak)
    height = capped = root = peaks = slope = curvature = zero
    for t in range(stop - first):
        before, here, after = signal[t], signal[t + 1], signal[t + 2]
        value = here - level
        height += value
        capped += min(max(value - noise, zero), one)
        root += math.sqrt(max(value, zero))
        peaks += one if (here > before) & (here >= after) & (value > least) else zero
        slope += abs(here - before)
        curvature += abs(two * here - before - after)
    row[0] += stop - first
    row[1] += height
    row[2] += capped
    row[3] += root
    row[4] += peaks
    row[5] += slope
    row[6] += curvature

    signal, level = narrow[first - 1 :], np.float32(baseline * levels.narrow_gain)
    noise = np.float32(levels.narrow_noise)
    square = capped = root = slope = curvature = zero
    for t in range(stop - first):
        before, here, after = signal[t], signal[t + 1], signal[t + 2]
        value = here - level
        above = max(value - noise, zero)
        rooted = np.float32(math.sqrt(above))
        square += value * value
        capped += min(above, one)
        root += rooted
        slope += abs(rooted - np.float32(math.sqrt(max(before - level - noise, zero))))
        curvature += abs(two * here - before - after)
    row[7] += square
    row[8] += capped
    row[9] += root
    row[10] += slope
    row[11] += curvature

"""The sums that stand for a visit's waveform, as a histogram stands for its counts.

They are taken over the two sharpened signals. Where pulses are apart, the peaks and the capped
heights count particles. Where they pile up, the squares, slopes and curvatures give the signal's
moments. The table weighs them for each current, so nothing has to switch.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from estimators.compiled.jit import Array, kernel
from estimators.compiled.lanes import (
    LANES,
    Lanes,
    lane_numbers,
    load,
    maximum,
    minimum,
    shifted,
    spread,
    sqrt,
    store,
    totals,
    where,
)
from estimators.pulses.artefacts import BLANK, CLIPPED, next_marked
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

    @classmethod
    def empty(cls, visits: int) -> Sums:
        return cls(np.empty((visits, SIZE), np.float32), *np.empty((len(cls._fields) - 1, visits)))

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


class FilterFigures(NamedTuple):
    """For each sharpened signal its gain for a constant and its noise; and the least peak."""

    wide_gain: float
    narrow_gain: float
    wide_noise: float
    narrow_noise: float
    least_peak: float

    @classmethod
    def of(cls, response: Response) -> FilterFigures:
        wide, narrow = response.wide, response.narrow
        least_peak = max(_PEAK_SIGMAS * wide.noise, _LEAST_PEAK)
        return cls(wide.gain, narrow.gain, wide.noise, narrow.noise, least_peak)


@kernel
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
    filtering: FilterFigures,
    out: Sums,
) -> None:
    """Add each visit's statistics, and its shares of marked samples, to `out`.

    Visit k is `edges[k]:edges[k + 1]`. The signals' first and last samples must be blanked.
    """
    marked = -1
    for k in range(len(baseline)):
        first, stop, clipped = edges[k], edges[k + 1], 0
        while first < stop:
            end = first
            if marked < first:
                marked = next_marked(marks, first, BLANK | CLIPPED)
            if marked > first:
                end = min(marked, stop)
            while end < stop and not marks[end] & BLANK:
                clipped, end = clipped + ((marks[end] & CLIPPED) != 0), end + 1
            add_statistics(wide, narrow, first, end, baseline[k], filtering, out.statistics[k])
            while end < stop and marks[end] & BLANK:
                clipped, end = clipped + ((marks[end] & CLIPPED) != 0), end + 1
            first = end
        if clipped:
            out.clipped[k] = clipped / (stop - edges[k])


@kernel
def add_statistics(
    wide: Array,
    narrow: Array,
    first: int,
    stop: int,
    baseline: float,
    filtering: FilterFigures,
    row: Array,
) -> None:
    """Add the statistics of samples `first` to `stop - 1` to `row`. Their neighbours are read."""
    if stop <= first:
        return
    rest, zero = stop - (stop - first) % LANES, spread(0)
    every, some = lane_numbers() < LANES, lane_numbers() < stop - rest

    level, of_wide = spread(baseline * filtering.wide_gain), (zero, zero, zero, zero, zero, zero)
    for t in range(first, rest, LANES):
        of_wide = _added(of_wide, _wide_terms(_around(wide, t), level, filtering), every)
    of_wide = _added(of_wide, _wide_terms(_around_end(wide, rest), level, filtering), some)

    level, of_narrow = (
        spread(baseline * filtering.narrow_gain),
        (zero, zero, zero, zero, zero, zero),
    )
    roots = sqrt(maximum(narrow[first - 1] - level - filtering.narrow_noise, 0))
    for t in range(first, rest, LANES):
        terms = _narrow_terms(_around(narrow, t), roots, level, filtering)
        of_narrow, roots = _added(of_narrow, terms, every), terms[3]
    terms = _narrow_terms(_around_end(narrow, rest), roots, level, filtering)
    samples, square, capped, root, slope, curvature = _added(of_narrow, terms, some)

    a, b, c, d, e, f = of_wide
    found = totals(samples, a, b, c, d, e, f, square, capped, root, slope, curvature)
    store(row, 0, load(row, 0, SIZE) + found, SIZE)


@kernel(inline=True)
def _around(signal: Array, t: int) -> tuple[Lanes, ...]:
    return load(signal, t - 1, LANES), load(signal, t, LANES), load(signal, t + 1, LANES)


@kernel(inline=True)
def _around_end(signal: Array, t: int) -> tuple[Lanes, ...]:
    """The same where the signal may end within the lanes."""
    return load(signal, t - 1), load(signal, t), load(signal, t + 1)


@kernel(inline=True)
def _wide_terms(
    around: tuple[Lanes, ...], level: Lanes, filtering: FilterFigures
) -> tuple[Lanes, ...]:
    before, here, after = around
    value, rise, fall = here - level, here - before, here - after
    peak = where((rise > 0) & (fall >= 0) & (value > filtering.least_peak), 1, 0)
    capped = minimum(maximum(value - filtering.wide_noise, 0), 1)
    return value, capped, sqrt(maximum(value, 0)), peak, abs(rise), abs(rise + fall)


@kernel(inline=True)
def _narrow_terms(
    around: tuple[Lanes, ...], earlier_roots: Lanes, level: Lanes, filtering: FilterFigures
) -> tuple[Lanes, ...]:
    """The first term counts the samples."""
    before, here, after = around
    value = here - level
    above = maximum(value - filtering.narrow_noise, 0)
    root = sqrt(above)
    slope, curvature = abs(root - shifted(earlier_roots, root)), abs(2 * here - before - after)
    return spread(1), value * value, minimum(above, 1), root, slope, curvature


@kernel(inline=True)
def _added(sums: tuple[Lanes, ...], terms: tuple[Lanes, ...], used: Lanes) -> tuple[Lanes, ...]:
    return (
        where(used, sums[0] + terms[0], sums[0]),
        where(used, sums[1] + terms[1], sums[1]),
        where(used, sums[2] + terms[2], sums[2]),
        where(used, sums[3] + terms[3], sums[3]),
        where(used, sums[4] + terms[4], sums[4]),
        where(used, sums[5] + terms[5], sums[5]),
    )

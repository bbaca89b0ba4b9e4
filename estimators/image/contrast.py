"""The image by which a frame is registered: each pixel's departure from the mean of its row.

A pixel counts by the particles behind it, so one that got none adds no noise. Taking out each
row's mean takes out most of what the beam's stripes have left.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from estimators.band import DARK, MEASURED, POOR_FIT
from estimators.compiled.jit import Array, kernel
from estimators.geometry import Geometry
from estimators.image.lines import Lines

# Larger frames are binned to at most this side, which bounds the memory and each step's time.
_LONGEST_SIDE = 1024
# A smaller frame is not registered.
SHORTEST_SIDE = 16
# An image without pulses has no count of particles, and this share of the dose stands in for it.
_LEAST_SHARE = 0.02
# A departure is limited to so many times the row's mean one, or a glitch would pass for a feature.
_MOST_DEPARTURE = 8.0
# The grade of a waveform's conventional rows, which pools rank below those of a poor fit.
CONVENTIONAL = POOR_FIT / 2
# A frame has the grade of this share of its rows with a signal, or else counts as a poor fit.
_NEARLY_ALL = 0.9
# Rows that came before the lag was known to within so many pixels are left out or, if they
# are the most, make the frame count as a poor fit.
_LAG_LEFT = 1.5


class LineContrast(NamedTuple):
    """`values` and `particles` are by pixel, the former NaN without a signal; the rest by line."""

    values: Array
    particles: Array
    weight: Array
    mean: Array
    grade: Array


def line_contrast(eta: Array, lines: Lines) -> LineContrast:
    """`eta` is (lines, width)."""
    dose = lines.dose if lines.dose.ndim == 1 else lines.dose[:, 0] + lines.dose[:, 1]
    count = len(eta)
    out = LineContrast(*np.empty((2, *eta.shape), np.float32), *np.zeros((3, count)))
    hits, dose, grade = (v.reshape(count, -1) for v in (lines.statistics.hits, dose, lines.grade))
    _contrast(eta, hits, dose, grade, out)
    if lines.dose.ndim == 2:
        is_plain = ~lines.dose[:, 0].reshape(count, -1).any(axis=1)
        out.grade[is_plain & (out.grade > DARK)] = CONVENTIONAL
    return out


class Contrast(NamedTuple):
    """A whole frame, binned.

    `layers` is a column of the rows' mean yields less their `mean`, and `weight` each row's
    particles for a pixel.
    """

    values: Array
    layers: Array
    weight: Array
    mean: float
    grade: float


def binning(geometry: Geometry) -> tuple[int, int]:
    return -(-geometry.height // _LONGEST_SIDE), -(-geometry.width // _LONGEST_SIDE)


class ContrastFrame:
    """Gathers the lines of one frame. `weight` is each row's, and `came` whether it was there."""

    def __init__(self, geometry: Geometry) -> None:
        self._bins = binning(geometry)
        sides = (geometry.height, geometry.width)
        self._shape = [-(-side // by) for side, by in zip(sides, self._bins, strict=True)]
        # Sums and counts. Memory is taken only once there are enough rows to be registered.
        self._binned: Array | None = None
        self._early: list[tuple[int, LineContrast, Array]] = []
        self._by_row = np.zeros((5, geometry.height))
        self.weight, self._yields, self._grades, self._offsets, self._came = self._by_row

    @property
    def came(self) -> Array:
        return self._came > 0

    def add(self, rows: Array, contrast: LineContrast, offsets: Array | None = None) -> None:
        """Each line is read from column + its whole number of `offsets`, which is (rows, lines)."""
        offsets = np.zeros((len(rows), 1), np.int64) if offsets is None else offsets
        self._came[rows[0] : rows[-1] + 1] = 1.0
        self._early.append((int(rows[0]), contrast, offsets))
        if self._binned is None and np.count_nonzero(self._came) >= SHORTEST_SIDE:
            self._binned = np.zeros((2, *self._shape), np.float32)
        while self._binned is not None and self._early:
            top, contrast, offsets = self._early.pop(0)
            _bin(contrast, top, offsets, self._bins, self._binned, self._by_row)

    def whole(self, lag: float) -> Contrast | None:
        """Give up the frame, unless too little of it had a signal."""
        if self._binned is None:
            return None
        used = lit = self._grades > DARK
        grade: float = POOR_FIT
        for sound in (CONVENTIONAL, MEASURED):
            own = self._grades == sound
            # A fault that is found by the last row began some rows before.
            if own.sum() > _NEARLY_ALL * lit.sum() and own[lit][-1]:
                used, grade = own, sound
        without_lag = used & (abs(self._offsets - abs(lag)) < _LAG_LEFT)
        if 2 * without_lag.sum() >= max(used.sum(), 2 * SHORTEST_SIDE * self._bins[0]):
            used = without_lag
        elif without_lag.sum() < used.sum():
            grade = POOR_FIT
        starts = np.arange(0, len(used), self._bins[0])
        weight = np.add.reduceat(self.weight * used, starts)
        weight[np.logical_or.reduceat(lit & ~used, starts)] = 0.0
        if np.count_nonzero(weight) < SHORTEST_SIDE:
            return None
        values, counts = self._binned
        with np.errstate(invalid="ignore"):
            values /= counts
        values[weight == 0] = np.nan
        mean = float(self._yields[used].mean())
        layers = np.add.reduceat((self._yields - mean) * self.weight * used, starts)
        layers /= np.where(weight > 0, weight, np.nan)
        return Contrast(values, layers.astype(np.float32)[:, None], weight, mean, grade)


@kernel
def _contrast(eta: Array, hits: Array, dose: Array, grade: Array, out: LineContrast) -> None:
    for line in range(len(eta)):
        values, particles = out.values[line], out.particles[line]
        own, own_dose, own_grade, count, poor = eta[line], dose[line], grade[line], 0, 0
        for x in range(len(values)):
            is_lit = (own_grade[x] > DARK) & (own_dose[x] > 0) & (own[x] >= 0)
            values[x], particles[x] = own[x] if is_lit else np.float32(0), is_lit
            count, poor = count + is_lit, poor + (is_lit & (own_grade[x] == POOR_FIT))
        if count:
            weight, mean = _weigh(values, particles, hits[line], own_dose, count)
            out.weight[line], out.mean[line] = weight, mean
            out.grade[line] = POOR_FIT if poor else MEASURED
        for x in range(len(values)):
            values[x] = values[x] if particles[x] > 0 else np.float32(np.nan)


@kernel(reduces=True)
def _weigh(values: Array, lit: Array, hits: Array, dose: Array, count: int) -> tuple[float, float]:
    """Turn a line's yields into departures, and its `count` ones in `lit` into particles."""
    plain = weight = mean = spread = 0.0
    for x in range(len(values)):
        plain += values[x]
    # Those that gave no electron are not seen, but their number is known on average.
    unseen = math.exp(-plain / count) + _LEAST_SHARE
    for x in range(len(values)):
        lit[x] = hits[x] + unseen * min(dose[x], 1e9) + 1e-9 if lit[x] > 0 else 0.0
        weight, mean = weight + lit[x], mean + np.float64(lit[x]) * values[x]
    mean, scale = mean / weight, count / weight
    for x in range(len(values)):
        values[x] = (values[x] - mean) * lit[x] * scale
        spread += abs(values[x])
    most = np.float32(_MOST_DEPARTURE * spread / count)
    for x in range(len(values)):
        values[x] = min(max(values[x], -most), most)
    return weight / count, mean


@kernel
def _bin(
    contrast: LineContrast,
    top: int,
    offsets: Array,
    bins: tuple[int, int],
    binned: Array,
    by_row: Array,
) -> None:
    values, sums, counts, by = contrast.values, binned[0], binned[1], bins[1]
    width, each = values.shape[1], offsets.shape[1]
    for line in range(len(values)):
        at, offset = top + line // each, offsets[line // each, line % each]
        by_row[0, at] += contrast.weight[line]
        by_row[1, at] = max(by_row[1, at], contrast.mean[line])
        by_row[2, at] = max(by_row[2, at], contrast.grade[line])
        by_row[3, at] = abs(offsets[line // each, 0])
        row = at // bins[0]
        first, stop = max(-offset, 0), min(width - offset, width)
        for start in range(first, min(first + by, stop)):
            own = values[line, start + offset : stop + offset]
            own_sums, own_counts = sums[row, start // by :], counts[row, start // by :]
            if by == 1:  # which is the usual case, and vectorises
                _add_every(1, own, own_sums, own_counts)
            else:
                _add_every(by, own, own_sums, own_counts)


@kernel(inline=True)
def _add_every(step: int, values: Array, sums: Array, counts: Array) -> None:
    for x in range((len(values) + step - 1) // step):
        value = values[np.uint64(x * step)]
        sums[x] += np.float32(0) if math.isnan(value) else value
        counts[x] += np.float32(not math.isnan(value))

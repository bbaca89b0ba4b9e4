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
_LONGEST_SIDE, _BLOCK_ROWS = 1024, 64
# A smaller frame is not registered.
SHORTEST_SIDE = 16
# An image without pulses has no count of particles, and this share of the dose stands in for it.
_LEAST_SHARE = 0.02
# A departure is limited to so many times the row's mean one, or a glitch would pass for a feature.
_MOST_DEPARTURE = 8.0
# A frame is judged by its measured rows alone if they are this share of those with a signal.
_ENOUGH_MEASURED = 0.25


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
    return out


class Contrast(NamedTuple):
    """A whole frame, binned. `weight` is each row's particles for a pixel, and `mean` a yield."""

    values: Array
    weight: Array
    mean: float
    grade: int


def binning(geometry: Geometry) -> tuple[int, int]:
    return -(-geometry.height // _LONGEST_SIDE), -(-geometry.width // _LONGEST_SIDE)


class ContrastFrame:
    """Gathers the lines of one frame. `weight` is each row's, and `came` whether it was there."""

    def __init__(self, geometry: Geometry) -> None:
        self._bins = binning(geometry)
        self._width = -(-geometry.width // self._bins[1])
        self._blocks: dict[int, Array] = {}  # sums and counts, allocated as the rows come
        self.weight, self._yields = np.zeros((2, geometry.height))
        self.came = np.zeros(geometry.height, np.bool_)
        self._grades = np.full(geometry.height, float(DARK))

    def add(self, rows: Array, contrast: LineContrast, offsets: Array) -> None:
        """Each line is read from column + its whole number of `offsets`, which is (rows, lines)."""
        bins, each = self._bins, offsets.shape
        blocks, places = np.divmod((rows // bins[0]).repeat(each[1]), _BLOCK_ROWS)
        for block in range(blocks[0], blocks[-1] + 1):
            if block not in self._blocks:
                self._blocks[block] = np.zeros((2, _BLOCK_ROWS, self._width), np.float32)
            own, (sums, counts) = (
                slice(*blocks.searchsorted([block, block + 1])),
                self._blocks[block],
            )
            _bin(contrast.values[own], places[own], offsets.ravel()[own], bins[1], sums, counts)
        self.came[rows] = True
        self.weight[rows] = contrast.weight.reshape(each).sum(axis=1)
        self._yields[rows] = contrast.mean.reshape(each).max(axis=1)
        self._grades[rows] = contrast.grade.reshape(each).max(axis=1)

    def whole(self) -> Contrast | None:
        """Give up the frame, unless too little of it had a signal."""
        lit, measured = self._grades > DARK, self._grades == MEASURED
        grade = MEASURED if measured.sum() >= _ENOUGH_MEASURED * lit.sum() else POOR_FIT
        used = self._grades >= grade
        starts = np.arange(0, len(used), self._bins[0])
        weight = np.add.reduceat(self.weight * used, starts)
        weight[np.logical_or.reduceat(lit & ~used, starts)] = 0.0
        if np.count_nonzero(weight) < SHORTEST_SIDE:
            return None
        values = np.empty((len(weight), self._width), np.float32)
        while self._blocks:
            block, (sums, counts) = self._blocks.popitem()
            own = values[block * _BLOCK_ROWS :][:_BLOCK_ROWS]
            with np.errstate(invalid="ignore"):
                np.divide(sums[: len(own)], counts[: len(own)], out=own)
        values[weight == 0] = np.nan
        return Contrast(values, weight, float(self._yields[used].mean()), grade)


@kernel
def _contrast(eta: Array, hits: Array, dose: Array, grade: Array, out: LineContrast) -> None:
    for line in range(len(eta)):
        values, particles = out.values[line], out.particles[line]
        count, plain, least = 0, 0.0, MEASURED
        for x in range(len(values)):
            values[x], particles[x] = np.nan, 0.0
            if grade[line, x] > DARK and dose[line, x] > 0 and eta[line, x] >= 0:
                values[x] = eta[line, x]
                count, plain = count + 1, plain + eta[line, x]
                least = POOR_FIT if grade[line, x] == POOR_FIT else least
        if count == 0:
            continue
        # Those that gave no electron are not seen, but their number is known on average.
        unseen, weight, mean, spread = math.exp(-plain / count) + _LEAST_SHARE, 0.0, 0.0, 0.0
        for x in range(len(values)):
            if values[x] >= 0:
                particles[x] = hits[line, x] + unseen * min(dose[line, x], 1e9) + 1e-9
                weight, mean = weight + particles[x], mean + particles[x] * values[x]
        mean, weight = mean / weight, weight / count
        for x in range(len(values)):
            values[x] = (values[x] - mean) * particles[x] / weight
            spread += abs(values[x]) if particles[x] > 0 else 0.0
        most = _MOST_DEPARTURE * spread / count
        for x in range(len(values)):
            if abs(values[x]) > most:
                values[x] = math.copysign(most, values[x])
        out.weight[line], out.mean[line], out.grade[line] = weight, mean, least


@kernel
def _bin(values: Array, rows: Array, offsets: Array, by: int, sums: Array, counts: Array) -> None:
    width = values.shape[1]
    for line in range(len(values)):
        own, row, offset = values[line], rows[line], offsets[line]
        for x in range(max(-offset, 0), min(width - offset, width)):
            if not math.isnan(own[x + offset]):
                column = x // by if by > 1 else x
                sums[row, column] += own[x + offset]
                counts[row, column] += 1.0

"""The statistics of finished rows, in the form in which they wait to be pooled."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from estimators.band import DARK, MEASURED, Band, Statistics
from estimators.compiled.jit import Array, kernel
from estimators.geometry import Geometry
from estimators.image.integration import Share


def directions(geometry: Geometry, rows: Array) -> Array:
    """Return (rows, lines of a row): 1 for a line that is swept forwards, and -1 for backwards."""
    if not geometry.serpentine:
        return np.ones((len(rows), 1))
    if geometry.line_repeats == 1:
        return 1.0 - 2.0 * (rows[:, None] % 2)
    return np.tile([1.0, -1.0], (len(rows), 1))


class Lines(NamedTuple):
    """Consecutive rows of one frame, pixel by pixel. One that is swept both ways is two lines."""

    rows: Array
    statistics: Statistics
    dose: Array
    grade: Array

    @classmethod
    def of(cls, bands: Sequence[Band], *, by_direction: bool) -> Lines:
        both_ways = bands[0].geometry.serpentine and bands[0].geometry.line_repeats > 1
        return cls.join([_of_band(band, split=by_direction and both_ways) for band in bands])

    @classmethod
    def join(cls, parts: Sequence[Lines]) -> Lines:
        if len(parts) == 1:
            return parts[0]
        rows, statistics, dose, grade = zip(*parts, strict=True)
        joined = statistics[0].join(statistics)
        return cls(np.concatenate(rows), joined, np.concatenate(dose), np.concatenate(grade))

    def in_place(self, first: int, stop: int, width: int) -> Share:
        """Rows `first` to `stop - 1`, for the pools of the same pixels."""
        return self.share(0, np.arange(first, stop), np.zeros(stop - first, np.int64), width)

    def share(self, line: int, rows: Array, columns: Array, width: int) -> Share:
        """Row k of the pools takes that `line` of row `rows[k]`, from column `columns[k]` on."""
        pixels, lines = len(rows) * width, len(self.grade) // (len(self.rows) * width)
        dose, grade = np.empty((pixels, *self.dose.shape[1:])), np.empty(pixels, np.uint8)
        source, starts = np.empty(pixels, np.int64), ((rows - self.rows[0]) * lines + line) * width
        columns = np.ascontiguousarray(columns)
        is_measured = _gather(
            self.dose.ravel(), self.grade, starts, columns, dose.ravel(), grade, source
        )
        return Share(self.statistics, dose, grade, source, is_measured)


def _of_band(band: Band, *, split: bool) -> Lines:
    rows = np.arange(band.row, band.row + band.rows)
    dose, grade = band.exposure.dose, band.least(band.exposure.grade)
    if not split:
        return Lines(rows, band.pooled, dose, grade)
    width = band.geometry.width
    line = 2 * (band.pixel // width) + band.index // width % 2
    statistics = band.histograms.pool(line * width + band.pixel % width, 2 * band.pixels)
    pixel = np.arange(band.pixels).reshape(-1, width).repeat(2, axis=0).ravel()
    # The beam changes little within the lag, so the two parts add up to the right dose again.
    part = statistics.samples / band.pooled.samples[pixel].clip(1)
    return Lines(rows, statistics, (dose[pixel].T * part).T.copy(), grade[pixel])


@kernel
def _gather(
    doses: Array,
    grades: Array,
    starts: Array,
    columns: Array,
    dose: Array,
    grade: Array,
    source: Array,
) -> bool:
    width, each = len(source) // len(starts), len(dose) // len(source)
    is_measured = True
    for row in range(len(starts)):
        first, stop = max(-columns[row], 0), min(width - columns[row], width)
        if not 0 <= starts[row] < len(grades) or first >= stop:
            first = stop = 0
        for low, high in ((0, first), (stop, width)):
            for k in range(row * width + low, row * width + high):
                source[k], grade[k] = 0, DARK
                for part in range(each):
                    dose[k * each + part] = 0.0
        to, at = np.uint64(row * width + first), np.uint64(starts[row] + columns[row] + first)
        unmeasured = 0
        for x in range(np.uint64(stop - first)):
            source[to + x], grade[to + x] = at + x, grades[at + x]
            unmeasured += grades[at + x] < MEASURED
        to, at = to * np.uint64(each), at * np.uint64(each)
        for x in range(np.uint64((stop - first) * each)):
            dose[to + x] = doses[at + x]
        if unmeasured:
            for k in range((row * width + first) * each, (row * width + stop) * each):
                is_measured &= dose[k] == 0 or grade[k // each] == MEASURED
    return is_measured


def compile_gathering() -> None:
    zero = np.zeros(1, np.int64)
    Lines(zero, None, np.ones(1), np.zeros(1, np.uint8)).share(0, zero, zero, 1)

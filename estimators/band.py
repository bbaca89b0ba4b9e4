"""Visits placed in the scan, and the bands of whole rows that they make up."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from estimators.compiled.jit import Array
from estimators.emission import Correction
from estimators.geometry import Geometry

# What a detector model keeps of consecutive visits: the Histograms of counts, or the Sums of a
# waveform. Both have `visits`, `total`, `hits` and `samples`, and can `cut`, `join` and `pool`.
Statistics = Any
# The grades of a visit's beam figure: there was no signal, the model did not fit, or it is sound.
DARK, POOR_FIT, MEASURED = range(3)
# A conventional image is in any unit, and its squares must stay finite in single precision.
BRIGHTEST = 1e15


@dataclass(frozen=True)
class Visits:
    """Visits of one frame in order of acquisition, and what an estimator has noted about each.

    `index` is the place in the frame, `step` the time since the visit before and `dwell` the
    visit's own length, both in nominal dwells.
    """

    histograms: Statistics
    index: Array
    step: Array
    dwell: Array
    notes: dict[str, Array]

    def cut(self, first: int, stop: int) -> Visits:
        if (first, stop) == (0, len(self.index)):
            return self
        return Visits(
            self.histograms.cut(first, stop),
            self.index[first:stop],
            self.step[first:stop],
            self.dwell[first:stop],
            {name: values[first:stop] for name, values in self.notes.items()},
        )

    @staticmethod
    def join(parts: Sequence[Visits]) -> Visits:
        if len(parts) == 1:
            return parts[0]
        return Visits(
            parts[0].histograms.join([part.histograms for part in parts]),
            np.concatenate([part.index for part in parts]),
            np.concatenate([part.step for part in parts]),
            np.concatenate([part.dwell for part in parts]),
            {name: np.concatenate([part.notes[name] for part in parts]) for name in parts[0].notes},
        )


class Exposure(NamedTuple):
    """What pooling a band takes: each pixel's `dose`, each visit's `grade`, and how to fit them."""

    dose: Array
    grade: Array
    correction: Correction = Correction()


class Band:
    """The visits of consecutive rows that will get no more."""

    # An estimator whose frames can be pooled leaves this here.
    exposure: Exposure

    def __init__(self, geometry: Geometry, frame: int, visits: Visits) -> None:
        self.geometry, self.frame = geometry, frame
        self.histograms, self.index, self.notes = visits.histograms, visits.index, visits.notes
        self.step, self.dwell = visits.step, visits.dwell
        self.row = int(self.index[0]) // geometry.row_visits
        self.rows = int(self.index[-1]) // geometry.row_visits + 1 - self.row
        self.pixels = self.rows * geometry.width
        self._is_image = (
            geometry.line_repeats == 1
            and not geometry.serpentine
            and len(self.index) == self.pixels
        )

    @classmethod
    def of(cls, geometry: Geometry, frame: int, statistics: Statistics, index: Array) -> Band:
        """The visits at `index`, for a method that takes every dwell as nominal."""
        ones = np.broadcast_to(1.0, index.shape)
        return cls(geometry, frame, Visits(statistics, index, ones, ones, {}))

    @functools.cached_property
    def pixel(self) -> Array:
        """Each visit's flat index into the band's rows x width pixels."""
        if self._is_image:
            return np.arange(self.pixels)
        sweep, column = self.geometry.sweeps_and_columns(self.index)
        return (sweep // self.geometry.line_repeats - self.row) * self.geometry.width + column

    @functools.cached_property
    def pooled(self) -> Statistics:
        """The statistics of each pixel, from all its visits. A missed pixel has no samples."""
        return self.histograms if self._is_image else self.histograms.pool(self.pixel, self.pixels)

    def row_starts(self) -> Array:
        """Return where each row's visits begin, and then where the last row's end."""
        row_visits = self.geometry.row_visits
        if len(self.index) == self.rows * row_visits:
            return np.arange(0, len(self.index) + 1, row_visits)
        return self.index.searchsorted(np.arange(self.row, self.row + self.rows + 1) * row_visits)

    def sum(self, values: Array) -> Array:
        """Add up a per-visit quantity for each pixel."""
        return values if self._is_image else np.bincount(self.pixel, values, self.pixels)

    def least(self, grades: Array) -> Array:
        """The lowest of the `grades` of each pixel's visits. A missed pixel is DARK."""
        if self._is_image:
            return grades
        least = np.zeros(self.pixels, np.uint8)
        for grade in (MEASURED, POOR_FIT, DARK):
            least[self.pixel[grades == grade]] = grade
        return least

    def pooled_dose(self, lam: Array) -> Array:
        """Return the particles behind each pixel's pooled samples, from those per visit."""
        return self.sum(lam * (self.histograms.samples / self.geometry.n))

    def image(self, values: Array) -> Array:
        """Average a per-visit quantity for each pixel, as float32 rows with NaN where missed."""
        if not self._is_image:
            visits = np.bincount(self.pixel, minlength=self.pixels)
            values = self.sum(values) / np.where(visits > 0, visits, np.nan)
        return self.shaped(values)

    def shaped(self, values: Array) -> Array:
        """Return a per-pixel quantity as float32 rows."""
        return values.astype(np.float32).reshape(self.rows, self.geometry.width)

    def mean_electrons(self) -> Array:
        """Return the electrons per visit, which over the dose is the conventional image."""
        return self.image(self.histograms.total.clip(-BRIGHTEST, BRIGHTEST))

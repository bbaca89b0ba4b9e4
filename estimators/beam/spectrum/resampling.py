"""Sums over bins of time, from samples at any times. Bins without samples are left out."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from estimators.compiled.jit import Array, kernel

# The columns of a series: the evidence on the beam, and the exposure times the electrons.
COUNT, EXPOSURE, SIGNAL = range(3)
# The places within a bin that are told apart.
_PHASES = 256


class Series(NamedTuple):
    """Ascending times, and a row of sums for each."""

    time: Array
    sums: Array

    @classmethod
    def empty(cls) -> Series:
        return cls(np.empty(0), np.empty((0, 3)))

    def cut(self, first: int, stop: int | None = None) -> Series:
        return Series(self.time[first:stop], self.sums[first:stop])

    def copy(self) -> Series:
        """A cut keeps all that it was cut from in memory, and its copy does not."""
        return Series(self.time.copy(), self.sums.copy())

    @staticmethod
    def join(parts: Sequence[Series]) -> Series:
        if len(parts) == 1:
            return parts[0]
        return Series(*(np.concatenate(each) for each in zip(*parts, strict=True)))


@functools.cache
def _spline(order: int) -> Array:
    """The cardinal B-spline: for each place within a bin, its shares of the next `order` bins."""
    place = (np.arange(_PHASES)[:, None] + 0.5) / _PHASES + np.arange(order)[::-1]
    terms = (
        (-1) ** k * math.comb(order, k) * (place > k) * (place - k) ** (order - 1)
        for k in range(order)
    )
    return np.maximum(sum(terms, np.zeros_like(place)) / math.factorial(order - 1), 0.0)


class Binner:
    """Shares samples among bins of a `width` with a B-spline, whose `order` 1 is plain binning.

    The gain is sinc(f x width) ** order, so a higher order lets less be aliased. The times that
    come out are the bins' numbers.
    """

    def __init__(self, width: float, order: int) -> None:
        self._width, self._order = float(width), order
        self._open, self._first = np.zeros((order, 3)), 0.0

    def push(self, series: Series, *, last: bool = False) -> Series:
        """Return the bins that later samples cannot reach, which after the `last` are all."""
        time = series.time
        span = (time[-1] / self._width - self._first + 1) if len(time) else 0
        most = int(min(span, len(time) * self._order)) + self._order
        out = Series(np.empty(most), np.empty((most, 3)))
        filled, self._first = _spread(
            *series, self._width, _spline(self._order), self._open, self._first, last, *out
        )
        return out.cut(0, filled) if 2 * filled > most else out.cut(0, filled).copy()


@kernel
def _spread(
    time: Array,
    sums: Array,
    width: float,
    shares: Array,
    bins: Array,
    first: float,
    last: bool,
    out_time: Array,
    out_sums: Array,
) -> tuple[int, float]:
    """`bins` are the open ones, numbered from `first`."""
    order, filled = len(bins), 0
    for k in range(len(time) + last):
        place = time[k] / width if k < len(time) else first + order
        number = np.floor(place)
        if number > first:
            for closed in range(int(min(number - first, order))):
                if bins[0, EXPOSURE] > 0:
                    out_time[filled] = first + closed
                    for column in range(3):
                        out_sums[filled, column] = bins[0, column]
                    filled += 1
                for column in range(3):
                    for i in range(order - 1):
                        bins[i, column] = bins[i + 1, column]
                    bins[order - 1, column] = 0.0
            first = number
        if k < len(time):
            phase = int((place - number) * _PHASES)
            for i in range(order):
                for column in range(3):
                    bins[i, column] += shares[phase, i] * sums[k, column]
    return filled, first

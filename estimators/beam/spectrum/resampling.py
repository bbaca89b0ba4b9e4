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


# The number of closed bins, and the time of the first open one.
Cursor = tuple[int, float]


class Bins(NamedTuple):
    """Room for a series, with the `shares` and the `sums` as flat arrays."""

    width: float
    shares: Array
    time: Array
    sums: Array
    cursor: Array


class Binner:
    """Shares samples among bins of a `width` with a B-spline, whose `order` 1 is plain binning.

    The gain is sinc(f x width) ** order, so a higher order lets less be aliased. The times that
    come out are the bins' numbers. A kernel may add to the `bins` for as long as they have `room`.
    """

    def __init__(self, width: float, order: int, room: int = 0) -> None:
        self._order, rows = order, room + 2 * order + 1
        shares, sums = _spline(order).ravel(), np.zeros(3 * rows)
        self.bins = Bins(float(width), shares, np.empty(rows), sums, np.zeros(2))

    def push(self, series: Series, *, last: bool = False) -> Series:
        """Return the bins that later samples cannot reach, which after the `last` are all."""
        time, bins, order = series.time, self.bins, self._order
        closed, first = bins.cursor.tolist()
        span = (time[-1] / bins.width - first + 1) if len(time) else 0
        rows = int(closed + min(span, len(time) * order)) + (1 + last) * order
        if rows > len(bins.time):
            bins = self.bins = bins._replace(
                time=np.resize(bins.time, rows), sums=np.resize(bins.sums, 3 * rows)
            )
        _spread(*series, bins, order, last)
        closed, bins.cursor[0], sums = int(bins.cursor[0]), 0, bins.sums.reshape(-1, 3)
        found = Series(bins.time[:closed].copy(), sums[:closed].copy())
        sums[:order] = sums[closed : closed + order]
        return found


@kernel(inline=True)
def has_room(bins: Bins, order: int, cursor: Cursor) -> bool:
    """Whether another sample can be added."""
    return cursor[0] + 2 * order < len(bins.time)


@kernel(inline=True)
def add_sample(
    bins: Bins, order: int, cursor: Cursor, time: float, values: tuple[float, float, float]
) -> Cursor:
    """Return the `cursor`, moved on. Given a constant for the bins' `order`, the loop unrolls."""
    closed, first = cursor
    place = time / bins.width
    number = np.floor(place)
    if number > first:
        closed, first = _close(bins, order, cursor, number - first), number
    phase = int((place - number) * _PHASES)
    for i in range(order):
        share = bins.shares[np.uint64(phase * order + i)]
        at = 3 * (closed + i)
        bins.sums[np.uint64(at + COUNT)] += share * values[COUNT]
        bins.sums[np.uint64(at + EXPOSURE)] += share * values[EXPOSURE]
        bins.sums[np.uint64(at + SIGNAL)] += share * values[SIGNAL]
    return closed, first


@kernel(inline=True)
def _close(bins: Bins, order: int, cursor: Cursor, passed: float) -> int:
    """Close so many bins. The open ones follow the closed ones, in the same array."""
    sums, (closed, first) = bins.sums, cursor
    for k in range(int(min(passed, order))):
        if sums[3 * closed + EXPOSURE] > 0:
            bins.time[closed] = first + k
            closed += 1
        else:
            for at in range(3 * closed, 3 * (closed + order - 1)):
                sums[at] = sums[at + 3]
        at = 3 * (closed + order - 1)
        sums[at] = sums[at + 1] = sums[at + 2] = 0.0
    return closed


@kernel
def _spread(time: Array, sums: Array, bins: Bins, order: int, last: bool) -> None:
    cursor = int(bins.cursor[0]), bins.cursor[1]
    for k in range(len(time)):
        values = sums[k, COUNT], sums[k, EXPOSURE], sums[k, SIGNAL]
        cursor = add_sample(bins, order, cursor, time[k], values)
    bins.cursor[0] = _close(bins, order, cursor, float(order)) if last else cursor[0]
    bins.cursor[1] = cursor[1]

"""Faults that show only in the order of a pixel's counts, which the judge's histograms lose."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from estimators.compiled.jit import Array

# So many visits must vary. The correlation of independent counts is then below 0 +/- 0.05.
_FEWEST = 100
_CORRELATED = 0.25
# Empty sub-acquisitions are no chance where each of the others holds so many hits.
_EXPECTED = 30
# A fault is named if it is this many standard errors from chance, and costs this share.
_SURE, _LOST = 6.0, 0.03
_STRAY = 2.0  # times the usual count, on top of it
_LONGEST_DEAD = 64  # samples
# A stream is judged by its first visits with electrons: so many, or so many samples.
_KEPT_VISITS, _KEPT_SAMPLES = 1024, 2**20


class OrderWatch:
    """Judges the start of a stream of counts, however that is cut. `fault` is what it found."""

    def __init__(self, n: int) -> None:
        self.fault: str | None = None
        self._wanted = max(min(_KEPT_VISITS, _KEPT_SAMPLES // n), _FEWEST)
        self._kept: list[Array] = []

    @property
    def is_open(self) -> bool:
        return self._wanted > 0

    def add(self, counts: Array) -> bool:
        """Take the next (visits, n) counts, and return whether they have revealed a fault."""
        if not (self.is_open and counts.any()):
            return False
        lit = counts[np.flatnonzero(counts.any(axis=1))[: self._wanted]]
        self._kept.append(lit)
        self._wanted -= len(lit)
        return not self.is_open and self.finish()

    def finish(self) -> bool:
        """Judge what there is, if the stream has ended before there was enough."""
        kept, self._kept, self._wanted = self._kept, [], 0
        if kept:
            self.fault = fault_of_order(np.concatenate(kept))
        return bool(kept and self.fault)


def fault_of_order(visits: Array, *, padding: bool = True, neighbours: bool = True) -> str | None:
    """A warning on (visits, n) counts. The flags say whether to look for those kinds of fault."""
    visits = visits[(visits != visits[:, :1]).any(axis=1)]
    if len(visits) < _FEWEST:
        return None
    if (visits[:, 1:] >= visits[:, :-1]).all():
        return (
            "the counts never fall within a pixel, as from a counter that is not reset. Beam and "
            "yield then mean nothing: take the differences along n."
        )
    hits, n = np.count_nonzero(visits, axis=0), visits.shape[1]
    used = int(np.flatnonzero(hits)[-1]) + 1
    if padding and n > 2 and not hits[1::2].any() and np.median(hits[::2]) > _EXPECTED:
        return (
            "every second count is 0, as when counts of two bytes are read as two counts, or a "
            "second channel lies between them. That biases beam and yield: check the type and n."
        )
    if padding and used < n and np.median(hits[:used]) > _EXPECTED:
        return (
            f"the last {n - used:,} of each pixel's {n:,} counts are 0. If that is padding, cut it "
            "off: it biases beam and yield."
        )
    if not neighbours:
        return None
    if (place := _stray_place(visits)) is not None:
        return (
            f"count {place:,} of each pixel's {n:,}, from 0, is far larger than the others, as "
            "from a marker or from pick-up of the pixel clock. Beam and yield then read too high: "
            "cut it off."
        )
    # Counts are compared with their visit's least, so that no glitch or baseline can rule them.
    high = visits > visits.min(axis=1, keepdims=True)
    if _correlation(high) > _CORRELATED:
        return (
            "a pixel's successive counts are alike, as when a counter is read faster than it "
            "changes or a pulse spans several samples. The beam then reads too high: keep one "
            "value of each count, or give an analogue signal with --detector and --dwell."
        )
    if (lost := _lost_to_dead_time(high)) > _LOST:
        return (
            "the samples just after a count are empty too often, as when the counter has a dead "
            f"time. The beam then reads about {lost:.0%} too low: lower the current, or use a "
            "faster counter."
        )
    return None


def _stray_place(visits: Array) -> int | None:
    """The sample of a visit that holds more than electrons, and enough more to matter."""
    from estimators.counts.histograms import ETA_MAX  # which loads numba

    # Larger values are left out as glitches, which the judge reports.
    kept = np.where((visits >= 0) & (visits <= ETA_MAX), visits, 0)
    means = kept.mean(axis=0, dtype=float)
    place, usual = int(means.argmax()), float(np.median(means))
    error = float(kept[:, place].std(dtype=float)) / math.sqrt(len(kept))
    least = max(_SURE * error, _STRAY * usual, _LOST * float(means.sum()))
    return place if means[place] - usual > least else None


def _correlation(high: Array) -> float:
    """That of successive samples, each less its visit's mean."""
    n, hits = high.shape[1], np.count_nonzero(high, axis=1)
    mean, ends = hits / n, np.count_nonzero(high[:, [0, -1]], axis=1)
    by_chance = mean * (2 * hits - ends - (n - 1) * mean)
    pairs = np.count_nonzero(high[:, 1:] & high[:, :-1])
    return float((pairs - by_chance.sum()) / (hits * (1 - mean)).sum())


def _lost_to_dead_time(high: Array) -> float:
    """The share of the time in which the counter was blind, from the hits that follow a hit."""
    n, hits = high.shape[1], high.sum(axis=1, dtype=float)
    # Whatever the beam and the yield, every order of a visit's samples is as likely as another.
    together = float(hits @ (hits - 1)) / (n * (n - 1))
    blind = 0.0
    for lag in range(1, min(n // 2, _LONGEST_DEAD) + 1):
        expected = together * (n - lag)
        lacking = expected - np.count_nonzero(high[:, lag:] & high[:, :-lag])
        if lacking <= _SURE * math.sqrt(expected):
            break
        blind += lacking / expected
    # Bright visits give most of the pairs, but the beam is a mean over all.
    return min(blind * float(hits.mean()) / n, 1.0)

"""Cut a scan into segments of equal length and measure each from its counts."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from estimators.counts.misfit import Clipping, FitSums, clipping
from estimators.counts.pairs import GROUP_VISITS, PairSums, Trace, beam_trace, trace_moments
from streamer.health.thresholds import SEGMENT_VISITS

if TYPE_CHECKING:
    from estimators.compiled.jit import Array
    from estimators.counts.histograms import Histograms

_FIRST_LOOK = 1024  # visits; the first segment is also measured here and at each doubling
# Batches wait to be summed in one go, which costs half as much as between the estimators' turns.
_MOST_WAITING = 64

# A group is dark below this share of the usual hits, which no contrast or wander reaches.
_DARK_SHARE = 0.01
# A dark run is a drop-out when it is this long and lacks this many hits, so never by chance.
_DROPOUT_VISITS = 32
_DROPOUT_HITS = 200


@dataclass(frozen=True)
class Segment:
    """What one segment's counts show. A `provisional` one is replaced by the next.

    `mean` is the dose per nominal dwell. `variance` and `fast_variance` are relative to its
    square and free of counting noise. Each is None where the counts cannot tell it. `dark_run`
    is the longest drop-out, in visits, that reaches into the segment.
    """

    visits: int
    provisional: bool
    dwell_scale: float
    trace: Trace
    mean: float | None
    variance: float | None
    fast_variance: float | None
    lit_visits: int
    electrons: float
    pairs: float
    excess: float
    fit_moments: Array
    clipping: Clipping
    dark_run: int


class Segmenter:
    """Turns one scan's histograms into segments, the same however they are cut into blocks."""

    def __init__(self, n: int) -> None:
        self.dropouts = 0
        self._n = n
        self._usual_hits = 0.0  # per group
        self._dark_run = 0
        self._due = _FIRST_LOOK
        self._waiting: list[tuple[Histograms, float]] = []
        self._waiting_visits = 0
        self._begin()

    def _begin(self) -> None:
        self._sums = PairSums.zeros(SEGMENT_VISITS // GROUP_VISITS)
        self._fit = FitSums()
        self._filled = self._searched = 0
        self._dwell = 0.0

    def push(self, h: Histograms, dwell_scale: float = 1.0) -> list[Segment]:
        """Take the next visits, and return the segments that they complete."""
        self._waiting.append((h, dwell_scale))
        self._waiting_visits += h.visits
        if self._filled + self._waiting_visits < self._due and len(self._waiting) < _MOST_WAITING:
            return []
        return self._add_waiting()

    def _add_waiting(self) -> list[Segment]:
        waiting, self._waiting, self._waiting_visits = self._waiting, [], 0
        return [segment for batch in waiting for segment in self._add(*batch)]

    def _add(self, h: Histograms, dwell_scale: float) -> Iterator[Segment]:
        first, end = 0, h.visits
        while first < end:
            visits = range(first, min(end, first + self._due - self._filled))
            self._sums.add(h, visits, at=self._filled, n=self._n, dwell_scale=dwell_scale)
            self._fit.add(h, visits, n=self._n)
            self._filled += len(visits)
            self._dwell += len(visits) * dwell_scale
            first = visits.stop
            if self._filled == self._due:
                segment = self._measure()
                if not segment.provisional:
                    self._begin()
                self._due = min(2 * self._due, SEGMENT_VISITS)
                yield segment

    def finish(self) -> Segment | None:
        """The unfinished segment at the end of the scan, if it holds anything new."""
        self._add_waiting()
        return self._measure() if self._filled // GROUP_VISITS > self._searched else None

    def _measure(self) -> Segment:
        sums = self._sums.cut(0, self._filled // GROUP_VISITS)
        usual = self._usual_hits or float(sums.hits.mean())
        lit = sums.hits > _DARK_SHARE * usual
        dark_run = self._follow_dark(lit[self._searched :], usual)
        self._searched = len(lit)
        lit_groups = int(np.count_nonzero(lit))
        if 2 * lit_groups >= len(lit):
            self._usual_hits = float(sums.hits.sum()) / lit_groups
        if not dark_run:
            # At a very low dose, empty groups are part of the signal.
            lit, lit_groups = np.ones_like(lit), len(lit)
        trace = beam_trace(sums, lit, self._n)
        mean, variance, fast_variance = trace_moments(trace)
        return Segment(
            visits=self._filled,
            provisional=self._filled < SEGMENT_VISITS,
            dwell_scale=self._dwell / self._filled,
            trace=trace,
            mean=mean,
            variance=variance,
            fast_variance=fast_variance,
            lit_visits=GROUP_VISITS * lit_groups,
            electrons=float(sums.electrons.sum()),
            pairs=float(sums.pairs.sum()),
            excess=float(sums.excess.sum()),
            fit_moments=self._fit.moments.copy(),
            clipping=clipping(self._fit.pooled),
            dark_run=dark_run,
        )

    def _follow_dark(self, lit: Array, usual: float) -> int:
        """Count the drop-outs that begin in these groups, and return the longest."""
        carried = self._dark_run
        if not carried and lit.all():
            return 0
        edges = np.flatnonzero(np.concatenate([[True], lit, [True]]))
        runs = (np.diff(edges) - 1) * GROUP_VISITS
        runs[0] += carried
        self._dark_run = int(runs[-1])
        shortest = max(_DROPOUT_VISITS, _DROPOUT_HITS / usual * GROUP_VISITS if usual else 0)
        long = runs[runs >= shortest]
        self.dropouts += len(long) - int(carried >= shortest)
        return int(long.max(initial=0))

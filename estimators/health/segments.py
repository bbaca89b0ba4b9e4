"""Cut a scan into segments of equal length and measure the beam in each."""

from __future__ import annotations

import abc
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np

from estimators.counts.excess import ExcessLearner, Findings
from estimators.counts.histograms import ETA_MAX
from estimators.counts.misfit import Clipping, FitSums, clipping, misfit
from estimators.counts.pairs import GROUP_VISITS, PairSums, Trace, beam_trace, trace_moments
from estimators.health.hidden_flicker import BRIEFER, hidden_flicker, may_hide_flicker
from estimators.health.thresholds import SEGMENT_VISITS
from estimators.pulses.health.limits import FIRST_LOOK

if TYPE_CHECKING:
    from estimators.compiled.jit import Array
    from estimators.counts.histograms import Histograms

# Batches wait to be summed in one go, which costs half as much as between the estimators' turns.
_MOST_WAITING = 64

# A group is dark below this share of the usual hits, which no contrast or wander reaches.
_DARK_SHARE = 0.01
# A dark run is a drop-out when it is this long and lacks this many hits, so never by chance.
_DROPOUT_VISITS = 32
_DROPOUT_HITS = 200


@dataclass(frozen=True)
class Segment:
    """What one segment shows. A `provisional` one is replaced by the next.

    `mean` is the dose per nominal dwell. `variance` and `fast_variance` are relative to its
    square and free of counting noise. Each is None where the counts cannot tell it. `end` counts
    the visits of the scan up to its last, and `glitches` those of its own that hold one.

    `dark` marks the groups of visits without electrons. A run of `shortest_dropout` such visits is
    no chance, and `dark_run` is the longest of those that reach into the segment.
    """

    end: int
    visits: int
    provisional: bool
    dwell_scale: float
    trace: Trace
    mean: float | None
    variance: float | None
    fast_variance: float | None
    lit_visits: int
    electrons: float
    glitches: int
    dark: Array
    shortest_dropout: float
    dark_run: int


Kind = TypeVar("Kind", bound=Segment)


@dataclass(frozen=True)
class CountSegment(Segment):
    """All but `fit_moments` is corrected for emission with the excess `emission`."""

    emission: float
    pairs: float
    excess: float
    fit_moments: Array
    pooled: Array
    clipping: Clipping


class Segmenter(abc.ABC, Generic[Kind]):
    """Turns one scan's visits into segments, the same however they are cut into blocks."""

    def __init__(self) -> None:
        self._seen = 0
        self._usual_hits = 0.0  # per group
        self._dark_run = 0
        self._dark, self._shortest = np.zeros(0, bool), float(_DROPOUT_VISITS)
        self._due = FIRST_LOOK
        self._waiting: list[tuple[Any, float]] = []
        self._waiting_visits = 0
        self._begin()

    def _begin(self) -> None:
        self._filled = self._searched = self._glitches = 0
        self._dwell = 0.0

    @abc.abstractmethod
    def _take(self, h: Any, visits: range, dwell_scale: float) -> None:
        """Add some `visits` of `h`, which follow the `_filled` ones of this segment."""

    @abc.abstractmethod
    def _measure(self) -> Kind: ...

    def push(self, h: Any, dwell_scale: float = 1.0) -> list[Kind]:
        """Take the next visits, and return the segments that they complete."""
        self._waiting.append((h, dwell_scale))
        self._waiting_visits += h.visits
        if self._filled + self._waiting_visits < self._due and len(self._waiting) < _MOST_WAITING:
            return []
        return self._add_waiting()

    def _add_waiting(self) -> list[Kind]:
        waiting, self._waiting, self._waiting_visits = self._waiting, [], 0
        return [segment for batch in waiting for segment in self._add(*batch)]

    def _add(self, h: Any, dwell_scale: float) -> Iterator[Kind]:
        first, end = 0, h.visits
        while first < end:
            visits = range(first, min(end, first + self._due - self._filled))
            self._take(h, visits, dwell_scale)
            self._seen += len(visits)
            self._filled += len(visits)
            self._dwell += len(visits) * dwell_scale
            first = visits.stop
            if self._filled == self._due:
                segment = self._measure()
                if not segment.provisional:
                    self._begin()
                self._due = min(2 * self._due, SEGMENT_VISITS)
                yield segment

    def finish(self) -> Kind | None:
        """The unfinished segment at the end of the scan, if it holds anything new."""
        self._add_waiting()
        return self._measure() if self._filled // GROUP_VISITS > self._searched else None

    def _find_lit(self, hits: Array) -> tuple[Array, int]:
        """Return which groups lie outside drop-outs, given their hits, and the longest drop-out."""
        usual = self._usual_hits or float(hits.mean())
        lit = hits > _DARK_SHARE * usual
        self._dark = ~lit
        self._shortest = max(_DROPOUT_VISITS, _DROPOUT_HITS / usual * GROUP_VISITS if usual else 0)
        dark_run = self._follow_dark(lit[self._searched :])
        self._searched = len(lit)
        lit_groups = int(np.count_nonzero(lit))
        if 2 * lit_groups >= len(lit):
            self._usual_hits = float(hits.sum()) / lit_groups
        # At a very low dose, empty groups are part of the signal.
        return lit if dark_run else np.ones_like(lit), dark_run

    def _segment(self, trace: Trace, lit: Array, electrons: float, dark_run: int) -> Segment:
        mean, variance, fast_variance = trace_moments(trace)
        return Segment(
            end=self._seen,
            visits=self._filled,
            provisional=self._filled < SEGMENT_VISITS,
            dwell_scale=self._dwell / self._filled,
            trace=trace,
            mean=mean,
            variance=variance,
            fast_variance=fast_variance,
            lit_visits=GROUP_VISITS * int(np.count_nonzero(lit)),
            electrons=electrons,
            glitches=self._glitches,
            dark=self._dark,
            shortest_dropout=self._shortest,
            dark_run=dark_run,
        )

    def _follow_dark(self, lit: Array) -> int:
        """Return the longest run without electrons that reaches into these groups."""
        carried = self._dark_run
        if not carried and lit.all():
            return 0
        edges = np.flatnonzero(np.concatenate([[True], lit, [True]]))
        runs = (np.diff(edges) - 1) * GROUP_VISITS
        runs[0] += carried
        self._dark_run = int(runs[-1])
        return int(runs[runs >= self._shortest].max(initial=0))


class CountSegmenter(Segmenter[CountSegment]):
    """Measures the beam from the counts alone. `emission` is what the latest segment knew of it.

    A `learner` that an estimator feeds with the same visits, and first, saves running a second.
    """

    def __init__(self, n: int, learner: ExcessLearner | None = None) -> None:
        self._n, self.emission = n, Findings()
        self._learner, self._feeds_learner = learner or ExcessLearner(), learner is None
        super().__init__()

    def _begin(self) -> None:
        super()._begin()
        self._sums = PairSums.zeros(SEGMENT_VISITS // GROUP_VISITS)
        # A small scan has only its first segment to be judged by, so all of that is looked at.
        self.fit = FitSums(every_visit=not self._seen)
        self._before = self.emission

    def _take(self, h: Histograms, visits: range, dwell_scale: float) -> None:
        self._glitches += self._sums.add(
            h, visits, at=self._filled, n=self._n, dwell_scale=dwell_scale
        )
        self.fit.add(h, visits, n=self._n)
        if self._feeds_learner:
            self._learner.add(h.cut(visits.start, visits.stop))

    def _excess(self) -> float:
        """A segment in which the emission has changed has an excess between the two."""
        before, now, own = self._before, self.emission, misfit(self.fit.moments)
        if before.changed == now.changed or now.excess is None or own is None:
            return now.applied
        low, high = sorted((before.applied, now.applied))
        return min(max(own.value / max(1 - own.value, 1e-9), low), high)

    def _measure(self) -> CountSegment:
        sums = self._sums.cut(0, self._filled // GROUP_VISITS)
        lit, dark_run = self._find_lit(sums.hits)
        self.emission = self._learner.after(self._seen)
        if emission := self._excess():
            sums = sums.as_poisson(emission)
        trace = beam_trace(sums, lit, self._n)
        segment = self._segment(trace, lit, float(sums.electrons.sum()), dark_run)
        if segment.mean and may_hide_flicker(trace):
            # With sums that much larger, bins close that much sooner and give the same ratio.
            brief = beam_trace(PairSums(*(BRIEFER * column for column in sums)), lit, self._n)
            if hidden := hidden_flicker(trace, brief):
                # Pairs grow with the square of the dose, so flicker within a bin inflates it.
                mean = segment.mean / (1 + hidden.within)
                segment = replace(segment, mean=mean, variance=hidden.variance)
        # Where particles give counts half as large, a few pile up to pass for glitches.
        if 0 < segment.glitches <= self.fit.pooled[int(ETA_MAX) // 2 : -1].sum():
            segment = replace(segment, glitches=0)
        return CountSegment(
            **vars(segment),
            emission=emission,
            pairs=float(sums.pairs.sum()),
            excess=float(sums.together.sum()),
            fit_moments=self.fit.weighted_moments(),
            pooled=self.fit.pooled.copy(),
            clipping=clipping(self.fit.pooled),
        )

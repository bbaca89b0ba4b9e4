"""Find spikes: brief rises of the beam that stand out from what comes before and after."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from estimators.health.thresholds import SEGMENT_VISITS

if TYPE_CHECKING:
    from estimators.compiled.jit import Array
    from estimators.health.segments import Segment

# So many visits on either side show what the beam does apart from the spike.
_CONTEXT = 4096
_LONGEST = SEGMENT_VISITS  # anything longer is a change of level
# The beam's upper edge is the dose that it stays below for this share of the time. A sound beam's
# is a quarter above its mean, so only a step or flicker nearby raises the limit.
_EDGE_SHARE, _EDGE_OVER_MEAN = 0.85, 1.25


class Spike(NamedTuple):
    """The dose at its `peak`, that over the mean dose, and its `first` visit and its `end`."""

    peak: float
    multiple: float
    first: int
    end: int


class SpikeFinder:
    """A spike passes `limit` times the mean dose. It is known once its sequel has been seen."""

    def __init__(self, limit: float) -> None:
        self._limit = limit
        self._bins = np.zeros((3, 0))  # lam, visits and centre
        self._decided = -math.inf

    def find(self, segment: Segment, usual: float | None, *, last: bool = False) -> list[Spike]:
        """Return the spikes that this segment settles, given the `usual` dose."""
        new = np.array(segment.trace)
        new[2] += segment.end - segment.visits
        # A provisional segment comes again, longer.
        kept = self._bins[2] < segment.end - segment.visits
        kept &= self._bins[2] > self._decided - _CONTEXT
        lam, visits, centre = self._bins = np.hstack([self._bins[:, kept], new])
        first, self._decided = self._decided, segment.end - (0 if last else _CONTEXT)
        if not usual or len(lam) < 2:
            return []
        # Two bins in succession, as counting noise alone lifts a single one now and then.
        held = np.minimum(lam[:-1], lam[1:])
        high = held > self._limit * usual
        if not high.any():
            return []
        # One spike lasts until the beam is half-way back, however it trembles at the limit.
        raised = np.concatenate([[False], held >= (self._limit + 1) / 2 * usual, [False]])
        spikes, decidable_to = [], self._decided
        for start, stop in np.flatnonzero(np.diff(raised)).reshape(-1, 2):
            began, ended = centre[start], centre[stop]
            if began <= first or ended - began > _LONGEST or not high[start:stop].any():
                continue
            if ended > decidable_to:
                self._decided = min(self._decided, began - 1)
                break
            peak = float(held[start:stop].max())
            edge = max(self._edge(began - _CONTEXT, began), self._edge(ended + 1, ended + _CONTEXT))
            if peak > self._limit * edge / _EDGE_OVER_MEAN:
                span = round(began - visits[start] / 2), round(ended + visits[stop] / 2)
                spikes.append(Spike(peak, peak / usual, max(span[0], 0), span[1]))
        return spikes

    def _edge(self, first: float, end: float) -> float:
        lam, visits, _ = self._bins[:, slice(*np.searchsorted(self._bins[2], [first, end]))]
        if not len(lam):
            return 0.0
        order = np.argsort(lam)
        time: Array = np.cumsum(visits[order])
        return float(lam[order][np.searchsorted(time, _EDGE_SHARE * time[-1])])

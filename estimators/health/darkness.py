"""Tell the runs of visits without electrons apart: drop-outs of the beam, and holes.

A hole is dark at the same place in neighbouring rows, which a failing beam knows nothing of.
"""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from estimators.counts.pairs import GROUP_VISITS

if TYPE_CHECKING:
    from estimators.compiled.jit import Array
    from estimators.geometry import Geometry
    from estimators.health.segments import Segment

# Two drop-outs may lie one above the other by chance. So many do not.
_FEWEST_ROWS = 4
_MOST_REMEMBERED = 2**16  # runs across holes


@dataclass
class _Run:
    """From group `start` to `stop - 1` of the scan."""

    start: int
    stop: int
    counted: bool = False

    @property
    def visits(self) -> int:
        return (self.stop - self.start) * GROUP_VISITS


class Darkness(NamedTuple):
    """The `longest` drop-out that a segment has added to, and those that have `ended`, in visits.

    `hole` is the share of the frame known to be dark, from its being seen until a frame later.
    The extents are the first visit and the end of those drop-outs, and of the latest dark rows.
    """

    longest: int
    ended: list[int]
    extent: tuple[int, int] | None
    hole: float
    hole_extent: tuple[int, int] | None


def _extent(runs: list[_Run]) -> tuple[int, int] | None:
    return (runs[0].start * GROUP_VISITS, runs[-1].stop * GROUP_VISITS) if runs else None


class DarkRuns:
    """A drop-out is counted when it ends, or once it has lasted for `long` visits.

    Without a `geometry`, every run is a drop-out.
    """

    def __init__(self, geometry: Geometry | None, long: float) -> None:
        self.dropouts = 0
        self._long = long
        self._width = geometry.width if geometry else 0
        self._frame = geometry.visits if geometry else 1
        # After two sweeps a serpentine scan too is back at the same place.
        self._lag = round(2 * self._width / GROUP_VISITS)
        self._dark = np.zeros(0, bool)  # the groups before `_seen`
        self._seen = 0
        self._waiting: list[_Run] = []
        self._open: _Run | None = None
        self._holes: deque[_Run] = deque(maxlen=_MOST_REMEMBERED)
        self._hole = 0.0
        self._hole_extent: tuple[int, int] | None = None

    def follow(self, segment: Segment, *, blind: bool = False, last: bool = False) -> Darkness:
        """If the detector is `blind`, the segment's darkness and what led up to it mean nothing."""
        seen = max(self._seen, segment.end // GROUP_VISITS - len(segment.dark))
        self._seen = segment.end // GROUP_VISITS
        new = segment.dark[len(segment.dark) - (self._seen - seen) :]
        if blind:
            new, self._waiting, self._open = np.zeros_like(new), [], None
        self._dark = np.concatenate([self._dark[-3 * self._lag - 2 :], new])
        if self._open or new.any():
            self._find_runs(seen, new, segment.shortest_dropout)
        dropouts, ended = self._sort_runs(last)
        while self._holes and (self._seen - self._holes[0].stop) * GROUP_VISITS > self._frame:
            self._holes.popleft()
        if not self._holes:
            self._hole = 0.0
        longest = max((run.visits for run in dropouts), default=0)
        return Darkness(longest, ended, _extent(dropouts), self._hole, self._hole_extent)

    def _find_runs(self, seen: int, new: Array, shortest: float) -> None:
        before, self._open = self._open, None
        if before and not new[:1].all():
            before = None
        edges = np.flatnonzero(np.diff(new, prepend=False, append=False)).reshape(-1, 2)
        # At a very low dose most runs are chance. Those at either end may be parts of longer ones.
        long = (edges[:, 1] - edges[:, 0]) * GROUP_VISITS >= shortest
        for start, stop in (
            seen + edges[long | (edges[:, 0] == 0) | (edges[:, 1] == len(new))]
        ).tolist():
            run = before if before and start == seen else _Run(start, stop)
            run.stop = stop
            if run.visits >= shortest and not (self._waiting and self._waiting[-1] is run):
                self._waiting.append(run)
            if stop == self._seen:
                self._open = run

    def _sort_runs(self, last: bool) -> tuple[list[_Run], list[int]]:
        """Decide on the runs that are too long for a hole, or whose next rows have been seen."""
        decidable = [
            run
            for run in self._waiting
            if last or run.visits >= self._width or run.stop + self._lag <= self._seen
        ]
        if not decidable:
            return [], []
        holes = [run for run in decidable if self._recurs(run)]
        if 2 * len(holes) <= len(decidable) and not self._holes:
            holes = []
        if holes:
            self._add_holes(holes)
        across = set(map(id, holes))
        dropouts = [run for run in decidable if id(run) not in across]
        going = None if last else self._open
        for run in dropouts:
            if not run.counted and (run is not going or run.visits >= self._long):
                self.dropouts, run.counted = self.dropouts + 1, True
        done = {id(run) for run in decidable if run is not going}
        self._waiting = [run for run in self._waiting if id(run) not in done]
        ended = [run.visits for run in dropouts if run is not going]
        return dropouts, ended

    def _recurs(self, run: _Run) -> bool:
        if run.visits >= self._width:
            return False
        first = self._seen - len(self._dark)
        for shift in (-self._lag - first, self._lag - first):
            beside = self._dark[max(run.start + shift, 0) : max(run.stop + shift, 0)]
            if 2 * np.count_nonzero(beside) >= run.stop - run.start:
                return True
        return False

    def _add_holes(self, runs: list[_Run]) -> None:
        self._holes.extend(runs)
        self._hole_extent = _extent(runs)
        while (runs[-1].stop - self._holes[0].start) * GROUP_VISITS > self._frame:
            self._holes.popleft()
        if len(self._holes) >= _FEWEST_ROWS:
            self._hole = sum(run.visits for run in self._holes) / self._frame
